import json

import numpy as np
import pytest

from cbci_engine import events
from cbci_engine.errors import InputError
from cbci_engine.folders import stored_model_kind
from cbci_engine.profile import Profile
from cbci_engine.storage.models.files import load
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.session.folder import LOG, Session
from cbci_engine.storage.session.log import read_log
from cbci_engine.voting.calibration import CalibratedMember, calibrate_team
from cbci_engine.voting.config import TrainingConfig
from tests.support.operating import read_csv
from tests.support.tables import random_votes


@pytest.fixture
def folder(tmp_path):
    session = Session.create(tmp_path / "session", Profile())
    vote = events.WeightedVote("=A", "no", 0.5, 0.8, 1.25)
    session.log(events.TrialStarted(1, "-1+2.png", "triage", None))
    session.log(events.Decided(1, True, "no", 0.2, -0.5, "no", (vote,)))
    session.log(events.Overridden(1, "yes", "@SUM(A1),\n“sure”", "operator"))
    session.close()
    return session.folder


def test_no_cell_becomes_a_formula_and_an_override_leaves_the_decision(folder):
    (item,), (vote,) = read_csv(folder / "items.csv"), read_csv(folder / "votes.csv")
    assert (item["item"], item["override_reason"]) == ("'-1+2.png", "'@SUM(A1),\n“sure”")
    assert (item["decision"], item["override"], item["prior_log_odds"]) == ("no", "yes", "-0.5")
    assert vote["member"] == "'=A"


def test_a_log_cut_anywhere_opens_with_its_whole_lines(folder):
    content = (folder / LOG).read_bytes()
    for cut in range(0, len(content), 7):
        (folder / LOG).write_bytes(content[:cut])
        log = read_log(folder / LOG)
        assert (len(log.entries), log.first_altered_line) == (content[:cut].count(b"\n"), None)
    Session.resume(folder).close()
    assert read_log(folder / LOG).first_altered_line is None


def test_entries_that_left_memory_are_read_back_even_before_the_disk_takes_them(folder):
    session = Session.resume(folder)
    for number in range(1400):
        if number == 600:
            session.writer.file.failure = OSError("full")
        session.log(events.RunPaused(f"é{number}"))
    read = [session.writer.read(start, start + 300) for start in range(0, 1500, 300)]
    session.close()
    assert [entry for part in read for entry in part] == read_log(folder / LOG).entries[:-1]


def test_a_changed_or_removed_line_breaks_the_chain(folder):
    lines = (folder / LOG).read_bytes().splitlines(keepends=True)
    for changed in (
        [*lines[:2], lines[2].replace(b"1.25", b"9.25"), *lines[3:]],
        lines[:2] + lines[3:],
    ):
        (folder / LOG).write_bytes(b"".join(changed))
        assert read_log(folder / LOG).first_altered_line == 3


def test_a_session_is_never_overwritten_and_a_newer_one_is_refused(folder):
    with pytest.raises(InputError, match="already holds"):
        Session.create(folder, Profile())
    (folder / LOG).write_bytes(
        (folder / LOG).read_bytes().replace(b'"format":%d' % events.SESSION_FORMAT, b'"format":7')
    )
    with pytest.raises(InputError, match="has format 7"):
        read_log(folder / LOG)


def test_a_shelved_model_gives_the_same_confidence_and_a_simulated_one_stays_apart():
    table = random_votes("A", 80, eeg_labels=("Cz", "Pz", "Oz"), eeg_effect=1.0)
    calibrated, repository = (
        calibrate_team(table, TrainingConfig(), simulated=True)["A"],
        ModelRepository(),
    )
    repository.put("A", calibrated, table)
    assert repository.model("A", simulated=False) is None
    assert (stored_model_kind("A"), stored_model_kind("B")) == ("simulated", "")
    again = repository.model("a", simulated=True).model.assess(
        repository.trials("a", simulated=True)
    )[0]
    assert "eeg" in calibrated.model.trusted
    np.testing.assert_array_equal(again.log_odds, calibrated.model.assess(table)[0].log_odds)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ({"format": 9}, "has format 9"),
        ({"format": 1, "content": {"type": "Popen", "state": {}}}, "damaged"),
    ],
)
def test_a_model_file_brings_only_known_types_to_life(tmp_path, index, message):
    np.savez(tmp_path / "m.npz", index=np.frombuffer(json.dumps(index).encode(), np.uint8))
    with pytest.raises(InputError, match=message):
        load(tmp_path / "m.npz", CalibratedMember)
