"""Cutting epochs: an epoch is either right or refused with a reason."""

import math
from dataclasses import dataclass

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.signals.history import History

BASELINE_S = 0.2
MARGIN_S = 0.05  # samples needed on either side of a window, to outlast the stamps' jitter
_JITTER_S = 0.03
_RATE_TOLERANCE = 0.02


class EpochRejected(Exception):
    """The signal cannot give this epoch. The message says why, in a few words."""


@dataclass(frozen=True)
class Window:
    start_s: float
    stop_s: float
    subtracts_baseline: bool = True

    def needed_t(self, event_t: float) -> float:
        """The stamp that a signal must reach for this window around an event."""
        return event_t + self.stop_s + MARGIN_S

    def offsets(self, rate_hz: float) -> Floats:
        return np.arange(round(self.start_s * rate_hz), round(self.stop_s * rate_hz)) / rate_hz

    def offsets_with_baseline(self, rate_hz: float) -> tuple[Floats, int]:
        """The baseline's offsets come first; the number says how many they are."""
        lead = int(BASELINE_S * rate_hz) * self.subtracts_baseline
        baseline = self.start_s + np.arange(-lead, 0) / rate_hz
        return np.concatenate([baseline, self.offsets(rate_hz)]), lead


STIMULUS = Window(0.0, 1.5)
RESPONSE = Window(-1.0, 0.5)
FLASH = Window(-0.2, 0.8, subtracts_baseline=False)  # in a burst, the baseline is another image
FLASH_RATE_HZ = 64


def steady_stretch(
    history: History, rate_hz: float, start_t: float, stop_t: float, margin_s: float = MARGIN_S
) -> tuple[Floats, Floats]:
    """The times and values that cover a span, provided that no sample in it is missing.

    Amplifiers sample evenly but their stamps jitter, so the times come from a line through the
    stamps of this stretch alone. That needs no settling, follows drift and never smooths a gap.
    """
    last = history.index_after(stop_t + margin_s)
    if last is None:
        raise EpochRejected("no signal for this trial")
    first = last - math.ceil((stop_t - start_t + margin_s + 2 * MARGIN_S) * rate_hz)
    if first < 0:
        raise EpochRejected("signal began too late")
    stamps = history.times[first : last + 1] - start_t
    index = np.arange(len(stamps)) - (len(stamps) - 1) / 2
    period = index @ stamps / (index @ index)
    times = stamps.sum() / len(stamps) + period * index
    if _holds_a_gap(stamps - times):
        raise EpochRejected("gap in the signal")
    if abs(period * rate_hz - 1) > _RATE_TOLERANCE:
        raise EpochRejected("signal is off its nominal rate")
    if times[0] > 0 or times[-1] < stop_t - start_t:
        raise EpochRejected("gap in the signal")
    return times + start_t, history.values[first : last + 1]


def _holds_a_gap(errors_s: Floats) -> bool:
    """One late chunk does not move the median of its neighbours, but lost samples do."""
    if errors_s.max() - errors_s.min() <= _JITTER_S / 2:
        return False
    length = len(errors_s) // 8
    starts = np.linspace(0, len(errors_s) - length, 8).astype(int)
    wander = np.ptp(np.sort(errors_s[starts[:, None] + np.arange(length)])[:, length // 2])
    return bool(wander > _JITTER_S / 2 or np.abs(np.diff(errors_s)).max() > 4 * _JITTER_S)


def resample(times: Floats, values: Floats, at: Floats) -> Floats:
    """Linear interpolation of (samples, channels) at the times `at`."""
    left = times[1:-1].searchsorted(at)
    share = ((at - times[left]) / (times[left + 1] - times[left]))[:, None]
    return values[left] * (1 - share) + values[left + 1] * share
