"""Stamps against their arrival, in made-up time."""

import time

import numpy as np
import pytest

from cbci_engine.acquisition.foreign_clock import ForeignClock
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.timing import StreamTiming
from cbci_engine.acquisition.watch import StreamWatch
from tests.support import stamps as made

TIMES = np.arange(40 * 250) / 250


def polled(stamps, arrivals_t=None, rate_hz=250):
    """Returns the watch and the gaps after polls 30 times a second."""
    arrivals_t = np.maximum.accumulate(stamps if arrivals_t is None else arrivals_t)
    timing, given = StreamTiming(rate_hz, watch := StreamWatch(rate_hz, 0.0), None), []
    polls_t = np.arange(0, arrivals_t[-1] + 2, 1 / 30)
    parts = np.split(np.arange(len(stamps)), np.searchsorted(arrivals_t, polls_t))
    for now, part in zip(polls_t, parts, strict=False):
        if chunk := Chunk(stamps[part], part[:, None]) if len(part) else None:
            timing.note_arrival(chunk, now)
        given.append(timing.push(chunk, now))
    assert Chunk.joined(list(filter(None, given))).samples[:, 0].tolist() == [*range(len(stamps))]
    return watch, timing.gaps


@pytest.mark.parametrize("stamped", [made.in_bursts, made.on_waking, made.with_stalls])
def test_late_stamps_are_trusted_and_nothing_is_lost(stamped, rng):
    stamps = stamped(TIMES, rng)
    watch, gaps = polled(stamps, np.minimum.accumulate(stamps[::-1])[::-1] + 0.002)
    assert (gaps, watch.lost_samples, watch.is_off_rate) == ([], 0, False)
    assert watch.trusted_since(4) or stamped is made.on_waking


@pytest.mark.parametrize(
    "name", ["muse-fast", "openbci-bursts", "openbci-steady", "unicorn-bluetooth"]
)
def test_real_stamps_are_trusted_throughout(data, name):
    rate_hz, stamps, _ = made.real(data / "stamps" / f"{name}.npz")
    watch, gaps = polled(stamps, rate_hz=rate_hz)
    assert (gaps, watch.trusted_since(3), watch.is_off_rate) == ([], True, False)


def test_a_loss_is_counted_and_a_jump_is_distrusted():
    watch, gaps = polled(np.delete(TIMES, slice(2000, 2125)))
    assert (len(gaps), watch.lost_samples, watch.trusted_since(12)) == (1, 125, True)
    for jump_s in (15, 0.2, -0.2, -15):
        watch, gaps = polled(TIMES + jump_s * (TIMES > 10), TIMES)
        assert (len(gaps), watch.lost_samples, watch.trusted_since(39)) == (1, 0, False)


@pytest.mark.parametrize("stamps", [TIMES / 2, TIMES * 1.1, TIMES[TIMES % 0.5 > 0.05]])
def test_a_wrong_rate_or_constant_loss_shows(stamps):
    assert polled(stamps)[0].is_off_rate


@pytest.mark.parametrize("offset_s", [1.8e9, -86_400, 30])
def test_a_foreign_clock_is_followed_by_arrival_as_it_drifts(offset_s, rng):
    clock, now = ForeignClock(is_local=False), np.arange(0, 600, 0.03)
    stamps = now * 1.0001 + offset_s
    arrivals_t = now + rng.uniform(0, 0.03, len(now))
    ours = [stamp + clock.offset_s(stamp, t) for stamp, t in zip(stamps, arrivals_t, strict=True)]
    assert np.abs(ours - now)[100:].max() < 0.003


def test_unix_time_of_this_computer_keeps_a_markers_own_time_and_a_backlog_is_no_clock(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1.8e9 + 50)
    assert ForeignClock(is_local=True).offset_s(1.8e9 + 49.6, 50) == -1.8e9
    clock = ForeignClock(is_local=True)
    clock.offset_s(40, 50)
    assert [clock.offset_s(50, 50.1), clock.offset_s(65, 50.2)] == [0, 0]
