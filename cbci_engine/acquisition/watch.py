"""Watches a stream's stamps against their arrival, for gaps and for a clock that is wrong."""

from collections import deque
from statistics import median_high

import numpy as np

from cbci_engine.arrays import Floats

SILENT_AFTER_S = 1.25
_GAP_S = 0.05
_IRREGULAR_GAP_S = 0.5
_SHIFT_S = 0.05
_TOO_OLD_S = 5.0
_RATE_TOLERANCE = 0.02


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
        self.seems_wrong = False  # the clock, even before a whole second has shown it
        self._last_stamp: float | None = None
        self._rates_hz: deque[float] = deque(maxlen=9)
        self._samples, self._counted_from_t = 0, np.nan
        self._second_t, self._least_lag_s = now, np.inf
        self._usual_lag_s: float | None = None
        self._step_s = 0.0  # stamps stepped by this much, and the lag has yet to explain it
        self._gaps = 0
        self._delayed = False
        self._suspect_t = -np.inf
        self._shift_s = _SHIFT_S

    def see(self, times: Floats, now: float) -> list[tuple[float, float]]:
        """For stamps taken at their word. Returns the stamp before each gap, and its length, which
        is negative for a step back.
        """
        gaps = self.see_times(times, now, self._gap_s)
        self.see_arrival(float(times[-1]), now)
        return gaps

    def see_times(self, times: Floats, now: float, gap_s: float) -> list[tuple[float, float]]:
        """As `see`, for the times that a sample clock gave. A longer step than `gap_s` is a gap."""
        before_t = times[0] if self._last_stamp is None else self._last_stamp
        steps = times - np.concatenate(([before_t], times[:-1]))
        gaps = [
            (float(times[at] - steps[at]), float(steps[at]))
            for at in ((steps > gap_s) | (steps < -self._gap_s)).nonzero()[0].tolist()
        ]
        if gaps and not self._step_s:
            self._second_t, self._least_lag_s = now, np.inf  # judge only what came after the step
        self._step_s += sum(length for _, length in gaps)
        self._gaps += len(gaps)
        self._last_stamp = float(times[-1])
        self._samples += len(times)
        return gaps

    def see_arrival(self, stamp_t: float, now: float, jitter_s: float = 0.0) -> None:
        """A chunk has come, whose last sample its sender stamped so."""
        self.heard_t, self._shift_s = now, max(_SHIFT_S, jitter_s)
        self._least_lag_s = min(self._least_lag_s, now - stamp_t)
        if now - self._second_t >= 1.0:
            self._judge_second(now)
        self.seems_wrong = self.clock_error_s is not None or now - stamp_t < -self._shift_s
        if self.seems_wrong or abs(self._step_s) > _SHIFT_S:
            self._suspect_t = now

    def is_silent(self, now: float) -> bool:
        return now - self.heard_t > SILENT_AFTER_S

    def trusted_since(self, start_t: float) -> bool:
        return self._suspect_t < start_t

    @property
    def true_rate_hz(self) -> float | None:
        """The median over recent seconds, so that one gap does not count and constant ones do."""
        return median_high(self._rates_hz) if self._rates_hz else None

    @property
    def is_off_rate(self) -> bool:
        true_hz = self.true_rate_hz if len(self._rates_hz) >= 3 else None
        return bool(true_hz and abs(true_hz - self._rate_hz) > _RATE_TOLERANCE * self._rate_hz)

    def _judge_second(self, now: float) -> None:
        lag_s, before_s, shift_s = float(self._least_lag_s), self.lag_s, self._shift_s
        usual_s = lag_s if self._usual_lag_s is None else self._usual_lag_s
        shifted = abs(lag_s - usual_s) > shift_s
        is_step_of_clock = shifted and self._step_s * (lag_s - usual_s) < 0
        if not is_step_of_clock and self.clock_error_s is None:
            self.lost_samples += max(round(self._step_s * self._rate_hz) - self._gaps, 0)
        if not shifted:
            self._delayed = False
        elif not is_step_of_clock and before_s is not None and lag_s - before_s > shift_s * 0.8:
            self._delayed = self.clock_error_s is None  # late on the way, but stamped rightly
        jumped = is_step_of_clock or (shifted and self.clock_error_s is not None)
        crept_back = lag_s - usual_s > shift_s and not self._delayed
        wrong = jumped or crept_back or not -shift_s < lag_s < _TOO_OLD_S
        self.clock_error_s = (usual_s - lag_s if shifted else -lag_s) if wrong else None
        if not wrong:
            self._usual_lag_s = min(usual_s, lag_s)
        if self._last_stamp is not None and self._samples:
            if (span_s := self._last_stamp - self._counted_from_t) > 0:
                self._rates_hz.append(self._samples / span_s)
            self._samples, self._counted_from_t = 0, self._last_stamp
        self.lag_s, self._step_s, self._gaps = lag_s, 0.0, 0
        self._second_t, self._least_lag_s = now, np.inf
