"""What an operator said about an item survives its later showings."""

import pytest

from cbci_engine import events
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import Profile
from cbci_engine.storage.session.folder import Session
from tests.support.operating import read_csv


@pytest.fixture
def log(tmp_path):
    session = Session.create(tmp_path / "s", Profile())

    def write(*logged):
        for event in logged:
            session.log(event)
        session.write_tables()
        (item,) = read_csv(session.folder / "items.csv")
        return item

    yield write
    session.close()


def shown(trial, purpose):
    vote = events.WeightedVote("A", "no", 0.5, 0.6, 0.4)
    return (
        events.TrialStarted(trial, "6.png", purpose, None),
        events.VoteCast(trial, "A", "no", 0, 0.5),
        events.Decided(trial, True, "no", 0.4, 0.0, "no", (vote,), uncertain=True),
    )


def screened(burst, purpose, truth):
    look = events.Look("6.png", 1, "yes", 0.9, 0.0, {"A": 2.0}, {"A": 2.2}, None, None, 1.0, False)
    return (
        events.BurstStarted(burst, purpose, 6.0, ("6.png",), (truth,), (None,)),
        events.BurstClosed(burst, {}, (look,) * (purpose == "triage")),
    )


def test_a_second_look_keeps_the_first_showings_flag_and_override(log, tmp_path):
    log(*shown(1, "triage"), events.Flagged(1, True, "x"), events.Overridden(1, "yes", "why", "x"))
    item = log(*shown(2, "second look"))
    assert (item["trial"], item["flagged"], item["override"]) == ("2", "yes", "yes")
    assert "changed 1, confirmed 0 and flagged 1" in SavedSession.of(tmp_path / "s").summary[1]


def test_marking_the_first_showing_afterwards_marks_the_item(log):
    log(*shown(1, "triage"), *shown(2, "second look"))
    item = log(events.Flagged(1, True, "x"), events.Overridden(1, "yes", "why", "x"))
    assert (item["flagged"], item["override_reason"]) == ("yes", "why")
    assert log(events.Flagged(2, False, "x"))["flagged"] == "no"


def test_a_confirmation_in_the_gallery_holds_before_and_after_a_vote(log):
    log(*screened(1, "triage", None), events.Reviewed("6.png", "yes", "x"))
    assert log(*shown(1, "triage"))["override"] == "yes"
    assert log(events.Reviewed("6.png", "no", "x"))["override"] == "no"
    assert log(events.Reviewed("6.png", None, "x"))["override"] == ""


def test_a_flashed_calibration_image_lends_its_truth_to_no_namesake(log):
    assert log(*screened(1, "calibration", "yes"), *screened(2, "triage", None))["truth"] == ""
