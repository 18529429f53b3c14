"""Which viewers make the best team (Matran-Fernandez 2017, chapter 6)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

from cbci_engine.arrays import Bools, Floats
from cbci_engine.decoding.scores import auc
from cbci_engine.events import TeamOption
from cbci_engine.profile import Rsvp

_CANDIDATES = 10
_SHOWN_PER_SIZE = 3


def predicted_auc(aucs: Floats) -> float:
    """For independent Gaussian scores, a class difference of one, and a plain average."""
    noise = 1 / (np.sqrt(2) * np.maximum(ndtri(np.clip(aucs, 0.5, 0.9999)), 1e-3))
    return float(ndtr(len(aucs) / np.sqrt(2 * np.sum(noise**2))))


def rank_teams(
    members: Sequence[str], scores: Floats, is_target: Bools, settings: Rsvp
) -> tuple[TeamOption, ...]:
    """The best few teams of each size, from held-out (flashes, members) scores.

    A team is accepted if its members' AUCs are alike and none is under the floor. Choosing the
    best of many flatters the winner a little.
    """
    aucs = np.array([auc(column, is_target) or 0.5 for column in scores.T])
    known, options = np.isfinite(scores), []
    best = np.argsort(-aucs)[:_CANDIDATES]
    for size in range(2, len(best) + 1):
        sized = []
        for team in map(sorted, combinations(best, size)):
            mean = np.nansum(scores[:, team], axis=1) / np.maximum(known[:, team].sum(axis=1), 1)
            dissimilarity = 100 * float(np.ptp(aucs[team]))
            accepted = (
                dissimilarity <= settings.dissimilarity and aucs[team].min() >= settings.auc_floor
            )
            measures = (
                auc(mean, is_target) or 0.5,
                predicted_auc(aucs[team]),
                float(aucs[team].max()),
            )
            names = tuple(members[at] for at in team)
            sized.append(TeamOption(names, *measures, dissimilarity, bool(accepted)))
        options += sorted(sized, key=_merit)[:_SHOWN_PER_SIZE]
    return tuple(sorted(options, key=_merit))


def _merit(option: TeamOption) -> tuple[bool, float]:
    return not option.accepted, -option.auc
