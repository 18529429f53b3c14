"""A machine classifier as one more member."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from cbci_engine.arrays import Floats, Ints
from cbci_engine.decoding.pooled import PooledLogistic
from cbci_engine.events import Answer, sign
from cbci_engine.profile import CLASSIFIER
from cbci_engine.voting.member.confidence import MAX_LOG_ODDS, target_log_odds
from cbci_engine.voting.votes import MACHINE_LOG_ODDS, VoteTable

MIN_CLASSIFIER_ITEMS = 10


def classifier_votes(
    probabilities: Mapping[str, float], truths: Mapping[str, Answer | None]
) -> VoteTable:
    """Its vote on each item of `truths` that it has a probability for."""
    items = [item for item in truths if item in probabilities]
    log_odds = logit(np.clip([probabilities[item] for item in items], 1e-4, 1 - 1e-4))
    return VoteTable(
        member=np.full(len(items), CLASSIFIER),
        item=np.array(items, dtype=str),
        answer=np.where(log_odds > 0, 1, -1),
        truth=np.array([sign(truths[item]) for item in items], dtype=int),
        rt_s=np.full(len(items), np.nan),
        features={MACHINE_LOG_ODDS: log_odds},
        eeg=np.full(len(items), None),
    )


@dataclass(frozen=True)
class MachineModel:
    """Platt scaling. A classifier is too unlike people to be pooled with them."""

    intercept: float
    slope: float
    prior_log_odds: float

    @staticmethod
    def fit(table: VoteTable) -> "MachineModel":
        prior, count = target_log_odds(table), len(table)
        said = table.feature(MACHINE_LOG_ODDS)
        # Midway between the classes the evidence is about nil, wherever the classifier puts that.
        middle = np.mean([said[table.truth == truth].mean() for truth in np.unique(table.truth)])
        X = np.column_stack([np.ones(count), said - middle])
        regression = PooledLogistic(np.ones(2), np.full(2, np.inf))
        regression.fit(X, table.truth > 0, np.zeros(count, dtype=int), np.full(count, prior))
        intercept, slope = regression.shared_.tolist()
        return MachineModel(intercept - slope * float(middle), slope, prior)

    def log_odds(self, table: VoteTable) -> Floats:
        """That each of its answers is right."""
        of_target = self.prior_log_odds + self._evidence(table)
        return np.clip(table.answer * of_target, -MAX_LOG_ODDS, MAX_LOG_ODDS)

    def answers(self, table: VoteTable) -> Ints:
        """Yes where it makes a target likelier than the base rate, even if still unlikely.

        A classifier that points the wrong way keeps its own answers, which then weigh nothing.
        """
        return np.where(self._evidence(table) > 0, 1, -1) if self.slope > 0 else table.answer

    def _evidence(self, table: VoteTable) -> Floats:
        return self.intercept + self.slope * table.feature(MACHINE_LOG_ODDS)
