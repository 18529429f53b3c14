"""One member's EEG, from the amplifier's samples to epochs."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbci_engine.arrays import Bools, Floats
from cbci_engine.signals import epochs
from cbci_engine.signals.filters import CausalFilter, Decimator, OffsetRemover, butterworth
from cbci_engine.signals.history import History
from cbci_engine.signals.montage import AVERAGE, Montage
from cbci_engine.signals.montage import RAIL_UV as RAIL_UV

LOWPASS_HZ = 40.0
EPOCH_LOWPASS_HZ = {16: 6.0, 32: 14.0, 64: 28.0}
HISTORY_S = 30.0
_WORKING_RATE_HZ = 128.0
_BETA_HZ = (15.0, 24.0)


@dataclass(frozen=True)
class EegEpochs:
    """Microvolts as (kinds, channels, samples): stimulus- and response-locked, or one flash.

    A channel that was lost or railed is NaN throughout.
    """

    labels: tuple[str, ...]
    values: Floats
    reference: str = ""  # as `Montage.reference_name` gives it, where it is known


class EegPipeline:
    """Band-passes and decimates each electrode as it arrives, and references when it is read.

    Filtering and referencing commute. Referencing last lets a reference electrode be marked bad
    without disturbing any filter.
    """

    def __init__(
        self, montage: Montage, rate_hz: float, highpass_hz: float, epoch_rate_hz: int
    ) -> None:
        self.montage = montage
        self._epoch_rate_hz = epoch_rate_hz
        count = len(montage.labels)
        factor = max(1, int(rate_hz // _WORKING_RATE_HZ))
        self.rate_hz = rate_hz / factor
        self._columns = np.array(montage.columns)
        self._scale = np.array(montage.microvolts_per_unit)
        self._level = OffsetRemover(count, montage.rail_uv)
        self._band = CausalFilter(butterworth(rate_hz, highpass_hz, LOWPASS_HZ), count)
        self._decimator = Decimator(factor)
        smooth = butterworth(self.rate_hz, None, EPOCH_LOWPASS_HZ[epoch_rate_hz])
        self._smooth = CausalFilter(smooth, count)
        self._lost_since_kept: Bools | None = None
        self.history = History(int(HISTORY_S * self.rate_hz), count)
        self._vertex = History(int(HISTORY_S * self.rate_hz), 1)
        self._vertex_at = montage.scalp.index("Cz") if "Cz" in montage.scalp else 0
        self.mark_bad(())

    def mark_bad(self, labels: Iterable[str]) -> None:
        bad = set(labels)
        usable = [at for at in self.montage.reference if self.montage.labels[at] not in bad]
        scalp = [at for at, label in enumerate(self.montage.scalp) if label not in bad]
        all_bad = bool(self.montage.reference) and not usable
        self._reference = scalp if all_bad else usable
        self._is_average = all_bad or self.montage.is_average_referenced
        self.reference = AVERAGE if all_bad else self.montage.reference_name

    def microvolts(self, samples: Floats) -> Floats:
        """This member's electrodes out of the stream's samples, unreferenced."""
        return samples[:, self._columns] * self._scale

    def push(self, times: Floats, microvolts: Floats) -> tuple[Floats, Floats]:
        """Takes what `microvolts` gives; returns times and scalp traces for display."""
        levelled, lost = self._level(microvolts)
        keep = self._decimator.keep(len(times))
        band = self._band(levelled)[keep]
        smooth = self._smooth(band)
        if lost is not None or self._lost_since_kept is not None:
            rejected = self._carry_losses(
                np.zeros(levelled.shape, bool) if lost is None else lost, keep
            )
            band, smooth = np.where(rejected, np.nan, band), np.where(rejected, np.nan, smooth)
        times, traces = times[keep], self._referenced(band)
        self.history.append(times, smooth)
        self._vertex.append(times, traces[:, self._vertex_at, None])
        return times, traces

    def cut(
        self, event_t: float, window: epochs.Window, margin_s: float = epochs.MARGIN_S
    ) -> Floats:
        """(channels, samples) around an event, less the mean of the 200 ms before the window."""
        offsets, lead = window.offsets_with_baseline(self._epoch_rate_hz)
        times, values = self._stretch(event_t, offsets, window.stop_s + margin_s)
        epoch = epochs.resample(times, values, event_t + offsets)
        if np.isnan(values.min()):
            lost = np.isnan(values.sum(axis=0))
            if lost[self._reference].any() and not self._is_average:
                raise epochs.EpochRejected("reference electrode lost")
            epoch[:, lost] = np.nan
        epoch = self._referenced(epoch)
        if lead:
            epoch = epoch[lead:] - epoch[:lead].sum(axis=0) / lead
        return epoch.T.astype(np.float32)

    def confirm(self, event_t: float, window: epochs.Window) -> None:
        """For an epoch cut with no margin: a gap at its very end shows only in what follows."""
        offsets, _ = window.offsets_with_baseline(self._epoch_rate_hz)
        self._stretch(event_t, offsets, window.stop_s + epochs.MARGIN_S)

    def beta_log_power(self, onset_t: float) -> float:
        """At Cz, or the first electrode, over the stimulus epoch and before its low-pass."""
        stop_t = onset_t + epochs.STIMULUS.stop_s
        values = epochs.steady_stretch(self._vertex, self.rate_hz, onset_t, stop_t)[1][:, 0]
        # Welch's method, written out: scipy's takes a fifth of the time that weighing a vote does.
        length = int(self.rate_hz / 2)
        segments = sliding_window_view(values, length)[:: length - length // 2]
        taper = np.hanning(length + 1)[:-1]
        spectra = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * taper)
        density = 2 * (np.abs(spectra) ** 2).mean(axis=0) / (self.rate_hz * taper @ taper)
        hz = np.fft.rfftfreq(length, 1 / self.rate_hz)
        return float(np.log(density[(hz >= _BETA_HZ[0]) & (hz <= _BETA_HZ[1])].sum() + 1e-12))

    def cut_flash(self, onset_t: float) -> EegEpochs:
        return EegEpochs(self.montage.scalp, self.cut(onset_t, epochs.FLASH)[None], self.reference)

    def _stretch(self, event_t: float, offsets: Floats, reach_s: float) -> tuple[Floats, Floats]:
        span_t = (event_t + offsets[0], event_t + offsets[-1])
        return epochs.steady_stretch(self.history, self.rate_hz, *span_t, reach_s - offsets[-1])

    def _referenced(self, values: Floats) -> Floats:
        scalp = values[:, : self.montage.scalp_count]
        if not self._reference:
            return scalp
        reference = values[:, self._reference]
        if np.isfinite(total := reference.sum(axis=1, keepdims=True)).all():
            return scalp - total / len(self._reference)
        present = np.maximum(np.isfinite(reference).sum(axis=1, keepdims=True), 1)
        return scalp - np.nansum(reference, axis=1, keepdims=True) / present

    def _carry_losses(self, lost: Bools, keep: slice) -> Bools:
        """Marks each kept sample where any sample since the one kept before it was lost."""
        running = np.cumsum(lost, axis=0)
        if self._lost_since_kept is not None:
            running += self._lost_since_kept
        counts = np.vstack([np.zeros_like(running[:1]), running[keep], running[-1:]])
        changed = np.diff(counts, axis=0) > 0
        self._lost_since_kept = changed[-1] if changed[-1].any() else None
        return changed[:-1]
