"""Real LSL into real processes, with the faults that people meet in the field."""

import json
import time

import mne
import numpy as np
import pytest
import pyxdf
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.rig import Rig
from cbci_engine.profile import EegSource, Markers, Member, Profile, Signals, Source, TaskSettings
from cbci_engine.protocol import messages
from cbci_engine.signals.epochs import RESPONSE, STIMULUS
from cbci_engine.signals.montage import find_montage
from cbci_engine.storage.recordings.reading import read_recording
from tests.support.devices import RESTING_STATUS, biosemi_channels, unique
from tests.support.operating import cbci, read_csv, store_models, wait_until

LABELS = ("Fz", "Cz", "Pz", "Oz")
MARKERS = Markers(onset=("show", 5), yes=("left", 6), no=("right",))


def own_software(members, labels=LABELS, **task):
    profile = Profile(
        task=TaskSettings(answer_within_s=2, **task), markers=MARKERS, members=tuple(members)
    )
    store_models(profile, labels)
    return profile


def one_trial(operator, markers, item, sent_late_s=0.0):
    """Returns the final votes, by member."""
    onset_t, before = clock(), len(operator.finals)
    if sent_late_s:
        operator.eeg_for(sent_late_s, onset_t)
    markers.mark(f"show/{item}", onset_t)
    markers.mark("left", onset_t + 0.5)  # sent before its time
    operator.until(lambda: len(operator.finals) > before)
    return {vote.member: vote for vote in operator.finals[-1].votes}


def test_ending_the_session_waits_for_the_last_votes_eeg(lab, bench):
    amplifier, markers = bench.amplifier(), bench.markers()
    member = Member(name="A", eeg=amplifier.eeg(), markers=markers.source)
    operator = lab.engine(own_software([member]))
    operator.start("triage")
    operator.eeg_for(1.5)
    markers.mark("left", markers.mark("show/last") + 0.2)
    operator.until(lambda: operator.logged(events.VoteCast))
    operator.end()
    assert [vote["evidence"] for vote in read_csv(operator.folder / "votes.csv")] == ["rt+eeg"]


def test_one_members_faults_never_touch_the_other_or_shift_an_epoch(lab, bench):
    shaky, sound, markers = bench.amplifier(), bench.amplifier(), bench.markers()
    amplifiers = {"A": shaky, "B": sound}
    members = [
        Member(name=n, eeg=each.eeg(), markers=markers.source) for n, each in amplifiers.items()
    ]
    operator = lab.engine(own_software(members, display_latency_ms=16))
    shaky.delay_s = 0.3
    operator.start("triage")
    first_t = markers.mark("first")
    operator.eeg_for(1.5)

    for sent_late_s in (0.0, 1.0):
        votes = one_trial(operator, markers, f"late by {sent_late_s}", sent_late_s)
        assert [vote.used for vote in votes.values()] == [("rt", "eeg")] * 2
        assert votes["A"].rt_s == pytest.approx(0.5 - 0.016)

    shaky.jump_s = 15.0
    operator.until(
        lambda: "wrong time stamps" in getattr(operator.state.alarms.get("eeg/A"), "text", "")
    )
    votes = one_trial(operator, markers, "jumped")
    assert (votes["A"].used, votes["B"].used) == (("rt",), ("rt", "eeg"))
    assert "jump" in votes["A"].missing["eeg"]
    (gap,) = operator.logged(events.StreamGap)
    assert (gap.stream, round(gap.length_s)) == (str(shaky.source), 15)

    shaky.muted = True
    operator.until(lambda: "is silent" in operator.state.alarms["eeg/A"].text)
    assert one_trial(operator, markers, "silent")["A"].missing == {"eeg": "stream is silent"}
    shaky.stop()
    shaky.muted, shaky.jump_s = False, 0.0
    shaky.start()
    operator.until(lambda: not operator.state.alarms)
    operator.link.send(messages.MarkElectrode("A", "Oz", True))
    operator.until(lambda: len(operator.logged(events.ModelAdopted)) == 3)
    operator.eeg_for(1.5)
    assert one_trial(operator, markers, "back")["A"].used == ("rt", "eeg")

    operator.end()
    assert operator.logged(events.ContactChecked)
    assert cbci("verify", operator.folder).returncode == 0
    streams = pyxdf.load_xdf(operator.folder / "signals.xdf")[0]
    (recorded,) = (stream for stream in streams if stream["info"]["type"] == ["Markers"])
    assert recorded["time_series"].count(["first"]) == 1
    assert recorded["time_stamps"][0] == pytest.approx(first_t, abs=0.005)


def test_trigger_codes_drive_a_trial_and_the_battery_raises_an_alarm(lab, bench, rng):
    pulses = {}

    def signal(times):
        samples = rng.normal(0, 5, (len(times), 41))
        samples[:, 0] = RESTING_STATUS + 2**22
        for start_t, code in list(pulses.items()):
            samples[(times >= start_t) & (times < start_t + 0.01), 0] += code - 1
        return samples

    amplifier = bench.amplifier(biosemi_channels(32), 2048, signal)
    operator = lab.engine(own_software([Member(name="A", eeg=amplifier.eeg(cap=32))]))
    operator.start("triage", limit=1)
    pulses |= {(onset_t := clock() + 1.5): 5, onset_t + 0.4: 6}
    operator.finish_run()
    ((vote,),) = (decided.votes for decided in operator.finals)
    assert (vote.answer, vote.rt_s) == ("yes", pytest.approx(0.4, abs=0.002))
    assert [marker.label for marker in operator.received(messages.Marker)] == ["5", "6"]
    assert "battery/A" in operator.state.alarms
    assert "cms/A" not in operator.state.alarms


def test_check_finds_the_simulators_faults_on_each_host(lab):
    host, planted = unique("sim"), {"Cz": "offset", "O1": "flat", "P3": "mains", "F4": "noisy"}
    faults = [f"--fault=2:{label}:{kind}" for label, kind in planted.items()]
    lab.spawn("simulate", "--members", 2, "--host", host, *faults)
    healthy = cbci("check", "--stream", f"BioSemi@{host}-1", "--cap", 64, "--seconds", 2)
    assert (healthy.returncode, "0 of 66" in healthy.stdout) == (0, True)
    done = cbci("check", "--stream", f"biosemi@{host}-2", "--cap", 64, "--seconds", 2, "--json")
    (member,) = json.loads(done.stdout)["members"]
    assert (done.returncode, len(member["channels"])) == (1, 64)
    found = {c["label"]: c["problems"] for c in member["channels"] if c["problems"]}
    assert found == {label: [kind] for label, kind in planted.items()}


def test_check_splits_a_daisy_chain_and_flags_its_dead_boxes(bench, rng):
    def signal(times):
        samples = np.zeros((len(times), 353))
        samples[:, 0] = RESTING_STATUS
        samples[:, 1:177] = rng.normal(0, 5, (len(times), 176)) + np.repeat([5_000, -9_000], 88)
        return samples

    chain = bench.amplifier(biosemi_channels(boxes=4, aux=True), 256, signal)
    done = cbci("check", "--stream", chain.source.stream, "--seconds", 2, "--json")
    members = json.loads(done.stdout)["members"]
    assert (done.returncode, [member["live"] for member in members]) == (
        0,
        [True, True, False, False],
    )
    assert [round(member["references"][0]["offset_mv"]) for member in members[:2]] == [5, -9]
    assert "No electrode gives a signal" in members[2]["warnings"][0]


def test_a_killed_recording_is_repaired_to_an_exact_prefix(lab, bench, tmp_path):
    counter, out = iter(range(10**9)), tmp_path / "out"
    amplifier = bench.amplifier(signal=lambda times: [[next(counter)] * 4 for _ in times])
    recorder = lab.spawn(
        "record", "--stream", amplifier.source.stream, "--seconds", 600, "--out", out
    )
    wait_until(
        lambda: (out / "signals.xdf").exists() and (out / "signals.xdf").stat().st_size > 12_000
    )
    recorder.kill()
    recorder.wait()
    with (out / "signals.xdf").open("ab") as file:
        file.write(b"\x04\xff\x00\x00\x00\x03\x00half a chunk")
    assert cbci("verify", out).returncode == 1
    assert cbci("verify", out, "--repair").returncode == 0
    values = pyxdf.load_xdf(out / "signals.xdf")[0][0]["time_series"][:, 0]
    assert len(values) > 256
    np.testing.assert_array_equal(values, values[0] + np.arange(len(values)))


def test_record_takes_several_streams_and_ends_by_itself(bench, tmp_path):
    names = [device.source.stream for device in (bench.amplifier(), bench.markers())]
    done = cbci(
        "record",
        "--stream",
        names[0],
        "--stream",
        names[1],
        "--seconds",
        1,
        "--out",
        tmp_path / "o",
    )
    assert done.returncode == 0, done.stderr
    streams = json.loads(cbci("inspect", tmp_path / "o" / "signals.xdf", "--json").stdout)[
        "streams"
    ]
    samples = {stream["name"]: stream["samples"] for stream in streams}
    assert (samples[names[0]] >= 250, samples[names[1]]) == (True, 0)


def mne_epochs(path, labels, event, first_s, last_s):
    """The same causal filters, applied and cut by MNE."""
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    raw.rename_channels({"FPz": "Fpz"}).pick(labels)
    raw.apply_function(lambda x: x - x[0])
    for low, high, order in ((Signals().highpass_hz, None, 2), (None, 40, 4), (None, 14, 4)):
        design = {"order": order, "ftype": "butter", "output": "sos"}
        raw.filter(low, high, method="iir", iir_params=design, phase="forward", verbose="error")
    found = mne.events_from_annotations(raw, {event: 1}, verbose="error")[0]
    epochs = mne.Epochs(
        raw, found, 1, first_s - 6 / 32, last_s, None, preload=True, verbose="error"
    )
    values = epochs.get_data(units="uV")[..., ::4]
    return epochs.events[:, 0], values[..., 6:54] - values[..., :6].mean(axis=-1, keepdims=True)


def test_a_real_recording_over_lsl_gives_mnes_epochs(data, lab):
    path, name = data / "recordings" / "eeglab_data.set", unique("eeglab")
    member = Member(name="A", eeg=EegSource(name), markers=Source(f"{name}-markers"))
    rig, first_t, waiting, cut = Rig(Profile(members=(member,))), None, [], {"square": {}, "rt": {}}
    player = lab.spawn("replay", path, "--name", name, "--speed", 30, "--wait", 60)
    while player.poll() is None:
        intake = rig.poll()
        first_t = first_t or next((c.times[0] for f, c in intake.chunks if not f.sparse), None)
        waiting += intake.markers
        eeg = rig.members["A"].signals.eeg
        while waiting and eeg and eeg.history.reaches(waiting[0].at_t + 1.6):
            marker = waiting.pop(0)
            sample = round((marker.at_t - first_t) * 128)
            window = STIMULUS if marker.label == "square" else RESPONSE
            if sample > 2 * 128:
                cut[marker.label][sample] = eeg.cut(first_t + sample / 128, window)
        time.sleep(0.005)
    rig.close()
    for label, window in (("square", STIMULUS), ("rt", RESPONSE)):
        samples, theirs = mne_epochs(
            path, list(eeg.montage.scalp), label, window.start_s, window.stop_s
        )
        ours = cut[label]
        assert len(ours) > 70
        expected = [theirs[list(samples).index(sample)] for sample in ours]
        np.testing.assert_allclose(list(ours.values()), expected, atol=0.01)


def test_a_real_recording_runs_live_through_the_engine(data, lab):
    name = unique("eeglab")
    member = Member(name="A", eeg=EegSource(name), markers=Source(f"{name}-markers"))
    path = data / "recordings" / "eeglab_data.set"
    cap = find_montage(read_recording(path).streams[0].spec.channels, member.eeg).scalp
    profile = replace(own_software([member], cap), markers=Markers(onset=("square",), yes=("rt",)))
    operator = lab.engine(profile)
    lab.spawn("replay", path, "--name", name, "--wait", 60)
    operator.start("triage")
    ((vote,), *_) = operator.until(
        lambda: [d.votes for d in operator.finals if d.votes and "eeg" in d.votes[0].used]
    )
    assert 0.3 < vote.rt_s < 0.6
    assert len(operator.traces[-1].labels) == 30
