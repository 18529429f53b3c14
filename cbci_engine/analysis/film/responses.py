"""Brain responses to a film's cuts (Matran-Fernandez 2017, chapter 7)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

from cbci_engine.arrays import Floats
from cbci_engine.events import Cut, Record
from cbci_engine.signals.epochs import Window

AROUND_CUT = Window(-1.2, 1.0, subtracts_baseline=False)
Spectra = NDArray[np.complex128]

RATE_HZ = 64
HIGHPASS_HZ = 0.03  # run causally, the thesis's 0.15 Hz would take a fifth off so slow a wave
TIMES_S = AROUND_CUT.offsets(RATE_HZ)
BANDS_HZ = ((4, 8), (8, 10), (10, 14), (14, 18), (18, 26))
POWER_WINDOWS_S = ((0.0, 0.1), (0.2, 0.3), (0.4, 0.5))
_REJECT_UV = 200.0


@dataclass(frozen=True)
class CutEpoch:
    member: str
    clip: str
    cut: Cut
    values: Floats  # (channels, samples) over TIMES_S, blinks removed


class Estimate(Record, frozen=True):
    microvolts: float
    margin: float | None  # half of a 95% interval over cuts
    cuts: int


class CutResponse(Record, frozen=True):
    clip: str
    frame: int
    time_s: float
    viewers: int
    negativity_uv: float


class Correlation(Record, frozen=True):
    against: str
    rho: float
    p: float  # Bonferroni-corrected over the rows


class BandResult(Record, frozen=True):
    band_hz: tuple[int, int]
    power_change_percent: tuple[float, ...]  # in each of POWER_WINDOWS_S
    coherence: tuple[float, float, float]  # before, after, and with trials shuffled


def between(start_s: float, stop_s: float) -> slice:
    return slice(*np.searchsorted(TIMES_S, [start_s - 1e-9, stop_s]))


def is_usable(epoch: CutEpoch) -> bool:
    """No other cut within a second on either side, lest its wave carry over; and no artefact."""
    after = epoch.values[:, between(-0.2, 1.0)]
    swing = np.abs(after - after[:, :12].mean(axis=1, keepdims=True)).max()
    return min(epoch.cut.shot_before_s, epoch.cut.shot_after_s) >= 1.0 and bool(swing <= _REJECT_UV)


def negativity(wave: Floats, cut_s: float = 0.0) -> float:
    """The median over all electrodes and 380 to 420 ms, against the 200 ms before."""
    baseline = wave[:, between(cut_s - 0.2, cut_s)].mean(axis=1, keepdims=True)
    return float(np.median(wave[:, between(cut_s + 0.38, cut_s + 0.42)] - baseline))


def by_cut(epochs: Sequence[CutEpoch]) -> list[tuple[str, Cut, int, Floats]]:
    """Each cut with its number of viewers, and their mean."""
    groups = defaultdict(list)
    for epoch in epochs:
        groups[epoch.clip, epoch.cut].append(epoch.values)
    return [(clip, cut, len(own), np.mean(own, axis=0)) for (clip, cut), own in groups.items()]


def estimate(values: Sequence[float]) -> Estimate | None:
    if not values:
        return None
    margin = (
        float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)) if len(values) > 1 else None
    )
    return Estimate(float(np.mean(values)), margin, len(values))


def correlations(cuts: Sequence[Cut], sizes_uv: Sequence[float]) -> tuple[Correlation, ...]:
    measures = {
        "shot before": [cut.shot_before_s for cut in cuts],
        "shot after": [cut.shot_after_s for cut in cuts],
    }
    for name in ("luminance", "motion"):
        before, after = (
            np.array([getattr(c, f"{name}_{side}") for c in cuts]) for side in ("before", "after")
        )
        measures |= {
            f"{name} before": [*before],
            f"{name} after": [*after],
            f"{name} change": [*(after - before)],
        }
    varied = {name: own for name, own in measures.items() if len(own) >= 5 and np.ptp(own)}
    tests = {name: stats.spearmanr(own, sizes_uv) for name, own in varied.items()}
    return tuple(
        Correlation(n, float(t.statistic), min(1.0, float(t.pvalue) * len(tests)))
        for n, t in tests.items()
    )


def band_results(epochs: Sequence[CutEpoch]) -> tuple[BandResult, ...]:
    """Worked out for each viewer, and then averaged."""
    members = [
        np.array([e.values for e in epochs if e.member == m]) for m in {e.member for e in epochs}
    ]
    members = [own for own in members if len(own) >= 5]
    return tuple(
        BandResult(
            band,
            tuple(np.mean([power_change(own, band) for own in members], axis=0).tolist()),
            tuple(np.mean([coherence(own, band) for own in members], axis=0).tolist()),
        )
        for band in (BANDS_HZ if members else ())
    )


def power_change(X: Floats, band_hz: tuple[int, int]) -> list[float]:
    """The variance across trials, in percent above that of the 300 ms before the cut."""
    sections = signal.butter(4, band_hz, "bandpass", fs=RATE_HZ, output="sos")
    power = signal.sosfiltfilt(sections, X).var(axis=0, ddof=1).mean(axis=0)
    reference = power[between(-0.3, 0.0)].mean()
    return [
        float(100 * (power[between(*window)].mean() / reference - 1)) for window in POWER_WINDOWS_S
    ]


def coherence(X: Floats, band_hz: tuple[int, int]) -> list[float]:
    """The mean over electrode pairs, before and after the cut, and what unrelated trials give."""

    def spectra(start_s: float) -> Spectra:
        second = signal.detrend(X[..., between(start_s, start_s + 1)]) * np.hanning(RATE_HZ)
        return np.fft.rfft(second)[..., band_hz[0] : band_hz[1]].transpose(2, 1, 0)

    def mean_coherence(a: Spectra, b: Spectra) -> float:
        power = np.maximum((np.abs(a) ** 2).sum(axis=-1), 1e-12)
        pairs = np.abs(a @ b.conj().swapaxes(1, 2)) ** 2 / (power[:, :, None] * power[:, None])
        return float(pairs[:, ~np.eye(X.shape[1], dtype=bool)].mean())

    before, after = spectra(-1.0), spectra(0.0)
    return [
        mean_coherence(before, before),
        mean_coherence(after, after),
        mean_coherence(after, np.roll(after, 1, -1)),
    ]
