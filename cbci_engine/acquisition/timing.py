"""Gives an open stream's samples their times, and watches those against their arrival."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.watch import StreamWatch
from cbci_engine.signals.clock import SampleClock

Gap = tuple[float, float]  # the time before it, and its length
_QUIET_S = 1.0


class StreamTiming:
    """`counter` is the column of the device's own count of samples."""

    def __init__(self, rate_hz: float, watch: StreamWatch, counter: int | None) -> None:
        self._clock, self._watch, self._counter = SampleClock(rate_hz), watch, counter
        self._gap_s = 1.5 / rate_hz
        self._untimed: NDArray[Any] | None = None
        self.gaps: list[Gap] = []  # until someone takes them

    def note_arrival(self, chunk: Chunk, now: float) -> None:
        self._watch.see_arrival(float(chunk.times[-1]), now, self._clock.tolerance_s)

    def push(self, chunk: Chunk | None, now: float) -> Chunk | None:
        """The samples whose times are certain by now."""
        if chunk is None:
            return self.flush(now) if now - self._watch.heard_t > _QUIET_S else None
        samples = chunk.samples
        counter = None if self._counter is None else samples[:, self._counter]
        self._untimed = samples if self._untimed is None else np.vstack([self._untimed, samples])
        return self._take(self._clock.push(chunk.times, counter), now)

    def flush(self, now: float) -> Chunk | None:
        return None if self._untimed is None else self._take(self._clock.flush(), now)

    def _take(self, times: NDArray[Any], now: float) -> Chunk | None:
        if self._untimed is None or not len(times):
            return None
        samples, rest = self._untimed[: len(times)], self._untimed[len(times) :]
        self._untimed = rest if len(rest) else None
        gaps = self._watch.see_times(times, now, self._gap_s)
        self.gaps += [gap for gap in gaps if self._clock.is_settled or abs(gap[1] + 0.1) > 0.1]
        return Chunk(times, samples)
