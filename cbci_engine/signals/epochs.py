"""Cutting epochs: an epoch is either right or refused with a reason."""

from dataclasses import dataclass

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.signals.history import History

BASELINE_S = 0.2
MARGIN_S = 0.05  # samples needed on either side of a window, to outlast the stamps' jitter
_JITTER_S = 0.03
_RATE_TOLERANCE = 0.02


class Spoilt(Exception):
    """The signal cannot give this epoch. The message says why, in a few words."""


@dataclass(frozen=True)
class Window:
    start_s: float
    stop_s: float
    subtracts_baseline: bool = True

    def offsets(self, rate_hz: float) -> Floats:
        return np.arange(round(self.start_s * rate_hz), round(self.stop_s * rate_hz)) / rate_hz


STIMULUS = Window(0.0, 1.5)
RESPONSE = Window(-1.0, 0.5)
FLASH = Window(-0.2, 0.8, subtracts_baseline=False)  # in a burst, the baseline is another image
FLASH_RATE_HZ = 64


def steady_stretch(
    history: History, rate_hz: float, start_t: float, stop_t: float
) -> tuple[Floats, Floats]:
    """The times and values that cover a span, provided that no sample in it is missing.

    Amplifiers sample evenly but their stamps jitter, so the times come from a line through the
    stamps of this stretch alone. That needs no settling, follows drift and never smooths a gap.
    """
    last = history.index_after(stop_t + MARGIN_S)
    if last is None:
        raise Spoilt("no signal for this trial")
    first = last - int(np.ceil((stop_t - start_t + 3 * MARGIN_S) * rate_hz))
    if first < 0:
        raise Spoilt("signal began too late")
    stamps = history.times[first : last + 1] - start_t
    index = np.arange(len(stamps)) - (len(stamps) - 1) / 2
    period = index @ stamps / (index @ index)
    times = stamps.mean() + period * index
    # One late chunk does not move the median of its neighbours, but lost samples do.
    length = len(stamps) // 8
    starts = np.linspace(0, len(stamps) - length, 8).astype(int)
    wander = np.ptp(np.sort((stamps - times)[starts[:, None] + np.arange(length)])[:, length // 2])
    if wander > _JITTER_S / 2 or np.abs(np.diff(stamps) - period).max() > 4 * _JITTER_S:
        raise Spoilt("gap in the signal")
    if abs(period * rate_hz - 1) > _RATE_TOLERANCE:
        raise Spoilt("signal is off its nominal rate")
    if times[0] > 0 or times[-1] < stop_t - start_t:
        raise Spoilt("gap in the signal")
    return times + start_t, history.values[first : last + 1]


def resample(times: Floats, values: Floats, at: Floats) -> Floats:
    """Linear interpolation of (samples, channels) at the times `at`."""
    right = np.clip(np.searchsorted(times, at), 1, len(times) - 1)
    share = ((at - times[right - 1]) / (times[right] - times[right - 1]))[:, None]
    return values[right - 1] * (1 - share) + values[right] * share
