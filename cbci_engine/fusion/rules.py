"""Weights for votes, and the decision that follows from them."""

import math
from collections.abc import Iterable

import numpy as np

from cbci_engine.arrays import Floats, Ints
from cbci_engine.events import Verdict, answer_of

TIE = 1e-9  # sums that differ only by rounding are a tie


def log_odds_weights(answer: Ints, log_odds: Floats, prior_log_odds: Floats) -> Floats:
    """The evidence in each vote beyond the base rate. No vote is ever inverted."""
    return np.maximum(0.0, log_odds - answer * prior_log_odds)


def margin(prior_log_odds: float, signed_weights: Iterable[float]) -> float:
    return math.fsum([prior_log_odds, *signed_weights])


def verdict(prior_log_odds: float, signed_weights: Iterable[float]) -> Verdict:
    """No votes, or a tie, decide nothing."""
    signed_weights = list(signed_weights)
    total = margin(prior_log_odds, signed_weights)
    return answer_of(total) if signed_weights and abs(total) > TIE else "undecided"
