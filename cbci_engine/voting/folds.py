"""Which items each fold of a cross-validation holds."""

import numpy as np

from cbci_engine.arrays import Ints
from cbci_engine.voting.votes import VoteTable

FOLDS = 5


def item_folds(table: VoteTable, rng: np.random.Generator, count: int = FOLDS) -> Ints:
    """Each vote's fold. An item lies in one fold only, and targets are spread evenly."""
    _, first, item = np.unique(table.item, return_index=True, return_inverse=True)
    order = np.lexsort((rng.random(len(first)), table.truth[first]))
    return (np.argsort(order) % count)[item]


def chronological_folds(table: VoteTable, count: int = FOLDS) -> Ints:
    """Each vote's block, with items in the order in which the table first lists them."""
    folds, items = np.empty(len(table), dtype=int), list(table.by_item())
    for place, (_, rows) in enumerate(items):
        folds[rows] = place * count // len(items)
    return folds
