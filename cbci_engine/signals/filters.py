"""Filters that run sample by sample. Arrays are (samples, channels)."""

import numpy as np
from scipy import signal

from cbci_engine.arrays import Bools, Floats


def butterworth(rate_hz: float, highpass_hz: float | None, lowpass_hz: float) -> Floats:
    """Second-order high-pass, fourth-order low-pass, as second-order sections."""
    sections = [signal.butter(4, min(lowpass_hz, 0.45 * rate_hz), fs=rate_hz, output="sos")]
    if highpass_hz:
        sections.insert(0, signal.butter(2, highpass_hz, "highpass", fs=rate_hz, output="sos"))
    return np.vstack(sections)


class CausalFilter:
    def __init__(self, sections: Floats, channels: int) -> None:
        self._sections = sections
        self._state = np.zeros((len(sections), 2, channels))

    def __call__(self, samples: Floats) -> Floats:
        if not len(samples):
            return samples
        filtered, self._state = signal.sosfilt(self._sections, samples, axis=0, zi=self._state)
        return filtered


class OffsetRemover:
    """Readies samples for a filter, which a DC offset would ring and one NaN would ruin for good.

    Each channel starts from zero at its first finite value, and holds its level over lost samples.
    A sample beyond `limit` counts as lost.
    """

    def __init__(self, channels: int, limit: float) -> None:
        self._limit, self._columns = limit, np.arange(channels)
        self._origin, self._has_origin = np.full(channels, np.nan), False
        self._last = np.zeros(channels)

    def __call__(self, samples: Floats) -> tuple[Floats, Bools | None]:
        """The levelled samples, and which of them were lost, if any was."""
        is_whole = -self._limit <= samples.min() and samples.max() <= self._limit
        lost = None if is_whole else ~(np.abs(samples) <= self._limit)
        if not self._has_origin:
            first = (
                samples[0]
                if lost is None
                else np.where(lost, np.nan, samples)[lost.argmin(axis=0), self._columns]
            )
            self._origin = np.where(np.isnan(self._origin), first, self._origin)
            self._has_origin = not np.isnan(self._origin).any()
        levelled = samples - self._origin
        if lost is not None:
            rows = np.where(lost, 0, np.arange(1, len(samples) + 1)[:, None])
            levelled = np.vstack([self._last, levelled])[np.maximum.accumulate(rows), self._columns]
        self._last = levelled[-1].copy()
        return levelled, lost


class Decimator:
    """Keeps every `factor`-th sample, counted from the first that it ever saw."""

    def __init__(self, factor: int) -> None:
        self._factor = factor
        self._seen = 0

    def keep(self, count: int) -> slice:
        first = -self._seen % self._factor
        self._seen += count
        return slice(first, None, self._factor)
