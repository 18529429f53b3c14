"""Stamps on a clock of the sender's own, such as Unix time or a device's, brought onto ours."""

import time
from collections import deque

_OWN_LAGS_S = (-1.0, 5.0)
_OWN_MARKER_LAGS_S = (-60.0, 60.0)  # a marker may be dated well back, or ahead
_UNIX_LAGS_S = (-0.25, 1.0)
_SECONDS_KEPT = 10


class ForeignClock:
    """A stream whose first stamp is far from now is timed by its quickest recent arrivals.

    Unix time from this same computer needs no such estimate.
    """

    def __init__(self, is_local: bool, is_sparse: bool = False) -> None:
        self._own_lags_s = _OWN_MARKER_LAGS_S if is_sparse else _OWN_LAGS_S
        self._is_local = is_local
        self._least_lags_s: deque[float] = deque(maxlen=_SECONDS_KEPT)
        self._second_t = float("-inf")
        self.is_foreign: bool | None = None

    def offset_s(self, stamp: float, now: float) -> float:
        """What to add to the stamps of a chunk that has just come, and ends with `stamp`."""
        if self.is_foreign is False:
            return 0.0
        lag_s = now - stamp
        least_s, most_s = self._own_lags_s
        if least_s < lag_s < most_s and (self.is_foreign is None or lag_s < 0.5):
            self.is_foreign = False  # or else the first samples were only a backlog
            return 0.0
        self.is_foreign = True
        if now - self._second_t >= 1.0:
            self._second_t = now
            self._least_lags_s.append(lag_s)
        self._least_lags_s[-1] = min(self._least_lags_s[-1], lag_s)
        least_s, unix_s = min(self._least_lags_s), now - time.time()
        is_unix = self._is_local and _UNIX_LAGS_S[0] < least_s - unix_s < _UNIX_LAGS_S[1]
        return unix_s if is_unix else least_s
