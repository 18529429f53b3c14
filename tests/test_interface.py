"""The documented Python interface, and the names that earlier releases had."""

import dataclasses
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cbci_engine
from cbci_engine import InputError, _released
from tests.support.operating import cbci, read_csv
from tests.support.tables import as_csv, random_votes

VOTES = random_votes("ABC", 70)
UNKNOWN = {f"item{n:03d}" for n in range(60, 70)}


@pytest.fixture
def votes(tmp_path):
    (path := tmp_path / "votes.csv").write_text(as_csv(VOTES, UNKNOWN))
    return path


def test_the_examples_in_the_manual_run(tmp_path, votes, session, monkeypatch):
    (tmp_path / "tuesday.csv").write_text(as_csv(random_votes("ABC", 40, seed=1)))
    session.rename(tmp_path / "my-session")
    monkeypatch.chdir(tmp_path)
    page, names = Path(__file__).parents[1] / "docs" / "python.md", {}
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(example, names)
    assert set(names["decided"].items["item"]) == UNKNOWN
    assert (names["tuesday"].items["decision"] == names["tuesday"].items["truth"]).mean() > 0.6
    assert names["result"].findings.items == 60
    assert (len(names["epochs"]), len(names["y"])) == (36, 30)


def test_a_dataframe_is_decided_as_its_file_is_by_the_command(tmp_path, votes):
    cbci("decide", votes, "--miss-cost", 3, "--out", tmp_path / "out")
    frame = pd.read_csv(votes)
    frame = frame.assign(answer=frame.answer == "yes", rt=1000 * frame.rt)
    frame = frame.assign(truth=frame.truth.map({"yes": 1, "no": 0})).set_index(["member", "item"])
    table = cbci_engine.read_table(frame, rt_unit="ms")
    team = cbci_engine.calibrate(table, miss_cost=3)
    ours = cbci_engine.decide(pd.read_csv(votes).query("item in @UNKNOWN"), team).items
    theirs = pd.DataFrame(read_csv(tmp_path / "out" / "items.csv"))
    assert [*ours.columns] == [*theirs.columns] and [*ours.decision] == [*theirs.decision]
    np.testing.assert_allclose(ours.probability, theirs.probability.astype(float))


def test_a_calibration_decides_without_the_truths_of_the_table(votes):
    team, frame = cbci_engine.calibrate(votes), pd.read_csv(votes)
    with_truths, without = (cbci_engine.decide(f, team) for f in (frame, frame.assign(truth=None)))
    assert with_truths.items.probability.equals(without.items.probability)


def test_mistakes_are_named_and_assumptions_are_logged(votes, caplog, session):
    frame = pd.read_csv(votes)
    frame.loc[5, "answer"] = "maybe"
    with pytest.raises(InputError, match="DataFrame, row 5: answer is 'maybe'"):
        cbci_engine.read_table(frame)
    with pytest.raises(InputError, match="mis_cost is not a key"):
        cbci_engine.calibrate(votes, mis_cost=3)
    with pytest.raises(InputError, match="Nobody is not a member"):
        cbci_engine.open_session(session).raw("Nobody")
    cbci_engine.decide(pd.read_csv(votes).drop(columns="rt"))
    assert "has no response times" in caplog.text


def test_a_sessions_epochs_lie_at_its_answers(session):
    opened = cbci_engine.open_session(session)
    images, answers = (opened.epochs("=B", each) for each in ("image", "answer"))
    own = opened.votes.query("member == '=B'")
    rts_s = (answers.events[:, 0] - images.events[: len(answers), 0]) / images.info["sfreq"]
    np.testing.assert_allclose(rts_s, own.rt[: len(answers)], atol=0.005)
    assert len(answers["yes"]) == (own.answer[: len(answers)] == "yes").sum() > 0


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, cbci_engine.protocol.link; print({'sklearn', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_released_path_and_name_resolves():
    for module in _released.MOVED:
        import_module(f"cbci_engine.{module}")
    for path, new in _released.RENAMED.items():
        module, _, name = path.rpartition(".")
        found = getattr(import_module(f"cbci_engine.{module}"), name)
        assert getattr(found, "__name__", new) == new or name == "Agenda"
    with pytest.raises(ImportError):
        from cbci_engine.models.csp import Cps  # noqa: F401


def test_a_script_written_for_the_first_release_still_runs(session):
    from cbci_engine.fusion.calibration import calibrate_team
    from cbci_engine.models.recipe import Recipe

    from cbci_engine import messages
    from cbci_engine.analysis.review import Review, member_rows
    from cbci_engine.storage.models import Shelf

    model = calibrate_team(VOTES, recipe=Recipe(rule="majority"), simulated=False)["A"]
    Shelf().put("A", model, VOTES[VOTES.member == "A"])
    assert Shelf().model("A", simulated=False).recipe.rule == "majority"
    assert dataclasses.replace(model, recipe=Recipe()).recipe.rule == "log-odds"
    assert len(member_rows([review := Review.of(session)])) == len(review.ledger.members) == 3
    assert messages.Review("a.png", "yes").verdict == "yes"
