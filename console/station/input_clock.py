"""When a key or button was pressed, even if the station was busy just then."""

import sys
from collections import deque

_EVENTS_KEPT = 64
_TICK_S = 0.016 if sys.platform == "win32" else 0.001  # of the window system's stamps


class InputClock:
    """The window system stamps each event on a clock of its own, in milliseconds. The events
    that were handled soonest show how that clock relates to LSL's.
    """

    def __init__(self, tick_s: float = _TICK_S) -> None:
        self._tick_s = tick_s
        self._lags_s: deque[float] = deque(maxlen=_EVENTS_KEPT)
        self._turns_t: deque[float] = deque(maxlen=3)

    def note_turn(self, now: float) -> None:
        """The event loop is running. No event waits through several of its turns."""
        self._turns_t.append(now)

    def time_of(self, stamp_ms: int, now: float) -> float:
        if not (stamp_ms and self._turns_t):
            return now
        lag_s, longest_wait_s = now - stamp_ms / 1000, now - self._turns_t[0]
        waited_s = lag_s - min(self._lags_s, default=lag_s)
        if waited_s > longest_wait_s + 2 * self._tick_s:  # that clock has wrapped, or is no clock
            self._lags_s.clear()
            waited_s = 0.0
        self._lags_s.append(lag_s)
        # Within one tick of the stamps, the time of handling is the finer measure.
        return now - (waited_s - self._tick_s / 2) * (waited_s > self._tick_s)
