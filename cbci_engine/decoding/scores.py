"""Splits and scores for cross-validation."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

from cbci_engine.arrays import Bools, Floats, Ints

_MIN_PER_CLASS = 4


def forward_splits(folds: Ints) -> Iterator[tuple[Bools, Bools]]:
    """Each block but the first is tested, by training on those before it."""
    return ((folds < fold, folds == fold) for fold in np.unique(folds)[1:])


def splits(folds: Ints) -> Iterator[tuple[Bools, Bools]]:
    """The training and test rows of each fold."""
    return ((folds != fold, folds == fold) for fold in np.unique(folds))


def auc(scores: Floats, positive: Bools, folds: Ints | None = None) -> float | None:
    """The chance that a positive outscores a negative of its own fold.

    Each fold has its own model, so comparing across folds would mix unlike scales.
    """
    wins = pairs = 0.0
    for _, fold in splits(np.zeros(len(scores), dtype=int) if folds is None else folds):
        rows = fold & np.isfinite(scores)
        positives = int(positive[rows].sum())
        wins += rankdata(scores[rows])[positive[rows]].sum() - positives * (positives + 1) / 2
        pairs += positives * (int(rows.sum()) - positives)
    return float(wins / pairs) if pairs else None


def is_learnable(correct: Bools) -> bool:
    return min(int(correct.sum()), int((~correct).sum())) >= _MIN_PER_CLASS


def chance_auc_limit(positives: int, negatives: int, z: float) -> float:
    """The AUC that lies `z` standard deviations above what random scores give."""
    pairs = max(positives * negatives, 1)
    return 0.5 + z * float(np.sqrt((positives + negatives + 1) / (12 * pairs)))
