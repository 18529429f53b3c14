"""What an earlier release stored. These files are never remade: a new format adds its own."""

import inspect
import os
import re
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.analysis.review import listing
from cbci_engine.analysis.review.report import render_report
from cbci_engine.analysis.review.status import status_of_session
from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.analysis.session import SavedSession
from cbci_engine.storage.models.files import load, save
from cbci_engine.storage.models.format import BY_NAME, FORMAT
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.session.folder import amend, read_session_log
from cbci_engine.storage.session.log import LogWriter
from cbci_engine.voting.team.decision import Team
from tests.support.operating import cbci
from tests.support.virtual import Room, draw, search


def unpacked(number, folder):
    with zipfile.ZipFile(
        Path(__file__).parents[1] / "fixtures" / f"format-{number}.zip"
    ) as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, tmp_path):
    """Models of each format."""
    return unpacked(request.param, tmp_path)


@pytest.fixture(params=range(1, events.SESSION_FORMAT + 1))
def session(request, tmp_path):
    return unpacked(request.param, tmp_path) / "session"


def test_a_stored_session_replays_to_its_logged_decisions(session):
    assert load_profile(session / "profile.toml").members[0].eeg.cap == 64
    assert not verify_session(session).problems
    assert len((review := SavedSession.of(session)).records) == 2
    assert "Zoë" in render_report(review, False)


def test_a_stored_session_takes_a_verdict_and_its_undoing(session):
    item = SavedSession.of(session).records[0].started
    amend(session, events.Overridden(item.trial, "yes", "why", "me"))
    amend(session, events.Reviewed(item.item, None, "me"))
    assert SavedSession.of(session).records[0].override is None
    assert not verify_session(session).problems


def test_a_session_of_format_3_keeps_its_people_and_its_replaced_picture(tmp_path):
    state = SavedSession.of(unpacked(3, tmp_path) / "session").state
    assert (state.team.names, len(state.members)) == (("Zoë <b>", "D"), 4)
    assert (state.ledger.counts.replaced, state.ledger.counts.not_searched) == (1, 1)


def as_format_2(folder):
    """A session of today's, logged again without what format 2 did not know."""
    entries = read_session_log(folder).entries
    for name in ("events.jsonl", "progress.json", "not_searched.csv"):
        (folder / name).unlink()
    writer = LogWriter(folder / "events.jsonl")
    for event in (entry.event for entry in entries):
        if isinstance(event, events.SessionOpened):
            writer.append(replace(event, format=2))
        elif not isinstance(event, events.ItemsFound):
            writer.append(event)
    writer.file.close()


def test_an_old_session_is_counted_from_its_folder_and_continued(tmp_path, monkeypatch):
    with Room(tmp_path / "session") as room:
        room.begin(search(tmp_path, "A", images=6, looks=1)).seat().start(limit=4)
        room.work(lambda station: "yes").end()
        as_format_2(room.folder)
        monkeypatch.setattr(listing, "_QUICK_BYTES", 0)
        assert listing.list_sessions([room.folder])[0].outcome.startswith("4 found in 4, any")
        assert status_of_session(room.folder).counts.not_searched == 2

        draw(path := tmp_path / "images" / "1.png", 77)
        os.utime(path, (time.time() + 60,) * 2)
        assert "1.png is left out" in cbci("export", room.folder, "--images", tmp_path / "x").stderr
        room.resume().seat().start().work().end()
    assert (room.counts.searched, room.counts.found, room.counts.replaced) == (6, 3, 1)
    assert not verify_session(room.folder).problems


def test_stored_models_still_weigh_their_trials(stored):
    repository = ModelRepository(stored / "members")
    trials = repository.trials("A", simulated=True)
    votes = Team({"A": repository.model("A", simulated=True)}).weigh(trials)
    confidence = np.array([vote.confidence for vote in votes])
    assert all("eeg" in vote.used for vote in votes)
    assert confidence[trials.correct].mean() > confidence[~trials.correct].mean() + 0.3
    epochs = list(repository.flashes("A", simulated=True).epochs)
    assert np.isfinite(
        repository.viewer("A", simulated=True).viewer.read(epochs).reliable[:, 0]
    ).any()


def test_a_model_is_written_under_the_names_that_it_was_read_by(stored, tmp_path):
    def names(path):
        with np.load(path) as arrays:
            index = arrays["index"].tobytes().decode()
        return set(re.findall(r'"type": "(\w+)"', index)), set(re.findall(r'"(\w+)":', index))

    for path in (stored / "members").rglob("*.npz"):
        save(again := tmp_path / "again.npz", load(path, object))
        (old_types, old_fields), (types, fields) = names(path), names(again)
        assert types == old_types and fields >= old_fields
        assert fields.isdisjoint({"config", "classes_"})


def test_the_format_names_every_field_of_every_stored_class():
    for part in BY_NAME.values():
        assert {*inspect.signature(part.kind).parameters} <= {*part.attributes.values()}, part.name
