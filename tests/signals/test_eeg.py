import numpy as np
import pytest

from cbci_engine.signals.epochs import RESPONSE, STIMULUS, EpochRejected
from tests.support.waves import EVENT_T, pipeline, recording


def epoch(times, samples, rate_hz=2048, cuts=()):
    eeg = pipeline(rate_hz)
    for part in np.split(np.arange(len(times)), cuts):
        if len(part):
            eeg.push(times[part], eeg.microvolts(samples[part]))
    return eeg.cut(EVENT_T, STIMULUS)


def test_referencing_leaves_the_bump_and_removes_what_all_electrodes_share():
    cz, pz = epoch(*recording())
    assert cz.shape == (48,)
    assert 8 < cz.max() < 10
    assert 0.5 <= STIMULUS.offsets(32)[cz.argmax()] <= 0.57  # causal filters only ever delay
    assert np.abs(pz).max() < 0.01


@pytest.mark.parametrize("seed", range(8))
def test_epochs_do_not_depend_on_chunk_size(seed):
    rng = np.random.default_rng(seed)
    times, samples = recording()
    samples += rng.normal(0, 10, samples.shape)
    samples[rng.integers(6000, size=40), rng.integers(4, size=40)] = np.nan
    samples[:3] = np.nan
    cuts = np.sort(rng.integers(len(times), size=rng.integers(1, 2000)))
    np.testing.assert_array_equal(epoch(times, samples, cuts=cuts), epoch(times, samples))


def test_an_epoch_never_depends_on_later_samples():
    times, samples = recording()
    changed = np.where(times[:, None] > EVENT_T + 1.6, 1e5, samples)
    np.testing.assert_array_equal(epoch(times, changed), epoch(times, samples))


@pytest.mark.parametrize("rate_hz", [250, 500, 512, 1000])
def test_other_rates_give_the_same_epoch(rate_hz):
    np.testing.assert_allclose(epoch(*recording(rate_hz), rate_hz), epoch(*recording()), atol=0.1)


def test_jittered_stamps_and_a_drifting_rate_shift_nothing(rng):
    times, samples = recording(2048 * 1.005)
    jitter = np.repeat(rng.normal(0, 0.003, len(times)), 27)[: len(times)]
    np.testing.assert_allclose(epoch(times + jitter, samples), epoch(*recording()), atol=0.15)


@pytest.mark.parametrize("length_s", [0.02, 0.05, 0.1, 0.5, 2.0])
@pytest.mark.parametrize("start_s", [-0.4, -0.25, -0.1, 0.2, 0.8, 1.4, 1.52])
def test_a_gap_gives_a_right_epoch_or_none(start_s, length_s):
    times, samples = recording()
    samples -= samples[:, 1:2] - samples[0, 1]
    kept = (times < EVENT_T + start_s) | (times > EVENT_T + start_s + length_s)
    try:
        cut = epoch(times[kept], samples[kept])
    except EpochRejected:
        return
    assert length_s <= 0.02 or not 0 < start_s < 1.3
    np.testing.assert_allclose(cut, epoch(times, samples), atol=0.7)  # the bump moved by 10 ms


def test_a_wrong_nominal_rate_is_refused():
    with pytest.raises(EpochRejected, match="nominal rate"):
        epoch(*recording(2048 * 1.05))


def test_nan_spoils_its_own_channel_and_only_for_a_while():
    times, samples = recording()
    samples[round(6.3 * 2048) + 1, 1] = np.nan
    samples[100:2000, 0] = np.inf
    cz, pz = epoch(times, samples)
    assert np.isfinite(cz).all()
    assert np.isnan(pz).all()


def test_a_lost_reference_spoils_the_epoch_until_it_is_marked_bad():
    times, samples = recording()
    samples[:, 2] = 262_143.0
    eeg = pipeline()
    eeg.push(times, eeg.microvolts(samples))
    with pytest.raises(EpochRejected, match="reference"):
        eeg.cut(EVENT_T, RESPONSE)
    eeg.mark_bad(["EX1"])
    np.testing.assert_allclose(eeg.cut(EVENT_T, STIMULUS), epoch(*recording()), atol=0.01)


def test_an_epoch_that_has_left_the_history_is_refused_and_later_ones_are_whole():
    eeg, times = pipeline(256), np.arange(100 * 256) / 256
    for part in np.array_split(times, 50):
        eeg.push(part, np.zeros((len(part), 4)))
    for too_old_t in (10.0, 70.0):
        with pytest.raises(EpochRejected):
            eeg.cut(too_old_t, STIMULUS)
    assert eeg.cut(95.0, STIMULUS).shape == (2, 48)
