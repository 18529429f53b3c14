"""Which of a table's further columns could never be evidence about an answer."""

import re
from collections.abc import Collection

import numpy as np
from scipy.stats import rankdata

from cbci_engine.arrays import Bools, Floats, Texts
from cbci_engine.voting.votes import VIEW, VoteTable, rows_by

_BOOKKEEPING = re.compile(
    r"(.*[._])?(trial|block|session|run|index|row|id|nr|count|onset|timestamp|date|started|stopped"
    r"|elapsed|this(trial|rep)?n|thisindex|frame_?rate|onsettime|rttime)|count_.*|unnamed:.*"
)
_OURS = re.compile(
    r"weight|machine_log_odds|sitting|pace|file_(member|item|answer|rt|truth|rating|correct)"
)
_GIVEAWAY_AUC = 0.95
_FEWEST = 10


def why_not_by_name(name: str) -> str:
    if name == "confidence":
        return "if it is the members' own, say --column rating=confidence"
    if _OURS.fullmatch(name):
        return "a name that cbci keeps for itself"
    return "a clock or a counter" if _BOOKKEEPING.fullmatch(name) else ""


def unusable_columns(table: VoteTable, asked_for: Collection[str] = ()) -> dict[str, str]:
    """Each with the reason."""
    judged = (name for name in table.features if name not in ("rating", VIEW, *asked_for))
    return {name: why for name in judged if (why := _why_not(table, name))}


def _why_not(table: VoteTable, name: str) -> str:
    values, known = table.features[name], table.truth != 0
    if any(
        _foretells(values[known], outcome[known]) for outcome in (table.correct, table.truth > 0)
    ):
        return f"all but gives the truth away; --use {name} takes it all the same"
    if _is_constant_within(table.member, values):
        return "constant for each member"
    if _is_constant_within(table.item, values):
        return "constant for each item"
    return "a clock or a counter" if _only_grows(table.member, values) else ""


def _foretells(values: Floats, outcome: Bools) -> bool:
    """By its size, its distance from the usual, or by being there at all."""
    is_there = np.isfinite(values)
    if not is_there.any():
        return False
    away = np.abs(values - np.median(values[is_there]))
    return any(
        abs(_auc(each[rows], outcome[rows]) - 0.5) >= _GIVEAWAY_AUC - 0.5
        for each, rows in ((values, is_there), (away, is_there), (is_there * 1.0, slice(None)))
    )


def _auc(values: Floats, outcome: Bools) -> float:
    yes, no = int(outcome.sum()), int((~outcome).sum())
    if min(yes, no) < _FEWEST:
        return 0.5
    return float((rankdata(values)[outcome].mean() - (yes + 1) / 2) / no)


def _is_constant_within(groups: Texts, values: Floats) -> bool:
    is_there = np.isfinite(values)
    _, first, codes = np.unique(groups[is_there], return_index=True, return_inverse=True)
    values = values[is_there]
    return len(values) - len(first) >= _FEWEST and bool((values == values[first][codes]).all())


def _only_grows(members: Texts, values: Floats) -> bool:
    """Or only falls. A counter may begin again with each block."""
    steps = np.concatenate(
        [np.diff(own[np.isfinite(own)]) for _, rows in rows_by(members) for own in [values[rows]]]
    )
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    is_stepwise = len(steps) >= 2 * _FEWEST and not min(rises, falls)
    return is_stepwise or (
        rises + falls >= 2 * _FEWEST and min(rises, falls) < 0.12 * (rises + falls)
    )
