import mne
import numpy as np
import pytest
from msgspec.structs import replace

from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.profile import Contact, EegSource, Member, Profile
from cbci_engine.signals.advice import advise, to_fix
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.devices import Fault, eeg_spec
from cbci_engine.storage.recordings.reading import read_recording
from tests.support.devices import eeg_channels


def rig_on(spec, cap=None, mains_hz=50):
    member = Member(name="A", eeg=EegSource(spec.name, cap=cap))
    rig = MemberRig(member, Profile(contact=Contact(mains_hz=mains_hz)))
    rig.bind("eeg", spec)
    return rig


def simulated_checks(faults, seed=0, seconds=5, mains_hz=50):
    faults = [Fault.parse(f"1:{fault}") for fault in faults]
    analyst = Analyst(seed, 0, 0, 0.0, mains_hz=mains_hz, faults=faults)
    rig = rig_on(eeg_spec(""), 64, mains_hz)
    for time_t in np.arange(1, seconds, 0.5):
        rig.push("eeg", analyst.signals_until(time_t)[0])
        yield rig.check_contact().contact


def problems(contact):
    return {channel.label: channel.problems for channel in contact.channels if channel.needs_work}


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_blinking_head_raises_no_alarm(seed):
    for contact in simulated_checks([], seed, seconds=20):
        assert not problems(contact)
        assert not contact.warnings


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_each_planted_fault_is_found_and_nothing_else(mains_hz):
    planted = [
        "Cz:offset",
        "O1:flat",
        "T7:railed",
        "P3:mains",
        "F4:noisy",
        "C3:bridged",
        "Oz:drift",
    ]
    *_, contact = simulated_checks(planted, mains_hz=mains_hz)
    assert problems(contact) == {
        "Cz": ("offset",),
        "O1": ("flat",),
        "T7": ("railed", "offset"),
        "P3": ("mains",),
        "F4": ("noisy",),
        "C1": ("bridged",),
        "C3": ("bridged",),
        "Oz": (),
    }
    fixes = to_fix(contact)
    assert [fix.label for fix in fixes] == ["T7", "O1", "Cz", "C1", "C3", "F4", "P3", "Oz"]
    assert [advise(fix)[0] for fix in fixes[2:4]] == ["Offset +75 mV", "Bridged to C3"]
    assert fixes[-2].mains_uv == pytest.approx(90, abs=8)
    assert fixes[-1].drift_mv_per_s == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("kind", ["railed", "mains", "noisy", "flat"])
def test_a_bad_reference_is_named_and_blames_no_other_electrode(kind):
    *_, contact = simulated_checks([f"EX1:{kind}"], seconds=3)
    assert list(problems(contact)) == ["EX1"]
    assert "reference EX1" in contact.warnings[0]


def test_noise_on_every_channel_of_a_referenced_device_points_to_its_reference(rng):
    rig, times = rig_on(StreamSpec("x", "EEG", 250, eeg_channels())), np.arange(500) / 250
    hum = 200 * np.sin(2 * np.pi * 50 * times)[:, None]
    rig.push("eeg", Chunk(times, rng.normal(0, 4, (500, 4)) + hum))
    contact = rig.check_contact().contact
    assert not problems(contact)
    assert "reference" in contact.warnings[0]


def test_impedance_is_held_to_20_kohm_and_never_shown_as_offset(rng):
    rig = rig_on(StreamSpec("x", "EEG", 250, eeg_channels()))
    rig.push("eeg", Chunk(np.arange(500) / 250, rng.normal(0, 4, (500, 4))))
    assert rig.check_contact().contact.channels[0].impedance_kohm is None
    rig.bind("impedance", StreamSpec("z", "Impedance", 1, eeg_channels("cz FZ REF", "kohms")))
    rig.push("impedance", Chunk(np.zeros(1), np.array([[35.0, 8.0, 1000.0]])))
    (fix,) = to_fix(contact := rig.check_contact().contact)
    assert (fix.label, fix.problems, advise(fix)[0]) == ("Cz", (), "Impedance 35 kΩ")
    assert abs(fix.offset_mv) < 0.01
    assert not to_fix(replace(contact, channels=(replace(fix, marked_bad=True),)))


def test_a_real_biosemi_file_gives_its_raw_dc_levels(data):
    path = data / "recordings" / "test.bdf"
    (stream,) = read_recording(path).streams
    rig = rig_on(stream.spec)
    rig.push("eeg", Chunk(stream.times, stream.read(0, 2048)))
    contact, raw = rig.check_contact().contact, mne.io.read_raw_bdf(path, verbose="error")
    offsets = [channel.offset_mv for channel in contact.channels]
    levels_mv = raw.get_data([channel.pin for channel in contact.channels]).mean(axis=1) * 1e3
    np.testing.assert_allclose(offsets, levels_mv, atol=0.002)
    assert 1 < np.median(np.abs(offsets)) < 40
    # Its only fault is muscle noise, at the forehead and temples.
    assert set(problems(contact).values()) == {("noisy",)}
    assert not [label for label in problems(contact) if label[0] in "PO"]
    assert not rig.amplifier_warnings
