"""Real connectors' habits, through real LSL into real processes."""

import importlib.util
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import mne
import numpy as np
import pytest

from cbci_engine import events
from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.rig import Rig
from cbci_engine.profile import EegSource, Markers, Member, Profile, TaskSettings
from cbci_engine.service.alarms import stream_alarms
from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.storage.profiles import write_profile
from tests.support.devices import RESTING_STATUS, biosemi_channels, unique
from tests.support.operating import cbci, store_models, wait_until

MARKERS = Markers(onset=("show", 11), yes=("left", 1))


def own_software(*members, labels=("Fz", "Cz", "Pz", "Oz")):
    profile = Profile(task=TaskSettings(answer_within_s=2), markers=MARKERS, members=members)
    store_models(profile, labels)
    return profile


def alarm(operator, key):
    return getattr(operator.state.alarms.get(key), "text", "")


def test_bursts_and_foreign_clocks_keep_their_epochs_and_lost_ones_raise_an_alarm(lab, bench, rng):
    def lossy(times):
        return np.where(times[:, None] % 1 < 0.1, np.nan, rng.normal(0, 5, (len(times), 4)))

    devices = {name: bench.amplifier() for name in ("bursts", "unix", "device")}
    devices |= {"lossy": bench.amplifier(signal=lossy)}
    devices["bursts"].burst_s = 0.1
    devices["unix"].jump_s, devices["device"].jump_s = time.time() - clock(), -4000
    markers = bench.markers()
    members = [Member(name=n, eeg=d.eeg(), markers=markers.source) for n, d in devices.items()]
    operator = lab.engine(own_software(*members))
    operator.start("triage")

    def usable(name):
        votes = [vote for final in operator.finals for vote in final.votes if vote.member == name]
        return sum("eeg" in vote.used for vote in votes)

    def one_more_trial():
        decided = len(operator.finals)
        markers.mark("left", markers.mark("show") + 0.3)
        operator.until(lambda: len(operator.finals) > decided)

    wait_until(lambda: min(map(usable, ("bursts", "unix", "device"))) >= 3, one_more_trial)
    operator.until(lambda: "being lost: no signal on" in alarm(operator, "epochs/lossy"))
    operator.end()
    assert cbci("verify", operator.folder).returncode == 0


def test_a_loss_is_logged_and_the_recording_still_replays(lab, bench):
    amplifier, markers = bench.amplifier(), bench.markers()
    operator = lab.engine(
        own_software(Member(name="A", eeg=amplifier.eeg(), markers=markers.source))
    )
    operator.start("triage")
    onset_t = clock() + 1.5
    amplifier.lost = (onset_t + 0.7, onset_t + 0.73)
    for at_t in (onset_t, onset_t + 4):
        markers.mark("left", markers.mark("show", at_t) + 0.3)
    operator.until(lambda: len(operator.finals) == 2)
    operator.end()
    assert operator.finals[0].votes[0].missing == {"eeg": "gap in the signal"}
    assert [gap.length_s for gap in operator.logged(events.StreamGap)] == [
        pytest.approx(0.034, abs=0.005)
    ]
    assert cbci("verify", operator.folder).returncode == 0


def test_an_8_bit_cable_starts_trials_and_codes_that_match_nothing_raise_an_alarm(
    lab, bench, rng, tmp_path
):
    codes = [21, 22]

    def signal(times):
        samples = rng.normal(0, 5, (len(times), 41))
        samples[:, 0] = RESTING_STATUS - 1 + 0xFF00
        for code, at_s in zip(codes, (0, 0.4), strict=True):
            samples[(times - at_s) % 1 < 0.02, 0] += code
        return samples

    amplifier = bench.amplifier(biosemi_channels(32), 256, signal)
    operator = lab.engine(profile := own_software(Member(name="A", eeg=amplifier.eeg(cap=32))))
    operator.until(lambda: "Seen: 21, 22." in alarm(operator, "codes/A"))
    codes[:] = [11, 2]
    operator.until(lambda: "none matches an answer" in alarm(operator, "codes/A"))
    codes[:] = [11, 1]
    operator.start("triage")
    operator.until(
        lambda: any(final.votes for final in operator.finals) and not alarm(operator, "codes/A")
    )
    seen = {each.label: each.meaning for each in operator.status.members[0].markers}
    assert seen == {"21": "", "22": "", "11": "onset", "2": "", "1": "yes"}
    write_profile(profile, tmp_path / "lab.toml")
    done = cbci("markers", tmp_path / "lab.toml", "--seconds", 2)
    assert (done.returncode, "A: 11 (arrives as 65291) means onset" in done.stdout) == (0, True)


def test_a_sender_of_large_chunks_is_heard_at_once():
    spec = StreamSpec(name := unique("Tobii"), "EEG", 250, (Channel("Cz"),))
    outlet = lsl.pylsl.StreamOutlet(lsl.stream_info(spec), chunk_size=1200)
    rig = Rig(Profile(members=(Member(name="A", eeg=EegSource(name)),)))
    wait_until(lambda: rig.feed_of("A", "eeg").inlet, rig.poll)
    for _ in range(100):
        outlet.push_sample([0.0], pushthrough=False)
    assert wait_until(lambda: rig.poll().chunks)
    rig.close()


def test_a_format_that_this_system_cannot_read_is_an_alarm(bench, monkeypatch):
    """pylsl on Windows refuses int64 only when the stream is pulled."""

    def refuse(*arguments, **keys):
        raise NotImplementedError("int64 support isn't enabled on your platform")

    monkeypatch.setattr(lsl.pylsl.StreamInlet, "pull_chunk", refuse)
    rig = Rig(Profile(members=(Member(name="A", markers=bench.markers().source),)))
    (raised,) = wait_until(lambda: rig.poll() and rig.feeds and [*stream_alarms(rig, clock())])
    assert "int64" in raised.text
    rig.close()


def test_a_unicorn_and_markers_that_claim_10_khz_are_recorded_and_exported(
    lab, bench, rng, tmp_path
):
    spec = StreamSpec(unique("mine"), "Data", 250, (Channel(""),) * 17, source_id="serial")
    unicorn = bench.add(spec, lambda times: rng.normal(390_000, 5, (len(times), 17)))
    info = lsl.pylsl.StreamInfo(name := unique("codes"), "Markers", 1, 10_000, "int32", "codes")
    outlet, out = lsl.pylsl.StreamOutlet(info), tmp_path / "out"
    assert "0 of 8 electrodes" in cbci("check", "--stream", spec.name, "--seconds", 1).stdout
    recorder = lab.spawn(
        "record", "--stream", spec.name, "--stream", name, "--seconds", 4, "--out", out
    )
    wait_until(
        lambda: (
            outlet.have_consumers()
            and unicorn.outlet.have_consumers()
            and (out / "signals.xdf").exists()
            and (out / "signals.xdf").stat().st_size > 20_000
        )
    )
    outlet.push_sample([7])
    assert recorder.wait(60) == 0
    assert (
        cbci("export", out, "--fif", tmp_path / "fif", "--bids", tmp_path / "bids").returncode == 0
    )
    raw = mne.io.read_raw_fif(*(tmp_path / "fif").iterdir(), verbose="error")
    assert (raw.ch_names[:2], list(raw.annotations.description)) == (["Fz", "C3"], ["7"])
    (sidecar,) = (tmp_path / "bids").rglob("*_eeg.json")
    assert json.loads(sidecar.read_text())["Manufacturer"] == "g.tec"
    done = cbci("export", out, "--xlsx", tmp_path / "none.xlsx")
    assert (done.returncode, "holds no answer" in done.stderr) == (2, True)


def test_the_simulator_publishes_faults_of_whole_streams(lab):
    expected = {
        "unix-time": "",
        "volts": "may be volts",
        "counts": "“counts”",
        "same-label": "both labelled A1",
        "namesake": "2 streams match",
    }
    host, faults = (
        unique("sim"),
        [f"--fault={n}:stream:{kind}" for n, kind in enumerate(expected, 1)],
    )
    lab.spawn(
        "simulate",
        "--members",
        5,
        "--host",
        host,
        *faults,
        "--fault=1:stream:codes",
        "--fault=1:stream:bursts",
    )
    members = [
        Member(name=kind, eeg=EegSource("BioSemi", f"{host}-{n}", cap=64))
        for n, kind in enumerate(expected, 1)
    ]
    operator = lab.engine(Profile(members=tuple(members)))

    def says(member):
        return " ".join(a.text for a in operator.state.alarms.values() if a.member == member)

    operator.until(lambda: all(words in says(kind) for kind, words in expected.items()))
    operator.until(
        lambda: (
            not says("unix-time") and "11" in [m.label for m in operator.status.members[0].markers]
        )
    )


def test_labrecorder_finds_every_station_with_the_settings_in_the_manual(
    bench, tmp_path, monkeypatch
):
    """mne-lsl brings the same liblsl, 1.17. The scope is narrowed here to stay on this machine."""
    if not importlib.util.find_spec("mne_lsl"):
        pytest.skip("mne-lsl is not installed")
    names = {bench.markers().spec.name for _ in range(3)}
    manual = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")
    scope = re.search(r"\[multicast\][^[]*", lsl.settings_text())[0]
    advised = re.search(r"```ini\n(.*?)```", manual, re.DOTALL)[1]
    (settings := tmp_path / "lsl_api.cfg").write_text(scope + advised)
    monkeypatch.setenv("LSLAPICFG", str(settings))
    script = "from mne_lsl.lsl import resolve_streams as r; print(*(s.name for s in r(3)))"
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert names <= set(found.stdout.split())
