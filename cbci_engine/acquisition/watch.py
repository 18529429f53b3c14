"""Watches a stream's stamps against their arrival, for gaps and for a clock that is wrong."""

from collections import deque

import numpy as np

from cbci_engine.arrays import Floats

SILENT_AFTER_S = 1.25
_GAP_S = 0.05
_IRREGULAR_GAP_S = 0.5
_SHIFT_S = 0.05
_TOO_OLD_S = 5.0


class StreamWatch:
    """Lost samples and a jumped clock both show as a step in the stamps, but only a jumped clock
    changes how old samples seem on arrival. The least such lag of each second is what is compared,
    since a busy machine only ever adds to it.
    """

    def __init__(self, rate_hz: float, now: float, samples_evenly: bool = True) -> None:
        self._rate_hz = rate_hz
        self._gap_s = (_GAP_S if samples_evenly else _IRREGULAR_GAP_S) + 1 / (rate_hz or 1e9)
        self.heard_t = now
        self.lag_s: float | None = None
        self.lost_samples = 0
        self.clock_error_s: float | None = None
        self._last_stamp: float | None = None
        self._counts: deque[tuple[float, int]] = deque(maxlen=11)
        self._samples = 0
        self._second_t, self._least_lag_s = now, np.inf
        self._usual_lag_s: float | None = None
        self._step_s = 0.0  # stamps stepped by this much, and the lag has yet to explain it
        self._delayed = False
        self._suspect_t = -np.inf

    def see(self, times: Floats, now: float) -> list[tuple[float, float]]:
        """Returns the stamp before each gap, and its length, which is negative for a step back."""
        before_t = times[0] if self._last_stamp is None else self._last_stamp
        steps = times - np.concatenate(([before_t], times[:-1]))
        gaps = [
            (float(times[at] - steps[at]), float(steps[at]))
            for at in (abs(steps) > self._gap_s).nonzero()[0].tolist()
        ]
        if gaps and not self._step_s:
            self._second_t, self._least_lag_s = now, np.inf  # judge only what came after the step
        self._step_s += sum(length for _, length in gaps)
        self._last_stamp, self.heard_t = float(times[-1]), now
        self._samples += len(times)
        self._least_lag_s = min(self._least_lag_s, now - self._last_stamp)
        if now - self._second_t >= 1.0:
            self._judge_second(now)
        stamped_ahead = now - self._last_stamp < -_SHIFT_S
        if self.clock_error_s is not None or stamped_ahead or abs(self._step_s) > _SHIFT_S:
            self._suspect_t = now
        return gaps

    def is_silent(self, now: float) -> bool:
        return now - self.heard_t > SILENT_AFTER_S

    def trusted_since(self, start_t: float) -> bool:
        return self._suspect_t < start_t

    @property
    def true_rate_hz(self) -> float | None:
        if len(self._counts) < 2:
            return None
        (first_t, first), (last_t, last) = self._counts[0], self._counts[-1]
        return (last - first) / (last_t - first_t) if last_t > first_t else None

    def _judge_second(self, now: float) -> None:
        lag_s, before_s = float(self._least_lag_s), self.lag_s
        usual_s = lag_s if self._usual_lag_s is None else self._usual_lag_s
        shifted = abs(lag_s - usual_s) > _SHIFT_S
        if not shifted:
            self._delayed = False
            self.lost_samples += round(max(self._step_s, 0.0) * self._rate_hz)
        elif not self._step_s and before_s is not None and lag_s - before_s > _SHIFT_S * 0.8:
            self._delayed = self.clock_error_s is None  # late on the way, but stamped rightly
        jumped = shifted and (bool(self._step_s) or self.clock_error_s is not None)
        crept_back = lag_s - usual_s > _SHIFT_S and not self._delayed
        wrong = jumped or crept_back or not -_SHIFT_S < lag_s < _TOO_OLD_S
        self.clock_error_s = (usual_s - lag_s if shifted else -lag_s) if wrong else None
        if not wrong:
            self._usual_lag_s = min(usual_s, lag_s)
        if self._step_s:
            self._counts.clear()
        self._counts.append((self._last_stamp or now, self._samples))
        self.lag_s, self._step_s = lag_s, 0.0
        self._second_t, self._least_lag_s = now, np.inf
