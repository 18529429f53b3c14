"""The engine as a process, with scripted stations."""

import subprocess

import msgspec
import pytest
import zmq
from msgspec.structs import replace
from PIL import Image

from cbci_engine import events
from cbci_engine.profile import Calibration, Images, Member, Model, Profile, Storage
from cbci_engine.protocol import messages
from cbci_engine.storage.session.folder import claimed
from console.client.processes import cbci_command
from tests.support.operating import (
    QUICK,
    assert_decisions_follow_from_votes,
    cbci,
    read_csv,
    store_models,
)

PAIR = Profile(task=QUICK, members=(Member(name="A"), Member(name="B")))


def test_a_calibration_from_instructions_to_kept_models(lab, tmp_path):
    for label in ("Yes", "no"):
        (tmp_path / "own" / label).mkdir(parents=True)
        for number in range(20):
            Image.new("L", (8, 8), number).save(tmp_path / "own" / label / f"{number}.png")
    profile = replace(
        PAIR,
        calibration=Calibration(practice_trials=2, blocks=2, block_trials=10, target_share=0.5),
        images=Images(calibration_folder=str(tmp_path / "own")),
        model=Model(min_errors=5),
    )
    operator = lab.engine(profile)

    operator.until(lambda: "No station" in operator.status.blockers["calibration"])
    careful = operator.seat("A", operator.answers())
    operator.seat("B", operator.answers(wrong_every=6))
    careful.gets_ready = False
    operator.start("calibration")
    operator.until(
        lambda: operator.status.run and operator.status.run.text == "Instructions: waiting for A"
    )
    assert not operator.state.trials
    careful.gets_ready = True
    operator.until(lambda: len(operator.state.trials) >= 4)
    operator.link.send(messages.Pause())
    operator.until(lambda: operator.logged(events.RunPaused))
    started = len(operator.state.trials)
    operator.statuses(4)
    assert len(operator.state.trials) == started
    operator.link.send(messages.Resume())
    operator.until(lambda: operator.status.awaiting_choice)

    assert operator.status.awaiting_choice == ("A", "B")
    reports = operator.state.models.reports
    assert (reports["B"].trials, reports["B"].errors, reports["A"].verdict[:7]) == (
        20,
        3,
        "Too few",
    )
    titles = {cue.title for cue in careful.cues if isinstance(cue, messages.Screen)}
    assert titles >= {"Instructions", "Practice is over", "Paused", "Break"}
    operator.link.send(messages.ExtendCalibration())
    operator.until(
        lambda: (
            operator.status.awaiting_choice == ("A",)
            and operator.state.models.reports["B"].trials == 30
        )
    )
    operator.link.send(messages.AcceptRtOnly())
    operator.until(lambda: all(member.has_model for member in operator.status.members))
    operator.start("calibration")
    operator.link.send(messages.Abort())
    operator.finish_run()
    assert operator.logged(events.RunEnded)[-1].aborted
    operator.end()
    assert len(read_csv(operator.folder / "calibration.csv")) == 60

    tomorrow = lab.engine(profile)
    tomorrow.until(lambda: len(tomorrow.state.models.files) == 2)
    assert tomorrow.state.models.reports["B"].trials == 30


def test_late_votes_are_left_out_and_the_operator_has_the_last_word(lab):
    profile = replace(PAIR, task=replace(QUICK, answer_within_s=0.5))
    store_models(profile)
    operator = lab.engine(profile)
    operator.seat("A", {1: "yes", 2: "no"}.get)
    late = operator.seat("B", {1: "yes"}.get)
    operator.start("triage", limit=3)
    operator.until(lambda: 2 in operator.state.trials and "B" in operator.state.trials[2].shown)
    onset_t = operator.state.trials[2].shown["B"].onset_t
    for trial in (1, 2, 99):
        late.link.send(messages.Answered(trial, "yes", onset_t + 0.6))
    operator.finish_run()

    first = [(len(d.votes), d.final) for d in operator.logged(events.Decided) if d.trial == 1]
    assert first == [(1, False), (2, False), (2, True)]
    assert [(d.decision, len(d.votes)) for d in operator.finals] == [
        ("yes", 2),
        ("no", 1),
        ("undecided", 0),
    ]
    assert "needs a reason" in operator.refusal_of(messages.Override(2, "yes", " "))
    assert "no decision" in operator.refusal_of(messages.Flag(50, True))
    operator.link.send(messages.Flag(1, True))
    operator.link.send(messages.Override(2, "yes", "Seen on review"))
    operator.end()
    items = read_csv(operator.folder / "items.csv")
    assert [(i["flagged"], i["override"]) for i in items] == [
        ("yes", ""),
        ("no", "yes"),
        ("no", ""),
    ]
    assert_decisions_follow_from_votes(operator.folder)


def test_no_truth_reaches_a_station_or_a_model(lab, tmp_path):
    (tmp_path / "images" / "aircraft").mkdir(parents=True)
    for number in range(3):
        Image.new("L", (8, 8), number).save(tmp_path / "images" / "aircraft" / f"{number}.png")
    store_models(PAIR)
    seen = []
    for truth in ("yes", "no"):
        (table := tmp_path / f"{truth}.csv").write_text(
            f"item,truth\n0,{truth}\n1,{truth}\n2,{truth}"
        )
        operator = lab.engine(
            replace(PAIR, images=Images(folder=str(tmp_path / "images"), truth=str(table)))
        )
        station = operator.seat("A")
        operator.start("triage")
        operator.finish_run()
        assert {started.truth for started in operator.logged(events.TrialStarted)} == {truth}
        assert b"aircraft" not in msgspec.msgpack.encode(station.cues)
        screens = {
            (cue.title, cue.text) for cue in station.cues if isinstance(cue, messages.Screen)
        }
        cues = [cue for cue in station.cues if not isinstance(cue, messages.Screen)]
        seen.append(
            (screens - {("", "")}, cues, [decided.probability for decided in operator.finals])
        )
        operator.end()
    assert seen[0][:2] == seen[1][:2]
    assert seen[0][2] == pytest.approx(seen[1][2])


def test_a_killed_triage_resumes_at_the_next_undecided_item(lab):
    profile = replace(PAIR, task=replace(QUICK, generated_items=6))
    store_models(profile)
    operator = lab.engine(profile)
    operator.seat("A", lambda trial: "yes" if trial <= 2 else None)
    operator.start("triage")
    operator.until(lambda: 3 in operator.state.trials and len(operator.finals) == 2)
    interrupted = operator.state.trials[3].started.item
    operator.process.kill()
    operator.process.wait()
    assert cbci("verify", operator.folder).returncode == 1

    resumed = lab.resume(operator.folder)
    resumed.seat("A", lambda trial: "no")
    resumed.start("triage")
    resumed.finish_run()
    resumed.end()
    items = read_csv(operator.folder / "items.csv")
    assert [item["decision"] for item in items] == ["yes"] * 2 + ["no"] * 4
    assert items[2]["item"] == interrupted
    assert cbci("verify", operator.folder).returncode == 0


def test_the_team_goes_on_without_a_silent_station_and_without_its_console(lab):
    store_models(PAIR)
    operator = lab.engine(PAIR)
    _, flaky = operator.seat("A"), operator.seat("B")
    operator.start("triage")
    operator.until(lambda: operator.finals)
    flaky.silent = True
    operator.until(
        lambda: "station/B" in operator.state.alarms and len(operator.finals[-1].votes) == 1
    )
    flaky.silent = False
    operator.until(
        lambda: "station/B" not in operator.state.alarms and len(operator.finals[-1].votes) == 2
    )

    later = lab.attach(operator.process, operator.folder)
    later.stations, decided = operator.stations, len(operator.finals)
    later.until(lambda: len(later.finals) > decided + 2)
    assert later.events[: len(operator.events)] == operator.events


def test_a_station_key_cannot_command_and_rubbish_harms_nothing(lab):
    operator = lab.engine(PAIR)
    key, shutdown = (
        operator.ticket.station_keys["A"].encode(),
        msgspec.msgpack.encode(messages.Shutdown()),
    )
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.connect(operator.ticket.address)
        for frames in ([key, shutdown], [b"guess", shutdown], [key, b"\xc1"], [b""], [key] * 3):
            socket.send_multipart(frames)
        socket.send_multipart([key, msgspec.msgpack.encode(messages.Seated())])
        operator.until(lambda: operator.status.members[0].seated)
    assert "Nothing is running" in operator.refusal_of(messages.Pause())


def test_a_disk_that_fills_pauses_the_run_and_corrupts_nothing(lab):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("only Linux can limit the file size of another process")
    store_models(PAIR)
    operator = lab.engine(PAIR)
    operator.seat("A")
    operator.start("triage")
    operator.until(lambda: operator.finals)
    room = (operator.folder / "events.jsonl").stat().st_size + 1500
    limits = resource.prlimit(operator.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(operator.process.pid, resource.RLIMIT_FSIZE, (room, limits[1]))
    operator.until(
        lambda: operator.status.run.stage == "paused" and "disk" in operator.state.alarms
    )
    assert "Free some space" in operator.refusal_of(messages.Resume())
    resource.prlimit(operator.process.pid, resource.RLIMIT_FSIZE, limits)
    operator.until(lambda: "disk" not in operator.state.alarms)
    decided = len(operator.finals)
    operator.link.send(messages.Resume())
    operator.until(lambda: len(operator.finals) > decided)
    operator.end()
    assert cbci("verify", operator.folder).returncode == 0


def test_low_disk_space_is_announced_early_and_an_unattended_engine_ends(lab, bench):
    member = Member(name="A", eeg=bench.amplifier().eeg())
    operator = lab.engine(
        Profile(storage=Storage(warn_minutes=1e9), members=(member,)), "--linger", 3
    )
    operator.until(
        lambda: "room for under" in getattr(operator.state.alarms.get("disk"), "text", "")
    )
    assert operator.process.wait(60) == 0


def test_stored_models_triage_a_folder_with_no_calibration_images(lab, tmp_path):
    (folder := tmp_path / "images").mkdir()
    Image.new("RGB", (64, 64)).save(folder / "one.png")
    task = msgspec.structs.replace(QUICK, kind="images")
    profile = msgspec.structs.replace(PAIR, task=task, images=Images(folder=str(folder)))
    store_models(profile)
    operator = lab.engine(profile)
    operator.seat("A")
    operator.start("triage")
    assert operator.until(lambda: operator.finals)[0].decision == "yes"


def test_a_session_that_is_being_opened_takes_no_second_writer(session):
    before = (session / "events.jsonl").read_bytes()
    with claimed(session):
        for command in (("engine", "--resume"), ("verify", "--repair")):
            done = subprocess.run(cbci_command(*command, session), capture_output=True)
            assert b"still being recorded" in done.stderr
    assert (session / "events.jsonl").read_bytes() == before
