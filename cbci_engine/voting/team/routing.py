"""Spends a budget of looks where the team is most in doubt."""

import numpy as np

from cbci_engine.arrays import Floats, Ints
from cbci_engine.errors import InputError
from cbci_engine.profile import MOST_LOOKS, Decision

Effort = tuple[float | None, float | None]  # looks an item, and how sure to be
_LOOKS, _SURE = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0), (0.8, 0.9, 0.95, 0.99)


def usual_efforts(members: int, settings: Decision) -> list[Effort]:
    """Those to choose from, and the one in `settings`."""
    efforts: list[Effort] = [(looks, None) for looks in _LOOKS if looks <= members]
    efforts += [(None, sure) for sure in _SURE]
    return list(dict.fromkeys([*efforts, (settings.looks, settings.sure)]))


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


def until_sure(leans: Floats, sure: float | None) -> Floats:
    """`leans` without the looks that would follow once an item is that sure."""
    if sure is None:
        return leans
    is_sure = np.abs(leans) >= np.log(sure / (1 - sure))
    return np.where(is_sure.cumsum(axis=1) - is_sure > 0, np.nan, leans)
