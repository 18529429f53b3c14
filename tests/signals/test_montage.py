import mne
import pytest

from cbci_engine.errors import InputError
from cbci_engine.profile import EegSource
from cbci_engine.signals.montage import CAPS, find_montage, likely_cap
from cbci_engine.signals.stream import Channel
from tests.support.devices import biosemi_channels, eeg_channels


@pytest.mark.parametrize("cap", [32, 64])
def test_pins_get_the_names_of_mnes_biosemi_montage(cap):
    montage = find_montage(biosemi_channels(64, aux=True), EegSource("BioSemi", cap=cap))
    assert list(montage.scalp) == mne.channels.make_standard_montage(f"biosemi{cap}").ch_names
    assert [montage.labels[at] for at in montage.reference] == ["EX1", "EX2"]
    assert 0 not in montage.columns  # Trig1 is never EEG


def test_channels_are_found_by_label_in_any_order_and_case(rng):
    channels = biosemi_channels()
    shuffled = tuple(Channel(channels[n].label.lower()) for n in rng.permutation(len(channels)))
    montage = find_montage(shuffled, EegSource("BioSemi", cap=64))
    assert shuffled[montage.columns[montage.labels.index("Cz")]].label == "b16"


def test_each_box_of_a_chain_has_its_own_reference():
    channels = biosemi_channels(boxes=4, aux=True)
    assert len(channels) == 353
    for box in (1, 2):
        montage = find_montage(channels, EegSource("BioSemi", cap=64, box=box))
        assert montage.scalp == CAPS[64]
        assert {channels[column].label[-4:] for column in montage.columns} == {f"Box{box}"}


def test_a_bdf_chain_with_10_20_names_is_split():
    labels = [f"{box}-{name}" for box in (1, 2) for name in ("FPz", "cz", "EXG1", "EXG2")]
    montage = find_montage(tuple(map(Channel, [*labels, "Status"])), EegSource("x", box=2))
    assert (montage.labels, montage.columns) == (("Fpz", "Cz", "EXG1", "EXG2"), (4, 5, 6, 7))


def test_a1_and_a2_are_earlobes_beside_10_20_names():
    montage = find_montage(eeg_channels("Cz Pz A1 A2 EOG1"), EegSource("x"))
    assert (montage.scalp, montage.reference) == (("Cz", "Pz"), (2, 3))


@pytest.mark.parametrize(("unit", "scale"), [("volts", 1e6), ("mV", 1e3), ("uV", 1), ("0", 1e6)])
def test_units_become_microvolts(unit, scale):
    assert find_montage(eeg_channels(unit=unit), EegSource("x")).microvolts_per_unit[0] == scale


@pytest.mark.parametrize(
    ("channels", "keys", "cause"),
    [
        (biosemi_channels(32), {"cap": 64}, "lacks pin B1"),
        (biosemi_channels(boxes=4), {}, "daisy chain"),
        (biosemi_channels(), {"box": 2}, "no box 2"),
        (eeg_channels(), {"reference": ("M1",)}, "no channel M1"),
    ],
)
def test_a_stream_that_does_not_fit_the_profile_is_explained(channels, keys, cause):
    with pytest.raises(InputError, match=cause):
        find_montage(channels, EegSource("x", **keys))


def test_the_likely_cap_is_the_largest_that_fits():
    caps = [
        likely_cap(each) for each in (biosemi_channels(64), biosemi_channels(32), eeg_channels())
    ]
    assert caps == [64, 32, None]
