"""The time of each sample of an evenly sampled stream, from stamps that may be late.

An amplifier samples evenly, but many connectors stamp a sample when it reaches them. So the count
of samples is taken as time, along a line under the stamps, which can be late but hardly early.
Late samples catch up with that line. Lost ones leave a lasting step.
"""

from collections import deque
from statistics import median

import numpy as np

from cbci_engine.arrays import Floats

SMALLEST_STEP_S = 0.02
_LARGEST_TOLERANCE_S = 0.35
_TOLERATED_JITTERS = 3.0
_BLOCK_S = 1.0
_FLOOR_BLOCKS, _JITTER_BLOCKS, _RATE_BLOCKS = 10, 30, 90
_SETTLING_BLOCKS = 3
_SLEW_S = 0.005  # in a block
_DOUBT_STEP_S, _DOUBT_STEPS = 0.4, 12
_COUNTS_TO_TRUST = 32


class SampleClock:
    """Causal, and the same for any chunk size. A time that it has given is final.

    Samples that are further from the line than the stream's own jitter explains are held back
    until they catch up or prove to be a step, which takes 0.8 s. A smaller step is taken after
    ten seconds.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = self._nominal_s = 1 / rate_hz
        self._block_length = max(2, round(_BLOCK_S * rate_hz))
        self._doubt_length = max(2, round(_DOUBT_STEP_S * rate_hz))
        self._counter = _Counter()
        self._anchor: tuple[float, float] | None = None  # a count, and its time
        self._held = np.empty((2, 0))  # counts and stamps
        self._block: list[Floats] = []  # counts, stamps and lateness
        self._room, self._last_late_s = self._block_length, 0.0
        self._floors: deque[tuple[float, float]] = deque(maxlen=_RATE_BLOCKS)
        self._fresh_floors = 0  # how many of the latest set the line's height
        self._jitters: deque[float] = deque(maxlen=_JITTER_BLOCKS)
        self.tolerance_s = max(SMALLEST_STEP_S, 1.5 * self._nominal_s)

    @property
    def is_settled(self) -> bool:
        """Until then, a step back only shows that the first stamp was late."""
        return len(self._jitters) > _SETTLING_BLOCKS

    def push(self, stamps: Floats, counter: Floats | None = None) -> Floats:
        """The times of the oldest samples that had none. `counter` is the device's own count."""
        fresh = np.array([self._counter.counts(len(stamps), counter), stamps])
        self._held = np.hstack([self._held, fresh]) if self._held.size else fresh
        return self._release(is_end=False)

    def flush(self) -> Floats:
        """The times of all that is held back, for when nothing follows."""
        return self._release(is_end=True)

    def _release(self, is_end: bool) -> Floats:
        released = []
        while self._held.size:
            self._anchor = self._anchor or (self._held[0, 0], self._held[1, 0])
            counts, stamps = self._held[:, : self._room]
            times = self._times(counts)
            is_off = np.abs(stamps - times) > self.tolerance_s
            length = first if is_off[first := int(is_off.argmax())] else len(times)
            if not length:
                if not (length := min(self._resolve_doubt(is_end), len(times))):
                    break
                times = self._times(counts)
            released.append(times[:length])
            self._block.append(np.array([counts, stamps, stamps - times])[:, :length])
            self._last_late_s = stamps[length - 1] - times[length - 1]
            self._held, self._room = self._held[:, length:], self._room - length
            if not self._room:
                self._refit()
        return released[0] if len(released) == 1 else np.concatenate([np.empty(0), *released])

    def _times(self, counts: Floats) -> Floats:
        assert self._anchor
        return self._anchor[1] + (counts - self._anchor[0]) * self._period_s

    def _resolve_doubt(self, is_end: bool) -> int:
        """How many held samples can go, once any step is taken. The first is off the line."""
        step = self._doubt_length
        counts, stamps = self._held[:, : _DOUBT_STEPS * step]
        late_s = stamps - self._times(counts)
        for stop in range(2 * step, (_DOUBT_STEPS + 1) * step, step):
            if (is_back := np.abs(late_s[:stop]) <= self.tolerance_s).any():
                return int(is_back.argmax())
            if stop > len(late_s) and not is_end:
                return 0
            if stop >= len(late_s) and is_end:
                break
            gain_s = late_s[: stop - step].min() - late_s[stop - step : stop].min()
            if late_s[0] < 0 or gain_s < self.tolerance_s / 4:
                break  # they are not catching up
        has_crept = abs(late_s[0] - self._last_late_s) < self.tolerance_s / 4
        self._step(float(late_s[:stop].min()), has_crept)
        return int(late_s[:stop].argmin()) + 1 if late_s[0] > 0 else 1

    def _step(self, step_s: float, has_crept: bool) -> None:
        """Stamps that creep off the line show a wrong rate, which the floors must keep showing."""
        assert self._anchor
        self._anchor = (self._anchor[0], self._anchor[1] + step_s)
        if has_crept:
            self._fresh_floors = 0
            return
        self._floors = deque(((n, t + step_s) for n, t in self._floors), maxlen=_RATE_BLOCKS)
        for part in self._block:
            part[1] += step_s

    def _refit(self) -> None:
        counts, stamps, late_s = np.concatenate(self._block, axis=1)
        self._block, self._room = [], self._block_length
        self._jitters.append(float(late_s.max() - late_s.min()))
        jitter_s = min(median(self._jitters), _LARGEST_TOLERANCE_S / _TOLERATED_JITTERS)
        least_s = max(SMALLEST_STEP_S, 1.5 * self._nominal_s)
        self.tolerance_s = max(least_s, _TOLERATED_JITTERS * jitter_s)
        if self._counter.is_trusted:  # it shows the losses, so lateness need not be taken for one
            self.tolerance_s = _LARGEST_TOLERANCE_S
        end, end_t = counts[-1], float(self._times(counts[-1]))
        if (is_near := np.abs(late_s) <= self.tolerance_s).any():
            at = int(np.where(is_near, late_s, np.inf).argmin())
            self._floors.append((counts[at], stamps[at]))
            self._fresh_floors = min(self._fresh_floors + 1, _FLOOR_BLOCKS)
        if not self._fresh_floors:
            return
        floor_counts, floors_s = (np.array(self._floors) - (end, end_t)).T
        period_s = _tightest_period(floor_counts, floors_s, self._nominal_s)
        error_s = float((floors_s - period_s * floor_counts)[-self._fresh_floors :].min())
        if abs(error_s) > (max(least_s, jitter_s) if self.is_settled else least_s):
            self._anchor, self._period_s = (end, end_t + error_s), period_s
        else:
            slew_s = min(max(error_s, -_SLEW_S), _SLEW_S) / self._block_length
            self._anchor, self._period_s = (end, end_t), period_s + slew_s


def _tightest_period(counts: Floats, times: Floats, nominal_s: float) -> float:
    """The slope of the line under all points that the most of them touch.

    A least-squares line would follow a spell of lateness. It takes a few points to outweigh the
    nominal rate.
    """
    lag = max(1, len(counts) // 4)
    periods = np.append((times[lag:] - times[:-lag]) / (counts[lag:] - counts[:-lag]), nominal_s)
    above_s = times - periods[:, None] * counts
    above_s -= above_s.min(axis=1, keepdims=True)
    cost = np.log1p(above_s / 0.002).sum(axis=1) + 2 * np.log1p(
        abs(periods / nominal_s - 1) / 0.002
    )
    return float(periods[cost.argmin()])


class _Counter:
    """Counts samples, with those that a device's counter shows to be lost. It may wrap around."""

    def __init__(self) -> None:
        self.is_trusted = False
        self._count, self._last, self._run = 0.0, np.nan, 0
        self._oddities = 0
        self._lowest, self._highest = np.inf, -np.inf

    def counts(self, length: int, counter: Floats | None) -> Floats:
        counts = np.arange(self._count + 1, self._count + 1 + length)
        if counter is not None and length:
            values = np.append(self._last, counter)
            start = 0
            for at in [*np.flatnonzero(np.diff(values) != 1).tolist(), length]:
                self._run += at - start
                if self._run >= _COUNTS_TO_TRUST:
                    self.is_trusted, self._oddities = True, 0
                if at < length:
                    counts[at:] += self._lost_between(values[at], values[at + 1])
                    self._run, start = 0, at + 1
            self._last = values[-1]
        self._count = float(counts[-1]) if length else self._count
        return counts

    def _lost_between(self, before: float, after: float) -> float:
        self._oddities = 0 if self._run > 3 else self._oddities + 1
        self.is_trusted &= self._oddities < 8
        if after < before:
            self._lowest, self._highest = min(self._lowest, after), max(self._highest, before)
        lost = (
            self._highest - before + after - self._lowest if after < before else after - before - 1
        )
        # A larger loss shows in the stamps, and a glitch of the counter must not pass for one.
        return lost if self.is_trusted and 0 < lost <= 256 else 0.0
