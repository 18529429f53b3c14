"""The operator's verdicts, the effort and second looks, on a virtual clock."""

import pytest
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.analysis.review.members import MEMBER_TITLES, member_rows
from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.analysis.session import SavedSession
from cbci_engine.protocol import messages
from tests.support.operating import read_csv
from tests.support.virtual import errs_now_and_then, labelled, members, search


def rows_of(room):
    return {row["item"]: row for row in read_csv(room.folder / "items.csv")}


def only_a_says_yes(station):
    return "yes" if station.member == "A" else "no"


@pytest.mark.parametrize("is_between_runs", [False, True])
def test_an_open_item_that_is_confirmed_and_undone_is_open_again(room, tmp_path, is_between_runs):
    room.begin(search(tmp_path, images=20, looks=3)).seat("A").start()
    room.work(until=lambda: not is_between_runs and room.counts.searched > 2)
    room.command(messages.ReviewItem("0.png", "yes"))
    room.wait(1)
    room.command(messages.ReviewItem("0.png", None))
    if is_between_runs:
        assert rows_of(room)["0.png"]["settled"] == "no"
        room.seat().start()
    room.seat().work()
    assert sorted(room.voters()["0.png"]) == ["A", "B", "C"]


def test_verify_names_a_second_vote_by_one_member(room, tmp_path):
    room.begin(search(tmp_path, "AB", images=1, looks=2)).seat("A").start().work()
    room.session.log(events.TrialStarted(9, "0.png", "triage", None, analyst="A"))
    room.session.log(events.VoteCast(9, "A", "no", 0.0, 0.5))
    first = room.finals()[0]
    room.session.log(replace(first, trial=9, votes=first.votes * 2))
    room.end()
    assert "A voted twice on 0.png." in verify_session(room.folder).problems


def test_an_undone_review_makes_its_second_look_due_again(room, tmp_path):
    room.begin(search(tmp_path, "AB", images=1)).seat().start().work(only_a_says_yes)
    room.command(messages.ReviewItem("0.png", "yes"))
    assert "No item is due" in room.command(messages.StartTriage(second_look=True))
    room.command(messages.ReviewItem("0.png", None))
    assert rows_of(room)["0.png"]["second_look"] == "due"
    assert not room.command(messages.StartTriage(second_look=True))
    room.work()
    assert rows_of(room)["0.png"]["second_look"] == "done"


def test_undo_takes_back_an_override_too(room, tmp_path):
    room.begin(search(tmp_path, "A", images=1)).seat().start().work()
    room.command(messages.Override(1, "yes", "seen on foot"))
    assert room.counts.found == 1
    room.command(messages.ReviewItem("0.png", None))
    assert (rows_of(room)["0.png"]["final"], room.counts.found) == ("no", 0)


def test_confirming_is_not_counted_as_changing(room, tmp_path):
    room.begin(search(tmp_path, "A", images=16)).seat().start().work()
    for number in range(16):
        room.command(messages.ReviewItem(f"{number}.png", "yes" if number < 3 else "no"))
    room.end()
    assert "changed 3, confirmed 13" in " ".join(SavedSession.of(room.folder).summary)


def test_a_change_of_effort_in_mid_run_holds_from_then_on(room, tmp_path):
    room.begin(search(tmp_path, images=30, looks=1)).seat().start()
    room.work(until=lambda: room.counts.searched >= 10)
    room.command(messages.SetEffort(2, None))
    room.work()
    assert len(read_csv(room.folder / "votes.csv")) == 60


def test_a_queue_that_is_done_makes_another_pass_at_a_higher_effort(room, tmp_path):
    room.begin(search(tmp_path, looks=1)).seat().start().work()
    assert "Every item is decided" in room.blocker and "raise the effort" in room.blocker
    room.command(messages.SetEffort(2, None))
    assert not room.blocker
    room.start().work().end()
    assert len(read_csv(room.folder / "votes.csv")) == 24
    room.resume(looks=3).seat().start().work()
    assert {len(voters) for voters in room.voters().values()} == {3}


def test_a_lone_analysts_backlog_gets_its_looks_when_two_more_are_seated(room, tmp_path):
    room.begin(search(tmp_path, sure=0.99)).seat("A").start().work()
    room.command(messages.SetEffort(3, None))
    room.seat().start().work()
    assert {len(voters) for voters in room.voters().values()} == {3}


def test_chosen_items_go_round_again_to_those_who_have_not_judged_them(room, tmp_path):
    room.begin(search(tmp_path, looks=1)).seat().start().work()
    assert not room.command(messages.SendAgain(("2.png", "5.png")))
    room.start().work()
    assert {name for name, voters in room.voters().items() if len(voters) == 3} == {
        "2.png",
        "5.png",
    }
    assert len(read_csv(room.folder / "votes.csv")) == 16
    assert "nobody twice" in room.command(messages.SendAgain(("2.png",)))


def test_in_lock_step_an_item_that_is_sent_again_gets_a_second_look(room, tmp_path):
    room.begin(search(tmp_path, "AB", images=3)).seat().start().work()
    room.command(messages.SendAgain(("1.png",)))
    room.start().work(lambda station: "yes")
    assert [row["final"] for row in rows_of(room).values()] == ["no", "yes", "no"]
    assert "Every item is decided" in room.blocker


def test_what_nobody_can_judge_is_not_searched_and_goes_to_a_newcomer(room, tmp_path):
    room.begin(search(tmp_path, "A", images=4, looks=1)).seat().start()
    room.work(lambda station: None if station.picture == 2 else "no")
    assert "1 that nobody could judge" in room.blocker and "Every item" not in room.blocker
    assert rows_of(room)["2.png"]["status"] == "cannot judge"
    room.command(messages.SetTeam(members("AB")))
    room.seat().start().work()
    assert room.voters()["2.png"] == ("B",) and room.counts.is_complete


def test_a_benched_members_vote_uses_up_no_look(room, tmp_path):
    room.begin(search(tmp_path, "AB", images=20, looks=1))
    room.session.log(events.Benched("A", True))
    room.command(messages.SetStakes(None, 1.0))  # the team's rule is made anew
    room.seat().start().work()
    assert any("A" in voters for voters in room.voters().values())
    assert all("B" in voters for voters in room.voters().values())


def test_each_figure_of_a_member_says_what_it_counts(room, tmp_path):
    room.begin(labelled(search(tmp_path, "A", images=7), tmp_path)).seat()
    room.command(messages.StartCalibration())
    room.work(errs_now_and_then).wait(0.5)
    room.command(messages.AcceptRtOnly())
    room.start().work().end()
    (row,) = member_rows([SavedSession.of(room.folder)])
    figures = dict(zip(MEMBER_TITLES, row, strict=True))
    assert figures["Triage votes"] == "7" and figures["Right"].endswith("% of 40")
