"""The engine's state, which keeps old trials on disk, agrees with one that holds them all."""

import gc
import tracemalloc

import pytest

from cbci_engine import events
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import Member, Profile
from cbci_engine.storage.session.checkpoint import read_checkpoint
from cbci_engine.storage.session.folder import Session, amend, read_session_log
from cbci_engine.storage.session.results import session_tables
from cbci_engine.storage.session.state import SessionState
from tests.support.operating import read_csv

NAMES = [f"member {n}" for n in range(10)]
TEAM = Profile(members=tuple(Member(name=name) for name in NAMES))


def decide(session, trials, purpose="triage"):
    for trial in trials:
        session.log(events.TrialStarted(trial, f"{trial}.png", purpose, "yes"))
        votes = []
        for member in NAMES:
            session.log(events.VoteCast(trial, member, "yes", trial, trial + 0.5))
            votes.append(events.WeightedVote(member, "yes", 0.5, 0.8, 1.4, reasons={"rt": trial}))
        session.log(events.Decided(trial, True, "yes", 0.9, 0.0, "yes", tuple(votes)))


def test_a_decision_costs_under_a_kilobyte_of_memory(tmp_path):
    session = Session.create(tmp_path / "session", TEAM)
    tracemalloc.start()
    decide(session, range(1, 601))
    gc.collect()
    before = tracemalloc.get_traced_memory()[0]
    decide(session, range(601, 1601))
    gc.collect()
    grown = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    session.close()
    assert grown / 1000 < 1000


def test_old_trials_can_be_amended_resumed_and_written_out(tmp_path, monkeypatch):
    session = Session.create(tmp_path / "session", TEAM)
    decide(session, [1], "check")
    decide(session, range(2, 1200))
    session.log(events.Overridden(2, "no", "a roof", "me"))
    session.log(events.Flagged(3, True, "me"))
    session.log(events.TruthImported({"4.png": "no"}, "a table", "me"))
    decide(session, range(1200, 1800))
    session.write_tables()
    session.close()
    (resumed := Session.resume(session.folder)).close()
    monkeypatch.setattr("cbci_engine.storage.session.archive.IN_MEMORY", 10**6)
    whole = SessionState(read_session_log(session.folder).entries)
    assert session_tables(resumed.state) == session_tables(session.state) == session_tables(whole)
    first, second, third = read_csv(session.folder / "items.csv")[:3]
    assert (first["final"], second["flagged"], third["truth"]) == ("no", "yes", "no")
    assert len(read_csv(session.folder / "checks.csv")) == 10


def test_an_opened_session_holds_under_two_kilobytes_an_item(tmp_path, monkeypatch):
    monkeypatch.setattr("cbci_engine.storage.session.archive.IN_MEMORY", 10)
    session = Session.create(tmp_path / "session", TEAM)
    decide(session, range(1, 1001))
    session.close()
    tracemalloc.start()
    saved = SavedSession.of(session.folder)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(saved.records) == 1000 and held / 1000 < 2000


@pytest.fixture
def checkpointed(session, monkeypatch):
    monkeypatch.setattr("cbci_engine.storage.session.checkpoint.SHORTEST_LOG_BYTES", 0)
    monkeypatch.setattr("cbci_engine.storage.session.archive.IN_MEMORY", 0)
    monkeypatch.setattr("cbci_engine.storage.session.archive._AT_ONCE", 20)
    for item in ("3.png", "4.png"):  # the second checkpoint is made from the first
        amend(session, events.Reviewed(item, "yes", "me"))
    return session


def test_a_checkpoint_gives_what_the_whole_log_does(checkpointed):
    quick, _ = read_checkpoint(checkpointed / "events.jsonl")
    whole = SessionState(read_session_log(checkpointed).entries)
    assert dict(quick.trials) == dict(whole.trials) and len(whole.trials) == 36
    assert session_tables(quick) == session_tables(whole)
    for part in ("team", "models", "settings", "calibration"):
        assert vars(getattr(quick, part)) == vars(getattr(whole, part))
    plain = {name for name, value in vars(whole).items() if not hasattr(value, "__dict__")}
    assert all(vars(quick)[name] == vars(whole)[name] for name in plain)


@pytest.mark.parametrize("damaged", ["checkpoint-*", "events.jsonl"])
def test_a_checkpoint_hides_no_damage_and_brings_none(checkpointed, damaged):
    (path,) = checkpointed.glob(damaged)
    path.write_bytes(path.read_bytes().replace(b"17.png", b"71.png"))
    saved = SavedSession.of(checkpointed)
    assert bool(saved.altered_line) == (damaged == "events.jsonl")
    assert saved.altered_line or "17.png" in saved.state.items
