"""Folds and scores for cross-validation."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

from cbci_engine.arrays import Bools, Floats, Ints
from cbci_engine.models.votes import VoteTable

FOLDS = 5


def item_folds(table: VoteTable, rng: np.random.Generator, count: int = FOLDS) -> Ints:
    """Each vote's fold. An item lies in one fold only, and targets are spread evenly."""
    _, first, item = np.unique(table.item, return_index=True, return_inverse=True)
    order = np.lexsort((rng.random(len(first)), table.truth[first]))
    return (np.argsort(order) % count)[item]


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
