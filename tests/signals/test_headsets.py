"""Devices other than BioSemi, as their connectors describe them."""

import numpy as np
import pytest

from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.profile import EegSource, Markers, Member, Profile
from cbci_engine.signals.epochs import STIMULUS
from cbci_engine.signals.markers import MarkerMeanings
from cbci_engine.signals.stream import Channel, StreamSpec
from tests.support.devices import biosemi_channels, eeg_channels

TIMES = np.arange(1000) / 250


def unlabelled(count):
    return tuple(Channel(f"Ch{n + 1}") for n in range(count))


def rig_of(channels, samples=None, name="x", kind="EEG", **keys):
    rig = MemberRig(Member(name="A", eeg=EegSource(name, **keys)), Profile())
    rig.bind("eeg", StreamSpec(name, kind, 250, channels))
    rig.markers = [] if samples is None else rig.push("eeg", Chunk(TIMES, samples))
    return rig


def findings(rig):
    contact = rig.check_contact().contact
    return {
        each.label: each.problems for each in contact.channels if each.problems
    }, contact.warnings


def test_a_unicorn_is_known_by_its_shape_and_is_healthy_at_390_mv(rng):
    samples = rng.normal(390_000, 8, (1000, 17))
    samples[:, 7] = 750_000
    rig = rig_of(unlabelled(17), samples, kind="Data")
    assert rig.signals.eeg.montage.labels == ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
    assert findings(rig) == ({"PO8": ("railed",)}, ())
    assert np.isfinite(rig.signals.eeg.cut(1.0, STIMULUS)[:7]).all()


def test_an_unknown_device_has_no_range_but_its_profiles(rng):
    samples = rng.normal(390_000, 8, (1000, 4))
    assert findings(rig_of(eeg_channels(), samples)) == ({}, ())
    assert findings(rig_of(eeg_channels(), samples, range_mv=390))[0]["Cz"] == ("railed",)


@pytest.mark.parametrize(
    ("labels", "name", "electrodes"),
    [
        ("Timestamp Counter Interpolate AF3 F7 HardwareMarker Markers", "Emotiv", "AF3 F7"),
        ("F4 C4 Pz TRG", "DSI", "F4 C4 Pz"),
        ("Fz Cz ACC_X SampleCounter DeviceTrigger STETriggerIn STESync", "LiveAmp", "Fz Cz"),
    ],
)
def test_what_is_typed_as_eeg_is_not_always_an_electrode(labels, name, electrodes):
    montage = rig_of(eeg_channels(labels)).signals.eeg.montage
    assert (montage.headset.name, " ".join(montage.labels)) == (name, electrodes)


def test_a_profile_names_and_picks_channels():
    named = rig_of(unlabelled(6), labels=("-", "cz", "Pz", "M1", "M2")).signals.eeg.montage
    assert (named.scalp, named.columns, named.reference_name) == (
        ("Cz", "Pz"),
        (1, 2, 3, 4),
        "the earlobes",
    )
    picked = rig_of(
        biosemi_channels(32), cap=32, electrodes=("Cz", "A1", "EX3")
    ).signals.eeg.montage
    assert picked.scalp == ("Fp1", "Cz", "EX3")
    assert "has 6 channels" in rig_of(unlabelled(6), labels=tuple("abcdefg")).problems["eeg"]
    assert "no channel Oz" in rig_of(unlabelled(6), electrodes=("Oz",)).problems["eeg"]


def test_two_channels_of_one_label_are_named_and_can_be_told_apart():
    channels = eeg_channels("Fz Cz Pz cz")
    assert "Channels 2 and 4 of x are both labelled Cz" in rig_of(channels).problems["eeg"]
    assert not rig_of(channels, labels=("Fz", "Cz", "Pz", "-")).problems


@pytest.mark.parametrize(
    ("unit", "size", "words", "remedy"),
    [
        ("counts", 300, "“counts”", {"microvolts_per_unit": 0.03}),
        ("", 1e-5, "may be volts", {"unit": "volts"}),
        ("microvolts", 1e-2, "may be millivolts", {"unit": "millivolts"}),
        ("V", 10, "too large", {"unit": "microvolts"}),
    ],
)
def test_a_unit_that_is_unknown_or_belied_is_pointed_out(rng, unit, size, words, remedy):
    channels, samples = eeg_channels(unit=unit), rng.normal(0, size, (1000, 4))
    assert words in findings(rig_of(channels, samples))[1][0]
    assert findings(rig_of(channels, samples, **remedy)) == ({}, ())


def test_a_liveamps_codes_come_from_its_box_unless_the_profile_says_otherwise():
    inputs = (Channel(label, "Trigger", "integer") for label in ("DeviceTrigger", "STETriggerIn"))
    channels, samples = (*eeg_channels("Cz Pz"), *inputs), np.full((1000, 4), -1.0)
    samples[[0, 100, 110], 2:] = [[0, 0], [1, 11], [0, 0]]
    assert [each.label for each in rig_of(channels, samples).markers] == ["11"]
    assert [each.label for each in rig_of(channels, samples, trigger="DeviceTrigger").markers] == [
        "1"
    ]


@pytest.mark.parametrize("idle", [0, 0xFF00, 0xFC00, 0xF000])
def test_a_code_counts_whatever_the_unused_inputs_do_and_however_long_it_lasts(idle):
    samples = np.zeros((1000, 41))
    samples[:, 0] = 0x830000 - 2**24 + idle
    samples[[*range(100, 700), 800], 0] += 11
    labels = [
        each.label
        for each in rig_of(biosemi_channels(32), samples).markers
        if each.label != str(idle)
    ]
    assert labels == [str(idle + 11)] * 2
    for listed in (11, idle + 11):
        assert MarkerMeanings(Markers(onset=(listed,))).read(labels[0])[0] == "onset"


def test_codes_on_all_sixteen_inputs_stay_distinct():
    meanings = MarkerMeanings(Markers(onset=(0xCA,)))
    assert [meanings.read(str(code))[0] for code in (0x01CA, 0x80CA, 0xC0CA)] == [""] * 3
    assert [meanings.read(label)[0] for label in ("202.0", "Stimulus/S202")] == ["onset"] * 2
