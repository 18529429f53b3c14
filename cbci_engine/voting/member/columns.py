"""Whether a table's further column earns a place in the team's regression."""

from collections.abc import Sequence

import numpy as np

from cbci_engine.arrays import Floats, clipped, filled
from cbci_engine.voting.member.confidence import CLIP_SD
from cbci_engine.voting.votes import VoteTable

_WORTHWHILE_NATS = 1.5  # which noise reaches about one time in forty


def earned_columns(table: VoteTable, names: Sequence[str], confidence: Floats) -> list[str]:
    """Those that foretell errors on held-out items, beyond what `confidence` already does.

    Each item is held out in turn. One Newton step stands in for each fit, which makes it cheap.
    """
    item = np.unique(table.item, return_inverse=True)[1]
    residual, weight = table.correct - confidence, confidence * (1 - confidence)
    known = np.column_stack([np.ones(len(table)), table.answer, _standardised(table, table.log_rt)])
    earned = []
    for name in names:
        z = _standardised(table, table.feature(name))
        z -= known @ np.linalg.lstsq(known.T @ (known * weight[:, None]), known.T @ (weight * z))[0]
        score, information = (np.bincount(item, each) for each in (z * residual, z * z * weight))
        slope = (score.sum() - score) / (information.sum() - information + 1)
        if (slope * score - slope**2 * information / 2).sum() > _WORTHWHILE_NATS:
            earned.append(name)
    return earned


def _standardised(table: VoteTable, values: Floats) -> Floats:
    z = np.zeros(len(values))
    for _, rows in table.by_member():
        if len(own := values[rows][np.isfinite(values[rows])]) > 1 and np.ptp(own):
            z[rows] = (values[rows] - own.mean()) / own.std()
    return clipped(filled(z), CLIP_SD)
