"""Stored models against the work in hand, and calibrations that fail or are cut off."""

import dataclasses
import io
import subprocess

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from cbci_engine import events
from cbci_engine.profile import Calibration, Decision, Images, Member, Profile, Rsvp, TaskSettings
from cbci_engine.protocol import messages
from cbci_engine.simulation.calibration import store_simulated_models
from cbci_engine.simulation.members import simulated_member
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.profiles import write_profile
from console.client.processes import cbci_command
from tests.support.devices import biosemi_channels, eeg_channels, unique
from tests.support.operating import QUICK, cbci, read_csv, store_models

ONE_BLOCK = Calibration(practice_trials=0, blocks=1, block_trials=20, target_share=0.5)
PAIR = Profile(task=QUICK, calibration=ONE_BLOCK, members=(Member(name="A"), Member(name="B")))


def alarm(operator, key):
    return operator.until(lambda: operator.state.alarms.get(key)).text


def folder_of(path, names, shade):
    for name in names:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        image = Image.new("L", (8, 8), shade)
        image.putpixel((7, 7), 128)  # so that it is not blank
        image.save(path / name)
    return str(path)


def calibrate(operator):
    trainings = len(operator.logged(events.ModelsTrained))
    operator.start("calibration")
    operator.until(lambda: len(operator.logged(events.ModelsTrained)) > trainings)
    logged_t = operator.status.now_t
    operator.until(lambda: operator.status.now_t > logged_t and not operator.status.busy)


def test_a_model_serves_only_its_own_task_and_stays_beside_those_of_others(lab, tmp_path):
    task = replace(QUICK, kind="images", exposure_s="until answered")
    images = replace(PAIR, task=task, images=Images(folder=folder_of(tmp_path / "i", ["1.png"], 0)))
    store_models(PAIR)
    operator = lab.engine(images)
    operator.seat("A")
    assert "is for bars (shown for 50 ms), and this is images" in alarm(operator, "model/A")
    assert not operator.state.models.files

    store_models(images)
    operator.until(lambda: len(operator.state.models.files) == 2 and not operator.state.alarms)
    listed = [line.split() for line in cbci("models").stdout.splitlines() if line.startswith("A")]
    assert [row[2] for row in listed] == ["bars", "images"]
    assert cbci("forget", "A", listed[0][1]).returncode == 0
    assert cbci("models").stdout.count("\nA ") == 1


def test_an_old_model_or_one_of_unknown_origin_is_used_and_said(lab):
    store_models(PAIR)
    repository = ModelRepository()
    (old, unknown), trials = (
        (repository.model(m, False) for m in "AB"),
        repository.trials("B", False),
    )
    repository.put("A", dataclasses.replace(old, date="2020-03-01T09:00:00+00:00"), trials)
    repository.erase("B")
    config = dataclasses.replace(unknown.config, task=None)
    repository.put("B", dataclasses.replace(unknown, config=config, date=""), trials)
    operator = lab.engine(PAIR)
    assert "dates from 2020-03-01" in alarm(operator, "model/A")
    assert "neither its task nor its date" in alarm(operator, "model/B")
    assert len(operator.state.models.files) == 2


def test_a_detector_for_another_cap_screens_nothing(lab, bench):
    profile = Profile(task=TaskSettings(kind="rsvp"), members=(simulated_member("A", "1"),))
    store_simulated_models(profile, 0, ModelRepository())
    viewer = dataclasses.replace(ModelRepository().viewer("A", True), simulated=False)
    ModelRepository().put_viewer("A", viewer, ModelRepository().flashes("A", True))
    member = Member(name="A", eeg=bench.amplifier(biosemi_channels(32)).eeg(cap=32))
    operator = lab.engine(replace(profile, members=(member,)))
    operator.seat("A")
    assert "a cap of 64 electrodes, and this one has 32" in alarm(operator, "model/A")
    operator.until(lambda: "cap of 64" in operator.status.blockers["screening"])
    assert "cap of 64" in operator.refusal_of(messages.StartScreening())


def test_votes_go_without_eeg_from_another_cap_and_say_so(lab, bench):
    member = Member(name="A", eeg=bench.amplifier(eeg_channels("Fz Cz Pz Oz C3 C4")).eeg())
    store_models(profile := replace(PAIR, members=(member,)), ("Fz", "Cz", "Pz", "Oz"))
    operator = lab.engine(profile)
    operator.seat("A")
    assert "EEG is left out" in alarm(operator, "model/A")
    operator.start("triage", limit=4)
    operator.finish_run()
    assert {d.votes[0].missing["eeg"] for d in operator.finals} == {"the model is for another cap"}
    assert "much faster" in alarm(operator, "shift/A")
    operator.end()
    assert cbci("verify", operator.folder).returncode == 0


def test_swapped_buttons_are_named_and_spoil_neither_the_shelf_nor_the_repeat(lab):
    store_models(PAIR)
    operator = lab.engine(PAIR)
    operator.seat("A", operator.answers())
    swapping = operator.seat("B", operator.answers(swapped=True))
    calibrate(operator)
    assert "swapped the buttons" in alarm(operator, "model/B")
    assert [ModelRepository().model(m, False).report.trials for m in "AB"] == [140, 120]

    swapping.answer = operator.answers()
    operator.extend()
    operator.until(lambda: operator.state.models.reports["A"].trials == 160)
    operator.until(lambda: "model/B" not in operator.state.alarms)
    assert operator.state.models.reports["B"].trials == 140

    operator.link.send(messages.DiscardCalibration("A"))
    operator.until(lambda: getattr(operator.state.models.reports.get("A"), "trials", 0) == 120)
    operator.link.send(messages.DiscardCalibration("B", stored_too=True))
    operator.until(lambda: not operator.status.members[1].has_model)
    assert (
        ModelRepository().model("A", False).report.trials,
        ModelRepository().model("B", False),
    ) == (120, None)
    operator.start("triage", limit=2)
    operator.finish_run()
    operator.end()
    assert cbci("verify", operator.folder).returncode == 0


def test_the_choice_about_too_few_errors_outlives_a_restart(lab):
    store_models(replace(PAIR, members=PAIR.members[1:]))
    operator = lab.engine(PAIR)
    for member in "AB":
        operator.seat(member, operator.answers())
    calibrate(operator)
    operator.end()

    resumed = lab.resume(operator.folder)
    resumed.until(lambda: resumed.status.awaiting_choice == ("A",) and resumed.status.can_extend)
    for member in "AB":
        resumed.seat(member, resumed.answers())
    resumed.extend()
    resumed.until(lambda: resumed.state.models.reports["A"].trials == 40)
    assert resumed.state.models.reports["B"].trials == 160
    resumed.link.send(messages.AcceptRtOnly())
    resumed.until(lambda: resumed.status.members[0].has_model)


def test_an_interrupted_rapid_calibration_can_be_added_to(lab):
    host = unique("sim")
    plan = Calibration(practice_trials=0, blocks=20, block_trials=30, target_share=0.3)
    members = (simulated_member("A", f"{host}-1"),)
    task = TaskSettings(kind="rsvp", fixation_s=0.1)
    operator = lab.engine(Profile(task=task, rsvp=Rsvp(level=7), calibration=plan, members=members))
    lab.spawn("simulate", "--members", 1, "--host", host)
    operator.start("calibration")
    operator.until(lambda: len(operator.state.screening.closed) >= 2)
    operator.process.kill()
    operator.process.wait()

    resumed = lab.resume(operator.folder)
    resumed.until(lambda: resumed.status.can_extend)
    resumed.extend()
    assert resumed.until(lambda: resumed.state.screening.reports)["A"].flashes > 60


def test_a_calibration_image_never_stands_in_for_its_namesake(lab, tmp_path):
    names = ["yes/6.png", "no/7.png"]
    images = Images(
        folder=folder_of(tmp_path / "work", names, 200),
        calibration_folder=folder_of(tmp_path / "labelled", names, 50),
    )
    profile = replace(PAIR, images=images, decision=Decision(rule="majority"))
    store_models(profile)
    operator = lab.engine(profile)
    station, _ = operator.seat("A"), operator.seat("B", lambda trial: "no")
    operator.start("triage")
    operator.finish_run()
    operator.start("calibration")
    operator.until(lambda: len(operator.logged(events.EvidenceGathered)) > 8)
    operator.link.send(messages.Abort())
    operator.finish_run()
    station.cues.clear()
    operator.link.send(messages.StartTriage(second_look=True))
    operator.until(lambda: len(operator.finals) == 4)
    operator.end()
    pictures = [cue.media.pictures[0] for cue in station.cues if isinstance(cue, messages.Preload)]
    assert {np.asarray(Image.open(io.BytesIO(png))).max() for png in pictures} == {200}
    assert {item["truth"] for item in read_csv(operator.folder / "items.csv")} == {""}
    assert not {row["item"] for row in read_csv(operator.folder / "calibration.csv")} & set(names)


@pytest.mark.parametrize("has_labelled", [False, True])
def test_a_check_item_is_never_one_that_could_be_recognised(lab, tmp_path, has_labelled):
    labelled = [f"{truth}/{n}.png" for truth in ("yes", "no") for n in range(6)]
    images = Images(
        folder=folder_of(tmp_path / "work", [f"{n}.png" for n in range(10)], 200),
        calibration_folder=folder_of(tmp_path / "labelled", labelled, 50) * has_labelled,
    )
    profile = replace(PAIR, images=images, decision=Decision(check_share=0.5))
    store_models(profile)
    operator = lab.engine(profile)
    operator.seat("A", operator.answers())
    if has_labelled:
        calibrate(operator)
    operator.start("triage")
    operator.finish_run()
    started = operator.logged(events.TrialStarted)
    checks = [each.item for each in started if each.purpose == "check"]
    assert len(checks) == len(set(checks)) == 4 * has_labelled
    assert not set(checks) & {each.item for each in started if each.purpose == "calibration"}
    (said,) = (each.text for each in operator.logged(events.AlarmRaised) if each.key == "checks")
    assert ("4 check items in place of 10" if has_labelled else "would stand out") in said


def test_calibrate_needs_no_window_and_its_exit_code_tells_of_a_failure(lab, tmp_path):
    write_profile(PAIR, path := tmp_path / "pair.toml")
    command = cbci_command("calibrate", path, "--out", tmp_path / "s")
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        lab.callback(process.kill)
        operator = lab.attach(process, tmp_path / "s")
        operator.seat("A", operator.answers())
        operator.seat("B", lambda trial: "yes")
        operator.until(lambda: process.poll() is not None)
        printed = process.stdout.read()
    assert process.returncode == 1
    assert "Uses the RT-only model" in printed
    assert "same answer nearly every time" in printed
    assert (
        ModelRepository().model("A", False).report.trials,
        ModelRepository().model("B", False),
    ) == (20, None)
