"""The most recent samples of a signal."""

import numpy as np
from numpy.typing import DTypeLike

from cbci_engine.arrays import Floats


class History:
    """Holds the last `capacity` samples. `times` and `values` are views until the next append."""

    def __init__(self, capacity: int, channels: int, dtype: DTypeLike = np.float32) -> None:
        self._capacity = capacity
        # Twice the room keeps the views contiguous at the cost of one move per filling.
        # Filling it now takes the memory now, and not page by page over the first minutes.
        self._times = np.full(2 * capacity, np.nan)
        self._values = np.full((2 * capacity, channels), np.nan, dtype)
        self._end = 0

    def append(self, times: Floats, values: Floats) -> None:
        times, values = times[-self._capacity :], values[-self._capacity :]
        if self._end + len(times) > len(self._times):
            self._times[: self._capacity] = self.times
            self._values[: self._capacity] = self.values
            self._end = self._capacity
        self._times[self._end : self._end + len(times)] = times
        self._values[self._end : self._end + len(times)] = values
        self._end += len(times)

    def __len__(self) -> int:
        return min(self._end, self._capacity)

    @property
    def times(self) -> Floats:
        return self._times[self._end - len(self) : self._end]

    @property
    def values(self) -> Floats:
        return self._values[self._end - len(self) : self._end]

    def reaches(self, time_t: float) -> bool:
        return bool(self._end and self._times[self._end - 1] >= time_t)

    def index_after(self, time_t: float) -> int | None:
        """Where the stamps last crossed `time_t`. They jitter and jump, so they are not sorted."""
        reached = self.times >= time_t
        crossings = np.flatnonzero(reached[1:] & ~reached[:-1])
        return int(crossings[-1]) + 1 if len(crossings) else None
