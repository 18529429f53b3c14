"""Choosing a member's usable channels, removing blinks and refusing artefacts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cbci_engine.arrays import Bools, Floats
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.montage import label_key

_OCULAR_PAIRS = ((("Fp1", "F1"), ("Fp2", "F2")), (("Fp1", "F3"), ("Fp2", "F4")))
_MAX_REJECTED_SHARE = 0.2
_BLINK_LIMIT_UV = 1000.0


@dataclass(frozen=True)
class EpochCleaner:
    labels: tuple[str, ...]
    ocular_proxy: Floats  # channel weights that give the blink signal
    ocular_share: Floats  # how much of that signal each channel holds
    reject_uv: float

    @staticmethod
    def fit(trials: Sequence[EegEpochs], bad: Collection[str], reject_uv: float) -> "EpochCleaner":
        """Drops the channels marked bad, and those that would spoil over a fifth of the trials."""
        keys = set(map(label_key, bad))
        labels = tuple(label for label in trials[-1].labels if label_key(label) not in keys)
        X = _stack(trials, labels)
        sound = _peaks(X) <= _BLINK_LIMIT_UV
        keep = sound.mean(axis=0) >= 1 - _MAX_REJECTED_SHARE
        proxy = _ocular_proxy([label if ok else "" for label, ok in zip(labels, keep, strict=True)])
        X = np.where(sound[:, None, :, None], X, np.float32(0))
        blink = _project(proxy, X)
        blink -= blink.mean(axis=-1, keepdims=True)
        share = (X @ blink[..., None]).sum(axis=(0, 1, 3)) / max((blink**2).sum(), 1e-12)
        rejected = ~sound | (_peaks(_subtract(proxy, share, X)) > reject_uv)
        keep &= (rejected.mean(axis=0) <= _MAX_REJECTED_SHARE) | (proxy != 0)
        kept = tuple(label for label, ok in zip(labels, keep, strict=True) if ok)
        return EpochCleaner(kept, proxy[keep], share[keep], reject_uv)

    def clean(self, trials: Sequence[EegEpochs]) -> tuple[Floats, list[str]]:
        """(trials, kinds, channels, samples), and for each trial why it is unusable, or ""."""
        raw = _stack(trials, self.labels)
        X = _subtract(self.ocular_proxy, self.ocular_share, raw)
        peaks = _peaks(X)
        reasons = [""] * len(trials)
        for trial in np.flatnonzero(~(peaks <= self.reject_uv).all(axis=1)):
            if (lost := np.isnan(raw[trial, ..., 0]).any(axis=0)).any():
                reasons[trial] = f"no signal on {self.labels[lost.argmax()]}"
            else:
                reasons[trial] = f"artefact on {self.labels[peaks[trial].argmax()]}"
        return X, reasons

    def blinks(self, trials: Sequence[EegEpochs]) -> Floats:
        """The blink signal as (trials, kinds, samples), or zeros where no electrode shows it."""
        return _project(self.ocular_proxy, _stack(trials, self.labels))


def clean_together(
    epochs: Mapping[str, Sequence[EegEpochs]], bad: Mapping[str, Collection[str]], reject_uv: float
) -> tuple[tuple[str, ...], dict[str, tuple[Floats, Bools]]]:
    """The channels that everyone has, and each member's epochs on them with which are clean."""
    cleaners = {
        m: EpochCleaner.fit(own, bad.get(m, ()), reject_uv) for m, own in epochs.items() if own
    }
    cleaners = {member: each for member, each in cleaners.items() if each.labels}
    layouts = [cleaner.labels for cleaner in cleaners.values()] or [()]
    labels = tuple(label for label in layouts[0] if all(label in layout for layout in layouts))
    cleaned = {}
    for member, cleaner in cleaners.items() if labels else ():
        X, problems = cleaner.clean(epochs[member])
        cleaned[member] = (
            X[:, :, [cleaner.labels.index(n) for n in labels]],
            np.array(problems) == "",
        )
    return labels, cleaned


def _stack(trials: Sequence[EegEpochs], labels: tuple[str, ...]) -> Floats:
    if all(trial.labels == labels for trial in trials):
        return np.array([trial.values for trial in trials], dtype=np.float32)
    kinds, _, samples = trials[0].values.shape
    X = np.full((len(trials), kinds, len(labels), samples), np.nan, dtype=np.float32)
    for layout in {trial.labels for trial in trials}:
        rows = [row for row, trial in enumerate(trials) if trial.labels == layout]
        values = np.stack([trials[row].values for row in rows])
        places = {label: at for at, label in enumerate(layout)}
        present = [at for at, label in enumerate(labels) if label in places]
        X[np.ix_(rows, range(kinds), present)] = values[
            :, :, [places[labels[at]] for at in present]
        ]
    return X


def _peaks(X: Floats) -> Floats:
    return np.abs(X).max(axis=1).max(axis=-1)


def _ocular_proxy(labels: Sequence[str]) -> Floats:
    proxy = np.zeros(len(labels), dtype=np.float32)
    for pairs in _OCULAR_PAIRS:
        present = [pair for pair in pairs if set(pair) <= set(labels)]
        for near_eye, further in present:
            proxy[labels.index(near_eye)] = 1 / len(present)
            proxy[labels.index(further)] = -1 / len(present)
        if present:
            break
    return proxy


def _project(proxy: Floats, X: Floats) -> Floats:
    used = np.flatnonzero(proxy)
    return proxy[used] @ X[:, :, used]


def _subtract(proxy: Floats, share: Floats, X: Floats) -> Floats:
    return X - share[:, None] * _project(proxy, X)[:, :, None]
