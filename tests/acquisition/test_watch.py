import numpy as np
import pytest

from cbci_engine.acquisition.watch import StreamWatch


def watched(stamp=lambda t: t, arrival=lambda t: t, lost=lambda t: False, seconds=20):
    """Feeds chunks of ten samples, and returns the watch with the gaps it saw."""
    watch, gaps, rng = StreamWatch(500, 0.0), [], np.random.default_rng(0)
    for times in (np.arange(seconds * 500) / 500).reshape(-1, 10):
        if not lost(times[-1]):
            gaps += watch.see(stamp(times), arrival(times[-1]) + rng.exponential(0.01))
    return watch, gaps


def test_a_healthy_stream_is_trusted_with_its_true_rate():
    watch, gaps = watched()
    assert (gaps, watch.lost_samples, watch.trusted_since(0)) == ([], 0, True)
    assert watch.true_rate_hz == pytest.approx(500)


def test_lost_samples_are_counted_and_the_clock_stays_trusted():
    watch, gaps = watched(lost=lambda t: 5 < t < 5.5)
    assert [round(length, 2) for _, length in gaps] == [0.5]
    assert watch.lost_samples == pytest.approx(250, abs=2)
    assert (watch.trusted_since(4), watch.trusted_since(7)) == (False, True)


@pytest.mark.parametrize("jump_s", [15, 0.2, -0.2, -15])
def test_a_jumped_clock_is_distrusted_until_it_is_right_again(jump_s):
    watch, gaps = watched(stamp=lambda t: t + jump_s * (t > 5))
    assert (len(gaps), watch.lost_samples, watch.trusted_since(19)) == (1, 0, False)
    assert watch.clock_error_s == pytest.approx(jump_s, abs=0.02)
    assert watched(stamp=lambda t: t + jump_s * ((t > 5) & (t < 9)))[0].trusted_since(12)


def test_samples_that_are_late_but_rightly_stamped_stay_trusted():
    assert watched(arrival=lambda t: t + 0.3 * (t > 5))[0].trusted_since(0)
    assert watched(arrival=lambda t: t + 0.3)[0].trusted_since(0)


@pytest.mark.parametrize("error", [0.005, -0.005])
def test_stamps_that_creep_away_from_the_clock_are_caught(error):
    assert not watched(stamp=lambda t: t * (1 + error))[0].trusted_since(19)
