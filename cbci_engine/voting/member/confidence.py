"""The log-odds that an answer is right, from RT and whatever else was measured with it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from cbci_engine.arrays import Bools, Floats, Ints, clipped, filled
from cbci_engine.decoding.pooled import PooledLogistic
from cbci_engine.voting.votes import SITTING, VoteTable

CLIP_SD = 4.0
Scale = tuple[Floats, Floats]  # each measure's centre and spread
MAX_LOG_ODDS = 7.0
_SPREAD_PRIOR_VOTES = 5  # a member's spread leans on the team's by this many votes
_MEAN_ABSOLUTE_Z = 0.8


@dataclass(frozen=True)
class ConfidenceModel:
    """One member's share of the team's regression. The first measure is always log RT."""

    centre: Floats
    spread: Floats
    coefficients: Floats
    prior_log_odds: float  # of a target, in the items it learnt from

    def log_odds(self, answer: Ints, measures: Floats) -> Floats:
        """`measures` is (votes, measures), with NaN where one is missing."""
        terms = terms_of(answer, (measures - self.centre) / self.spread)
        log_odds = answer * self.prior_log_odds + (terms * self.coefficients).sum(axis=1)
        return clipped(log_odds, MAX_LOG_ODDS)

    def shares(self, answer: Ints, measures: Floats) -> Floats:
        """The log-odds as (votes, 2 + measures): the member's, the answer's and each measure's."""
        parts = terms_of(answer, (measures - self.centre) / self.spread) * self.coefficients
        by_answer_from = 3 + measures.shape[1]
        by_measure = parts[:, 3:by_answer_from] + parts[:, by_answer_from:]
        by_measure[:, 0] += parts[:, 2]
        parts[:, 1] += answer * self.prior_log_odds
        return np.concatenate([parts[:, :2], by_measure], axis=1)

    def without_other_measures(self) -> "ConfidenceModel":
        """Keeps the terms that need only the answer and its RT."""
        kept = self.coefficients[[0, 1, 2, 3, 3 + len(self.centre)]]
        return ConfidenceModel(self.centre[:1], self.spread[:1], kept, self.prior_log_odds)

    def flat(self, log_odds: float) -> "ConfidenceModel":
        """Gives every answer this much beyond the base rate, whatever its measures."""
        coefficients = np.zeros_like(self.coefficients)
        coefficients[0] = log_odds
        return replace(self, coefficients=coefficients)


def fit_confidence(
    table: VoteTable, measures: Floats, personal: Collection[int] = ()
) -> tuple[dict[str, ConfidenceModel], ConfidenceModel]:
    """Each member's model, and the team's shared one for a newcomer.

    The `personal` measures are a member's own decoder or use of a scale, whose worth may differ
    more between members, and between yes and no.
    """
    z, index, scales, team_scale = standardise(table, measures)
    members = dict(table.by_member())
    terms, (shared, own_penalty) = (
        terms_of(table.answer, z),
        _penalties(measures.shape[1], personal),
    )
    regression = PooledLogistic(shared * _design_effects(table, terms, index), own_penalty)
    # The share of targets as it fell out, or else the answer's terms would learn its luck.
    observed, showings = _observed_log_odds(table)
    regression.fit(terms, table.correct, index, table.answer * observed)
    prior = shrunk_to_even(observed, showings)
    models = {
        name: ConfidenceModel(*scale, coefficients, prior)
        for name, scale, coefficients in zip(members, scales, regression.coefficients_, strict=True)
    }
    return models, ConfidenceModel(*team_scale, regression.shared_, prior)


def standardise(table: VoteTable, measures: Floats) -> tuple[Floats, Ints, list[Scale], Scale]:
    """Within each member. Also gives each vote's member by number, their scales, and the team's."""
    index, z = np.empty(len(table), dtype=int), np.empty_like(measures)
    team_scale, scales = _centre_and_spread(measures, 0.0, 0.0), []
    for number, (_, rows) in enumerate(table.by_member()):
        own = _at_latest_level(measures[rows], table.feature(SITTING)[rows])
        centre, spread = _centre_and_spread(own, *team_scale)
        index[rows], z[rows] = number, (own - centre) / spread
        scales.append((centre, spread))
    return z, index, scales, team_scale


def constant_confidence(confidence: float) -> ConfidenceModel:
    coefficients = np.zeros_like(_penalties(1)[0])
    coefficients[0] = logit(confidence)
    return ConfidenceModel(np.zeros(1), np.ones(1), coefficients, 0.0)


def target_log_odds(table: VoteTable) -> float:
    """The log-odds that a showing is of a target."""
    return shrunk_to_even(*_observed_log_odds(table))


def _observed_log_odds(table: VoteTable) -> tuple[float, int]:
    truths = table.truth[np.unique(table.showing, return_index=True)[1]]
    return share_log_odds(truths > 0), len(truths)


def share_log_odds(target: Bools | Floats) -> float:
    """Of a target, from whether each showing holds one or the chance that it does."""
    return float(logit((target.sum() + 1) / (len(target) + 2)))


def shrunk_to_even(observed: float, showings: float, bias: float = 0.0) -> float:
    """The log-odds of a target, less what chance and a `bias` of that size could explain."""
    chance_variance = 4 / showings
    return observed * max(0.0, 1 - (2 * chance_variance + bias**2) / max(observed**2, 1e-12))


def _design_effects(table: VoteTable, terms: Floats, member: Ints) -> Floats:
    """How many times each term's evidence is overcounted by taking all votes as independent.

    Votes on one item err together, so a hundred people on thirty items are little more than thirty
    observations. This is the ratio of the cluster-robust variance to the plain one.
    """
    residual = table.correct - (np.bincount(member, table.correct) / np.bincount(member))[member]
    ridge = terms.T @ terms + np.eye(terms.shape[1])
    scores = terms * (residual - terms @ np.linalg.solve(ridge, terms.T @ residual))[:, None]
    item = np.unique(table.item, return_inverse=True)[1]
    clustered = np.array([np.square(np.bincount(item, each)).sum() for each in scores.T])
    return np.maximum(clustered / np.maximum(np.square(scores).sum(axis=0), 1e-9), 1.0)


def _at_latest_level(values: Floats, sitting: Floats) -> Floats:
    """One member's measures, with every sitting moved to the level of the last."""
    sittings, own = np.unique(filled(sitting), return_inverse=True)
    if len(sittings) == 1:
        return values
    known, belongs = np.isfinite(values), np.eye(len(sittings))[own].T
    deviations = filled(values - np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1))
    levels = belongs @ deviations / (belongs @ known + 1)
    return values - levels[own] + levels[-1]


def terms_of(answer: Ints, z: Floats) -> Floats:
    """The columns: one, the answer, unusual speed, each measure, and each times the answer."""
    z = clipped(filled(z), CLIP_SD)
    said = answer[:, None]
    # Unusual speed gets a term of its own: a very fast answer is a guess or a slip.
    unusual_rt = np.abs(z[:, :1]) - _MEAN_ABSOLUTE_Z
    return np.concatenate([np.ones(said.shape), said, unusual_rt, z, said * z], axis=1)


def _penalties(measures: int, personal: Collection[int] = ()) -> tuple[Floats, Floats]:
    """(shared, own) for each column of `terms_of`."""
    intercept, answer, unusual_rt = (0.1, 1.0), (100.0, 10.0), (30.0, 200.0)
    slopes = [(2.0, 30.0), *[(2.0, 150.0)] * (measures - 1)]
    slopes_by_answer = [(100.0, 300.0), *[(300.0, np.inf)] * (measures - 1)]
    for at in personal:
        slopes[at], slopes_by_answer[at] = (2.0, 40.0), (10.0, np.inf)
    columns = [intercept, answer, unusual_rt, *slopes, *slopes_by_answer]
    shared, own = np.array(columns).T
    return shared, own


def _centre_and_spread(
    values: Floats, team_centre: Floats | float, team_spread: Floats | float
) -> tuple[Floats, Floats]:
    count = np.isfinite(values).sum(axis=0)
    centre = np.where(count > 0, np.nansum(values, axis=0) / np.maximum(count, 1), team_centre)
    squares = np.nansum((values - centre) ** 2, axis=0) + _SPREAD_PRIOR_VOTES * team_spread**2
    spread = np.sqrt(squares / (count + _SPREAD_PRIOR_VOTES))
    varies = spread > 1e-12 * np.abs(centre)  # a constant column differs by rounding alone
    return centre, np.where(varies, spread, 1.0)
