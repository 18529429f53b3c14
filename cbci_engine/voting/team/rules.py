"""Weights for votes, and the decision that follows from them."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cbci_engine.arrays import Floats, Ints
from cbci_engine.events import SESSION_FORMAT, Verdict, WeightedVote, answer_of, sign
from cbci_engine.profile import Rule

if TYPE_CHECKING:  # the console needs `verdict`, and must start without scikit-learn
    from cbci_engine.voting.member.model import Assessment

TIE = 1e-9  # sums that differ only by rounding are a tie


def log_odds_weights(answer: Ints, log_odds: Floats, prior_log_odds: Floats) -> Floats:
    """The evidence in each vote beyond the base rate. No vote is ever inverted."""
    return np.maximum(0.0, log_odds - answer * prior_log_odds)


def weights(rule: Rule, answer: Ints, votes: "Assessment") -> Floats:
    """Equation numbers are those of Valeriani (2017)."""
    match rule:
        case "log-odds":
            return log_odds_weights(answer, votes.log_odds, votes.prior_log_odds)
        case "rt-only":
            return log_odds_weights(answer, votes.rt_log_odds, votes.prior_log_odds)
        case "majority":
            return np.ones(len(answer))
        case "rating":
            return np.maximum(votes.rating, 0.0)
        case "rt":
            return np.exp(4 - votes.rt_s)  # 4.1
        case "lars":
            return np.exp(2.5 - votes.lars)  # 3.3
        case "blend":
            return 0.75 * np.exp(4 - votes.rt_s) + 0.25 * np.exp(2.5 - votes.neural_lars)  # 4.2


def log_weights(weights: Floats) -> Floats:
    return np.log(np.maximum(weights, 0.01))  # a rating may be zero


def is_log_odds(rule: Rule) -> bool:
    """Only then can the base rate be added to the weights."""
    return rule in ("log-odds", "rt-only")


def margin(prior_log_odds: float, signed_weights: Iterable[float]) -> float:
    return math.fsum([prior_log_odds, *signed_weights])


def verdict(prior_log_odds: float, signed_weights: Iterable[float]) -> Verdict:
    """No votes, or a tie, decide nothing."""
    signed_weights = list(signed_weights)
    total = margin(prior_log_odds, signed_weights)
    return answer_of(total) if signed_weights and abs(total) > TIE else "undecided"


def verdict_of(
    prior_log_odds: float, votes: Sequence[WeightedVote], session_format: int = SESSION_FORMAT
) -> Verdict:
    """The team's decision. Where no vote has weight, the prior cannot overrule them by itself."""
    decision = verdict(prior_log_odds, [sign(vote.answer) * vote.weight for vote in votes])
    if session_format <= 2 or any(vote.weight for vote in votes):
        return decision
    return decision if any(vote.answer == decision for vote in votes) else "undecided"
