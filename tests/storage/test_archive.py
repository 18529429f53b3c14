"""The engine's state, which keeps old trials on disk, agrees with one that holds them all."""

import gc
import tracemalloc

from cbci_engine import events
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import Member, Profile
from cbci_engine.storage.session.folder import Session, read_session_log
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
