"""Turns a team's summed log-odds into a probability that can be taken at its word."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from cbci_engine.arrays import Floats, Ints
from cbci_engine.profile import Rule
from cbci_engine.voting.member.model import Assessment
from cbci_engine.voting.team import rules
from cbci_engine.voting.votes import VoteTable

_SAMPLED_TEAMS = 20_000
_TYPICAL_REDUNDANCY = 0.1


@dataclass(frozen=True)
class GroupCalibration:
    """Members err together, so n votes hold less than n votes' evidence.

    The sum is scaled by `gain / (1 + redundancy × (n − 1))`, the design effect of equally
    correlated voters. One curve serves every size, so a missing member needs no refit.
    """

    gain: float = 1.0
    redundancy: float = _TYPICAL_REDUNDANCY

    def slope(self, voters: int | Ints) -> Floats:
        return self.gain / (1 + self.redundancy * (np.maximum(voters, 1) - 1))


def fit_group(
    table: VoteTable, held_out: Assessment, rule: Rule, rng: np.random.Generator
) -> GroupCalibration:
    """Fits on held-out weights, over random teams of every size among each item's voters."""
    table = held_out.answered(table)
    weights = rules.weights(rule, table.answer, held_out)
    unit = 1.0 if rules.is_log_odds(rule) else float(weights.mean()) or 1.0
    signed_weights = table.answer * weights / unit
    prior_log_odds = held_out.prior_log_odds * rules.is_log_odds(rule)
    draws = max(1, _SAMPLED_TEAMS // len(table))
    towards_truth, sizes, shares = [], [], []
    for rows in table.by_showing():
        orders = rng.permuted(np.tile(rows, (draws, 1)), axis=1)
        sums = signed_weights[orders].cumsum(axis=1) + prior_log_odds[rows[0]]
        towards_truth.append((sums * table.truth[rows[0]]).ravel())
        sizes.append((signed_weights[orders] != 0).cumsum(axis=1).ravel())
        shares.append(
            np.full(sums.size, 1 / sums.size)
        )  # a showing counts once, however many teams
    margins, voters, share = map(np.concatenate, (towards_truth, sizes, shares))
    start = np.array([0.0, logit(_TYPICAL_REDUNDANCY)])

    def calibration(point: Floats) -> GroupCalibration:
        return GroupCalibration(float(np.exp(point[0])), float(expit(point[1])))

    def cost(point: Floats) -> float:
        fit = -share @ log_expit(calibration(point).slope(voters) * margins)
        return float(fit + 0.5 * np.sum((point - start) ** 2 * [4.0, 0.5]))

    fitted = calibration(minimize(cost, start, method="L-BFGS-B", bounds=[(-6, 6)] * 2).x)
    return GroupCalibration(fitted.gain / unit, fitted.redundancy)
