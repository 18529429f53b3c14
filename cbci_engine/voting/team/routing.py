"""Spends a budget of looks where the team is most in doubt."""

import numpy as np

from cbci_engine.arrays import Floats, Ints
from cbci_engine.errors import InputError

MOST_LOOKS = 9  # an item that nine people leave in doubt is seldom settled by more


def require_looks(looks: float) -> None:
    if not 1 <= looks <= MOST_LOOKS:
        raise InputError(f"--looks is {looks:g}. Allowed: from 1 to {MOST_LOOKS}.")


def looks_taken(leans: Floats, budget: int) -> Ints:
    """How many votes each item takes. Everything gets one look before anything gets two.

    `leans` is (items, looks on offer): the team's log-odds after each vote, counted from where the
    stakes tip, and NaN past an item's last. Always serving the most doubtful item comes to serving
    those that have never yet been sure, so no look depends on its own vote, or on a later one.
    """
    surest = np.maximum.accumulate(np.abs(leans[:, :-1]), axis=1)
    priority = np.column_stack([np.full(len(leans), -1.0), surest])
    looks, items = np.nonzero(np.isfinite(leans.T))
    served = np.argsort(priority[items, looks], kind="stable")[:budget]
    return np.bincount(items[served], minlength=len(leans))
