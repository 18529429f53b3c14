import numpy as np
import pytest

from cbci_engine.signals.clock import SampleClock
from tests.support import stamps as made

RATE_HZ = 250
TIMES = 100 + np.arange(60 * RATE_HZ) / RATE_HZ
KINDS = [made.even, made.in_bursts, made.on_waking, made.with_stalls]


def clocked(stamps, cuts=(), counter=None, rate_hz=RATE_HZ):
    clock, parts = SampleClock(rate_hz), np.split(np.arange(len(stamps)), cuts)
    times = [clock.push(stamps[p], None if counter is None else counter[p]) for p in parts]
    return np.concatenate([*times, clock.flush()])


def gaps_in(times, rate_hz=RATE_HZ):
    """After the first seconds, as the sample before each and its length."""
    steps = np.diff(times) - 1 / rate_hz
    return [(at, steps[at]) for at in np.flatnonzero(abs(steps) > 0.003) if at > 3 * rate_hz]


@pytest.mark.parametrize("stamped", KINDS)
@pytest.mark.parametrize("speed", [1, 1.004, 0.985])
def test_late_samples_catch_up_whatever_the_true_rate(stamped, speed, rng):
    times = clocked(stamped(truth := TIMES / speed, rng))
    assert not gaps_in(times)
    assert np.abs(times - truth)[15 * RATE_HZ :].max() < 0.01


@pytest.mark.parametrize("stamped", KINDS)
def test_times_depend_neither_on_chunk_size_nor_on_later_samples(stamped, rng):
    stamps = np.delete(stamped(TIMES, rng), slice(4000, 4125))
    whole, cuts = clocked(stamps), np.unique(rng.integers(1, len(stamps), 2000))
    np.testing.assert_array_equal(clocked(stamps, cuts), whole)
    early = SampleClock(RATE_HZ).push(stamps[:5000])
    assert len(early) > 4900
    np.testing.assert_array_equal(early, whole[: len(early)])


@pytest.mark.parametrize(
    ("stamped", "lost_s"), [*((kind, 0.5) for kind in KINDS), (made.even, 0.03), (made.even, 30)]
)
def test_lost_samples_leave_a_step_where_they_were(stamped, lost_s, rng):
    stamps = np.delete(stamped(TIMES, rng), slice(4000, 4000 + int(lost_s * RATE_HZ)))
    assert gaps_in(clocked(stamps)) == [(3999, pytest.approx(lost_s, abs=0.01))]


@pytest.mark.parametrize("jump_s", [15, -15, -0.2])
def test_a_jump_is_one_step(jump_s):
    assert gaps_in(clocked(TIMES + jump_s * (TIMES >= 120))) == [(4999, pytest.approx(jump_s))]


def test_a_loss_within_the_jitter_is_found_in_the_end(rng):
    truth = np.delete(TIMES, slice(4000, 4050))
    times = clocked(np.delete(made.in_bursts(TIMES, rng), slice(4000, 4050)))
    assert np.abs(times - truth)[4000 + 12 * RATE_HZ :].max() < 0.01
    assert gaps_in(times)


@pytest.mark.parametrize("wraps_at", [128, 10**6])
def test_a_counter_shows_even_a_small_loss_at_once(wraps_at, rng):
    lost = [*range(4000, 4010), *range(7675, 7690)]  # the second spans a wrap
    counter = np.delete(np.arange(len(TIMES)) % wraps_at, lost).astype("f4")
    times = clocked(np.delete(made.in_bursts(TIMES, rng), lost), np.arange(7, 14000, 7), counter)
    assert [(at, round(length_s * RATE_HZ)) for at, length_s in gaps_in(times)] == [
        (3999, 10),
        (7664, 15),
    ]


def test_a_channel_that_counts_nothing_is_ignored(rng):
    for counter in (np.zeros(len(TIMES)), rng.integers(99, size=len(TIMES)), TIMES * np.nan):
        np.testing.assert_allclose(clocked(TIMES, counter=counter), TIMES, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["muse-fast", "openbci-bursts", "openbci-steady", "unicorn-bluetooth"]
)
def test_real_stamps_show_no_gap_but_a_planted_one(data, name):
    rate_hz, stamps, line = made.real(data / "stamps" / f"{name}.npz")
    times = clocked(stamps, rate_hz=rate_hz)
    assert not gaps_in(times, rate_hz)
    assert np.std(times - line) < 0.01
    for at in range(2000, 28000, 3000):
        cut = clocked(np.delete(stamps, slice(at, at + int(rate_hz / 2))), rate_hz=rate_hz)
        assert gaps_in(cut, rate_hz)[0] == (at - 1, pytest.approx(0.5, abs=0.15))
