"""A job over several days, on a virtual clock: what was left, what changed, and who came."""

import json
import shutil
from collections import Counter

import pytest

from cbci_engine import events
from cbci_engine.analysis.review.listing import list_sessions
from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.protocol import messages
from tests.support.operating import cbci, read_csv, store_models
from tests.support.virtual import draw, errs_now_and_then, labelled, members, search


def finds_thirds(station):
    return "yes" if station.picture % 3 == 0 else "no"


def status(room):
    return json.loads(cbci("status", room.folder, "--json").stdout)


def names_in(path):
    return [row["item"] for row in read_csv(path)]


def test_what_was_not_searched_is_counted_wherever_a_result_is_shown(room, tmp_path):
    room.begin(search(tmp_path, images=12, looks=1)).seat().start(limit=8).work(finds_thirds)
    room.end()
    counts = status(room)
    assert [counts[key] for key in ("items", "searched", "not_searched", "found")] == [12, 8, 4, 3]
    assert "4 not searched" in cbci("status", room.folder).stdout
    assert names_in(room.folder / "not_searched.csv") == [f"{n}.png" for n in range(8, 12)]
    (listed,) = list_sessions([room.folder])
    assert (listed.state, listed.outcome) == ("ended", "3 found in 8, 4 not searched")

    out = {name: tmp_path / f"out-{name}" for name in ("csv", "images", "coco")}
    exported = cbci("export", room.folder, *(x for k, v in out.items() for x in (f"--{k}", v)))
    assert "4 not searched" in exported.stdout
    for folder in (out["csv"], out["images"]):
        assert len(read_csv(folder / "not_searched.csv")) == 4
    coco = json.loads(out["coco"].read_text())
    assert (coco["info"]["counts"]["not_searched"], len(coco["images"])) == (4, 8)
    cbci("report", room.folder, "--out", page := tmp_path / "report.html")
    assert "Not searched: 4" in page.read_text()

    room.resume().seat().start().work(finds_thirds).end()
    assert list_sessions([room.folder])[0].state == "finished"
    assert not read_csv(room.folder / "not_searched.csv")


@pytest.mark.parametrize("looks", [None, 2])
def test_other_pictures_under_the_same_names_are_new_items(room, tmp_path, looks):
    room.begin(search(tmp_path, "AB", images=6, looks=looks)).seat().start().work(finds_thirds)
    room.end()
    draw(tmp_path / "images" / "0.png", 100)  # it was a find
    draw(tmp_path / "images" / "1.png", 102)  # it is one now
    draw(tmp_path / "images" / "3.png", 3)  # written again, as it was
    early = cbci("export", room.folder, "--images", tmp_path / "early")
    assert "0.png is left out" in early.stderr
    assert [path.name for path in (tmp_path / "early").glob("*.png")] == ["3.png"]

    room.resume()
    assert (room.counts.not_searched, room.counts.replaced, room.counts.found) == (2, 2, 1)
    assert "0.png, 1.png" in room.state.folders["triage"].warnings[0]
    room.seat().start().work(finds_thirds).end()
    cbci("export", room.folder, "--images", tmp_path / "late")
    assert sorted(path.name for path in (tmp_path / "late").glob("*.png")) == ["1.png", "3.png"]
    earlier = {row["item"]: row["final"] for row in read_csv(room.folder / "replaced.csv")}
    assert earlier == {"0.png": "yes", "1.png": "no"}
    assert not verify_session(room.folder).problems


@pytest.mark.parametrize("looks", [None, 1])
def test_files_that_come_or_change_in_mid_run_are_taken_up(room, tmp_path, looks):
    room.begin(search(tmp_path, "A", images=40, looks=looks)).seat().start()
    room.work(until=lambda: room.counts.searched >= 3)
    for name, picture in (("new/a.png", 300), ("0.png", 301), ("6.png", 302), ("39.png", 303)):
        draw(tmp_path / "images" / name, picture)
    room.work(lambda station: "yes" if station.picture >= 300 else "no")
    assert len(room.logged(events.RunStarted)) == 1
    assert (room.counts.searched, room.counts.not_searched, room.counts.found) == (41, 0, 4)


@pytest.mark.parametrize("looks", [None, 1])
def test_a_folder_that_vanishes_pauses_the_run_until_it_is_found(room, tmp_path, looks):
    room.begin(search(tmp_path, "AB", images=30, looks=looks)).seat().start()
    room.work(until=lambda: room.counts.searched >= 4)
    shutil.move(tmp_path / "images", moved := tmp_path / "moved")
    room.work(until=lambda: room.console.status.run.stage == "paused")
    room.wait(3)
    assert "does not exist" in room.state.alarms[events.FOLDER_ALARM].text
    assert "does not exist" in room.command(messages.Resume())
    assert not room.logged(events.ItemSkipped) and room.counts.skipped == 0

    draw(tmp_path / "other" / "stranger.png", 1)
    assert "none of this session's" in room.command(messages.ChooseFolder(str(tmp_path / "other")))
    assert not room.command(messages.ChooseFolder(str(moved)))
    room.wait(0.5)
    assert not room.command(messages.Resume())
    room.work().end()
    assert (room.counts.searched, room.counts.replaced) == (30, 0)
    assert room.resume().blocker.startswith(("No station", "Every item"))


def test_many_images_leaving_the_folder_pause_the_run_and_count_as_skipped(room, tmp_path):
    room.begin(search(tmp_path, "A", images=60, looks=1)).seat().start()
    for number in range(40, 60):
        (tmp_path / "images" / f"{number}.png").unlink()
    room.wait(3)
    assert "20 images left the folder" in room.console.status.run.text
    room.command(messages.Resume())
    room.work()
    assert (room.counts.searched, room.counts.skipped) == (40, 20)
    assert "20 were not searched" in room.blocker


def test_a_folder_that_was_copied_elsewhere_keeps_its_work(room, tmp_path):
    room.begin(search(tmp_path, "A", looks=1)).seat().start(limit=5).work().end()
    shutil.copytree(tmp_path / "images", tmp_path / "copy", copy_function=shutil.copyfile)
    shutil.rmtree(tmp_path / "images")
    assert events.FOLDER_ALARM in room.resume().state.alarms
    room.end()
    room.resume(images=tmp_path / "copy")
    assert (room.counts.searched, room.counts.unseen, room.counts.replaced) == (5, 7, 0)


def test_a_broken_file_is_skipped_and_searched_once_it_is_mended(room, tmp_path):
    profile = search(tmp_path, "A", images=3, looks=1)
    (tmp_path / "images" / "1.png").write_bytes(b"half a download")
    room.begin(profile).seat().start().work()
    (row,) = read_csv(room.folder / "not_searched.csv")
    assert (row["item"], row["status"]) == ("1.png", "skipped") and "not an image" in row["reason"]
    draw(tmp_path / "images" / "1.png", 1)
    room.wait(3)
    room.start().work()
    assert room.counts.is_complete and room.counts.replaced == 0


def test_people_join_and_leave_between_days_and_the_backlog_follows(room, tmp_path):
    room.begin(search(tmp_path, "ABC", looks=3)).seat("A", "B").start().work()
    assert room.counts.unsettled == 12 and "wait for the others" in room.blocker
    room.end()
    room.resume(team="abD").seat().start().work().end()
    assert room.state.members == ("A", "B", "C", "D") and room.state.team.names == ("A", "B", "D")
    assert {tuple(sorted(voters)) for voters in room.voters().values()} == {("A", "B", "D")}
    assert not verify_session(room.folder).problems


@pytest.mark.parametrize("looks", [None, 2])
def test_a_newcomer_practises_and_calibrates_while_the_others_work(room, tmp_path, looks):
    store_models(profile := labelled(search(tmp_path, "ABC", images=110, looks=looks), tmp_path))
    room.begin(profile).seat().start().work(errs_now_and_then, lambda: room.counts.searched > 5)
    leaver = room.stations["C"]
    assert not room.command(messages.SetTeam(members("ABD")))
    room.seat().work(errs_now_and_then)
    assert leaver.is_closed and len(room.logged(events.RunStarted)) == 1

    trials = list(room.state.trials.values())
    own = [record.started for record in trials if "D" in record.votes]
    assert [each.purpose for each in own[:45]] == ["practice"] * 4 + ["calibration"] * 40 + [
        "triage"
    ]
    meanwhile = (r for r in trials if own[0].trial < r.started.trial < own[43].trial)
    assert sum(record.is_triaged for record in meanwhile) > 20
    assert room.state.models.reports["D"].trials == 40
    assert Counter(each.member for each in room.logged(events.ModelAdopted)) == Counter("ABCD")
    room.end()

    draw(tmp_path / "images" / "late.png", 999)  # the leaver's model still shapes the replay
    room.resume().seat().start().work(errs_now_and_then).end()
    assert not verify_session(room.folder).problems


def test_what_was_learnt_from_agreement_carries_over_and_takes_in_a_newcomer(room, tmp_path):
    def d_guesses(station):
        guess = "yes" if station.trial * 7919 % 11 < 5 else "no"
        return guess if station.member == "D" else finds_thirds(station)

    room.begin(search(tmp_path, "ABCD", images=90)).seat().start(limit=12).work(d_guesses).end()
    assert not room.state.models.learnt
    room.resume().seat().start(limit=30).work(d_guesses).end()
    assert room.logged(events.LearntFromAgreement)[0].items == 20
    before = len(room.finals())

    room.resume(team="ABDE").seat().start().work(d_guesses).end()
    first, last = (
        {vote.member: vote.weight for vote in room.finals()[at].votes} for at in (before, -1)
    )
    assert first["A"] > 1.5 * first["D"]
    assert last["E"] > 1.5 * last["D"] and "E" in room.state.models.files
    assert not verify_session(room.folder).problems


def test_a_team_cannot_change_in_a_calibration_or_become_empty(room, tmp_path):
    room.begin(labelled(search(tmp_path), tmp_path)).seat()
    assert "at least one" in room.command(messages.SetTeam(()))
    assert "two members are named" in room.command(messages.SetTeam(members("Aa")))
    room.command(messages.StartCalibration())
    assert "calibration has ended" in room.command(messages.SetTeam(members("AB")))


def test_a_discarded_calibration_leaves_its_table(room, tmp_path):
    room.begin(labelled(search(tmp_path, "A"), tmp_path)).seat()
    room.command(messages.StartCalibration())
    room.work(errs_now_and_then).wait(0.5)
    assert len(read_csv(room.folder / "calibration.csv")) == 40
    assert not room.command(messages.DiscardCalibration("A"))
    assert read_csv(room.folder / "calibration.csv") == []
