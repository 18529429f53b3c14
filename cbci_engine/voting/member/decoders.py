"""One score per vote from a member's EEG or gaze: higher where the answer looks right."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from cbci_engine.arrays import Bools, Floats, Ints, clipped
from cbci_engine.decoding.base import Extractor
from cbci_engine.decoding.scores import is_learnable, splits
from cbci_engine.signals import gaze
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import item_folds
from cbci_engine.voting.member.confidence import CLIP_SD
from cbci_engine.voting.member.eeg import EegReader, make_extractors
from cbci_engine.voting.votes import VoteTable

T = TypeVar("T")
# Nominal. Folds train on each other's votes, which doubles the variance of a held-out z-score, so
# about one useless decoder in four passes. The regression shrinks those.
_FALSE_TRUST = 0.1


@dataclass(frozen=True)
class Readout:
    """Ridge regression on standardised, clipped features, with the two classes weighted equally."""

    centre: Floats
    spread: Floats
    weights: Floats

    @staticmethod
    def fit(X: Floats, correct: Bools) -> "Readout":
        centre, spread = X.mean(axis=0), np.maximum(X.std(axis=0), 1e-12)
        z = clipped((X - centre) / spread, CLIP_SD)
        target = np.where(correct, 1 / correct.mean(), -1 / (1 - correct.mean()))
        trials, features = z.shape
        ridge = 0.1 * trials + 2.0 * features
        if features > trials:
            weights = z.T @ linalg.solve(z @ z.T + ridge * np.eye(trials), target, assume_a="pos")
        else:
            weights = linalg.solve(z.T @ z + ridge * np.eye(features), z.T @ target, assume_a="pos")
        return Readout(centre, spread, weights)

    def score(self, X: Floats) -> Floats:
        return clipped((X - self.centre) / self.spread, CLIP_SD) @ self.weights


@dataclass(frozen=True)
class EegDecoder:
    """One readout for each kind of feature, weighted by how well each did when held out."""

    reader: EegReader
    extractors: tuple[Extractor, ...]
    readouts: tuple[Readout, ...]
    scales: Floats

    def score(self, table: VoteTable) -> tuple[Floats, list[str]]:
        """The scores, and for each vote why it has none, or ""."""
        rows, X, reasons = self.reader.read(table)
        scores = np.full(len(table), np.nan)
        if len(rows) and self.extractors:
            parts = zip(self.extractors, self.readouts, strict=True)
            scores[rows] = self.scales @ [out.score(each.transform(X)) for each, out in parts]
        return scores, reasons

    def unscored(self) -> "EegDecoder":
        """Gives no scores, but still names the epochs that are rejected."""
        return EegDecoder(self.reader, (), (), np.empty(0))


@dataclass(frozen=True)
class Candidate(Generic[T]):
    """A decoder with the scores that its training votes got while each was held out."""

    decoder: T
    scores: Floats
    trusted: bool


def try_eeg(table: VoteTable, config: TrainingConfig) -> Candidate[EegDecoder] | None:
    """Fits one member's EEG decoder, unless their clean epochs are too few."""
    extractors = make_extractors(config.model.features, epochs=config.model.epochs)
    if not extractors or (reader := EegReader.fit(table, config)) is None:
        return None
    rows, X, _ = reader.read(table)
    if not is_learnable(table.correct[rows]):
        return None
    fitted = [_fit_one_kind(extractor, X, table, rows) for extractor in extractors]
    readouts, held_out = tuple(each[0] for each in fitted), np.array([each[1] for each in fitted])
    spreads = np.maximum(np.nanstd(held_out, axis=1), 1e-12)

    def scales(votes: Ints) -> Floats:
        evidence = [_evidence_beyond_rt(table[votes], scores[votes]) for scores in held_out]
        shares = np.maximum(evidence, 0) ** 2 + 1e-6
        return shares / np.linalg.norm(shares) / spreads

    # Mixed by the other folds' results, or else the luckiest kind would look better than it is.
    mixed = _held_out(table, rows, lambda fit, test: scales(rows[fit]) @ held_out[:, rows[test]])
    convinces = _is_convincing([_evidence_beyond_rt(table, scores) for scores in held_out])
    trusted = convinces and _is_convincing([_evidence_beyond_rt(table, mixed)])
    return Candidate(EegDecoder(reader, extractors, readouts, scales(rows)), mixed, trusted)


def try_gaze(table: VoteTable, config: TrainingConfig) -> Candidate[Readout] | None:
    X = table.columns(gaze.FEATURES)
    rows = np.flatnonzero(np.isfinite(X).all(axis=1))
    X, correct = X[rows], table.correct[rows]
    if "eyes" not in config.model.features or not is_learnable(correct):
        return None
    scores = _held_out(
        table, rows, lambda fit, test: Readout.fit(X[fit], correct[fit]).score(X[test])
    )
    return Candidate(
        Readout.fit(X, correct), scores, _is_convincing([_evidence_beyond_rt(table, scores)])
    )


def _fit_one_kind(
    extractor: Extractor, X: Floats, table: VoteTable, rows: Ints
) -> tuple[Readout, Floats]:
    """Leaves `extractor` fitted on all of X."""
    prepared, correct = extractor.prepare(X), table.correct[rows]

    def score(train: Bools, test: Bools) -> Floats:
        features = extractor.fit_prepared(prepared[train], correct[train]).transform(X)
        return Readout.fit(features[train], correct[train]).score(features[test])

    held_out = _held_out(table, rows, score)
    return Readout.fit(extractor.fit_prepared(prepared, correct).transform(X), correct), held_out


def _held_out(table: VoteTable, rows: Ints, score: Callable[[Bools, Bools], Floats]) -> Floats:
    scores, correct = np.full(len(table), np.nan), table.correct[rows]
    for train, test in splits(item_folds(table[rows], np.random.default_rng(0))):
        if 0 < correct[train].sum() < train.sum():
            scores[rows[test]] = score(train, test)
    return scores


def _is_convincing(evidence: Sequence[float] | Floats) -> bool:
    """Whether the best of several tries is better than the best of as many useless ones."""
    return bool(ndtr(max(evidence)) ** len(evidence) > 1 - _FALSE_TRUST)


def _evidence_beyond_rt(table: VoteTable, scores: Floats) -> float:
    """A z-score for held-out scores going with being right, once RT and the answer are known."""
    rows = np.isfinite(scores) & np.isfinite(table.rt_s)
    if rows.sum() < 10:
        return 0.0
    known = np.column_stack([np.ones(len(table)), table.log_rt, table.answer])[rows]
    pair = np.column_stack([scores, table.correct])[rows]
    score, correct = (pair - known @ np.linalg.lstsq(known, pair)[0]).T
    correlation = score @ correct / max(np.linalg.norm(score) * np.linalg.norm(correct), 1e-12)
    return float(correlation * np.sqrt(rows.sum()))
