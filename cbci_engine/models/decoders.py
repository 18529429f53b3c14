"""One score per vote from a member's EEG or gaze: higher where the answer looks right."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from cbci_engine.arrays import Bools, Floats
from cbci_engine.models.cleaning import EpochCleaner
from cbci_engine.models.confidence import CLIP_SD
from cbci_engine.models.csp import Ltccsp
from cbci_engine.models.recipe import Recipe
from cbci_engine.models.validation import item_folds, splits
from cbci_engine.models.votes import VoteTable
from cbci_engine.signals import gaze

_MIN_PER_CLASS = 4
_TRUST_Z = 1.28  # one-sided 10%: the regression shrinks what slips through


@dataclass(frozen=True)
class Readout:
    """Ridge regression on standardised, clipped features, with the two classes weighted equally."""

    centre: Floats
    spread: Floats
    weights: Floats

    @staticmethod
    def fit(X: Floats, correct: Bools) -> "Readout":
        centre, spread = X.mean(axis=0), np.maximum(X.std(axis=0), 1e-12)
        z = np.clip((X - centre) / spread, -CLIP_SD, CLIP_SD)
        target = np.where(correct, 1 / correct.mean(), -1 / (1 - correct.mean()))
        trials, features = z.shape
        ridge = trials * 0.1 + 2.0 * features
        if features > trials:
            weights = z.T @ linalg.solve(z @ z.T + ridge * np.eye(trials), target, assume_a="pos")
        else:
            weights = linalg.solve(z.T @ z + ridge * np.eye(features), z.T @ target, assume_a="pos")
        return Readout(centre, spread, weights)

    def score(self, X: Floats) -> Floats:
        return np.clip((X - self.centre) / self.spread, -CLIP_SD, CLIP_SD) @ self.weights


@dataclass(frozen=True)
class EegDecoder:
    cleaner: EpochCleaner
    extractor: Any  # a fitted transformer of (trials, kinds, channels, samples)
    readout: Readout

    def score(self, table: VoteTable) -> tuple[Floats, list[str]]:
        """The scores, and for each vote why it has none, or ""."""
        scores, reasons = np.full(len(table), np.nan), [""] * len(table)
        rows = np.flatnonzero(table.has_eeg)
        if len(rows):
            X, spoilt = self.cleaner.clean(list(table.eeg[rows]))
            for row, reason in zip(rows, spoilt, strict=True):
                reasons[row] = reason
            if (clean := np.array(spoilt) == "").any():
                scores[rows[clean]] = self.readout.score(self.extractor.transform(X[clean]))
        return scores, reasons


@dataclass(frozen=True)
class Candidate:
    """A decoder with the scores that its training votes got while each was held out."""

    decoder: Any
    scores: Floats
    trusted: bool


def try_eeg(table: VoteTable, recipe: Recipe, bad: tuple[str, ...]) -> Candidate | None:
    """Fits one member's EEG decoder, unless their epochs are too few."""
    rows = np.flatnonzero(table.has_eeg)
    if not _learnable(table.correct[rows]):
        return None
    cleaner = EpochCleaner.fit(list(table.eeg[rows]), bad, recipe.signals.reject_uv)
    if len(cleaner.labels) < 2:
        return None
    X, spoilt = cleaner.clean(list(table.eeg[rows]))
    clean = np.array(spoilt) == ""

    def fit(epochs: Floats, correct: Bools) -> tuple[EegDecoder, Callable[[Floats], Floats]]:
        extractor = Ltccsp()
        readout = Readout.fit(extractor.fit_transform(epochs, correct), correct)
        decoder = EegDecoder(cleaner, extractor, readout)
        return decoder, lambda others: readout.score(extractor.transform(others))

    return _cross_fit(table, rows[clean], X[clean], fit)


def try_gaze(table: VoteTable) -> Candidate | None:
    X = table.columns(gaze.FEATURES)
    rows = np.flatnonzero(np.isfinite(X).all(axis=1))

    def fit(features: Floats, correct: Bools) -> tuple[Readout, Callable[[Floats], Floats]]:
        readout = Readout.fit(features, correct)
        return readout, readout.score

    return _cross_fit(table, rows, X[rows], fit)


def _cross_fit(table: VoteTable, rows: Any, X: Floats, fit: Callable[..., Any]) -> Candidate | None:
    correct = table.correct[rows]
    if not _learnable(correct):
        return None
    scores = np.full(len(table), np.nan)
    for train, test in splits(item_folds(table[rows], np.random.default_rng(0))):
        if 0 < correct[train].sum() < train.sum():
            scores[rows[test]] = fit(X[train], correct[train])[1](X[test])
    return Candidate(fit(X, correct)[0], scores, _adds_to_rt(table, scores))


def _learnable(correct: Bools) -> bool:
    return min(int(correct.sum()), int((~correct).sum())) >= _MIN_PER_CLASS


def _adds_to_rt(table: VoteTable, scores: Floats) -> bool:
    """Whether held-out scores go with being right, beyond what RT and the answer already say."""
    rows = np.isfinite(scores) & np.isfinite(table.rt_s)
    if rows.sum() < 10:
        return False
    known = np.column_stack([np.ones(len(table)), table.log_rt, table.answer])[rows]
    pair = np.column_stack([scores, table.correct])[rows]
    score, correct = (pair - known @ np.linalg.lstsq(known, pair)[0]).T
    correlation = score @ correct / max(np.linalg.norm(score) * np.linalg.norm(correct), 1e-12)
    return bool(correlation * np.sqrt(rows.sum()) > _TRUST_Z)
