"""Learns who is reliable, and what their RT and rating say, from the team's agreement alone.

It is expectation-maximisation: the team's probability for each item labels its votes softly, and
the pooled regression is fitted to those labels. A team that errs together looks accurate.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from cbci_engine.arrays import Floats, Ints
from cbci_engine.conditions import utc_now
from cbci_engine.decoding.pooled import PooledLogistic
from cbci_engine.events import MemberReport
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.confidence import ConfidenceModel, standardise, terms_of
from cbci_engine.voting.member.model import MemberModel
from cbci_engine.voting.team.group import GroupCalibration
from cbci_engine.voting.votes import VoteTable

_ROUNDS = 30
# Of the track record, unusual speed, RT and the rating: the prior's mean, and the penalties on the
# team's and on a member's departure from it. It says 77% right, and slower and less sure if wrong.
_PRIOR = np.array([[1.2, 0.0, -0.3, 0.3], [1.0, 30.0, 10.0, 10.0], [4.0, 200.0, 40.0, 40.0]])
UNCHECKED = "Learnt from the team's agreement, and not checked against any truth."


def calibrate_by_agreement(
    table: VoteTable, config: TrainingConfig, simulated: bool
) -> dict[str, CalibratedMember]:
    """Any truths in `table` are taken as they are. Targets are taken to be as common as not."""
    features = config.model.features
    columns = ("rating",) * ("rating" in table.features and "rating" in features)
    log_rt = table.log_rt if "rt" in features else np.full(len(table), np.nan)
    absent = np.full((len(table), 2), np.nan)  # EEG and gaze
    measures = np.column_stack([log_rt, absent, table.columns(columns)])
    z, member, scales, team_scale = standardise(table, measures)
    terms = terms_of(table.answer, z)
    fitted = [0, 2, 3, *[6] * len(columns)]  # with terms in the answer, the fit collapses
    shared, own, right = _expectation_maximisation(table, terms[:, fitted], member)

    def model(scale: tuple[Floats, Floats], values: Floats) -> MemberModel:
        coefficients = np.zeros(terms.shape[1])
        coefficients[fitted] = values
        quick = ConfidenceModel(scale[0][:1], scale[1][:1], np.append(coefficients[:4], 0), 0.0)
        full = ConfidenceModel(*scale, coefficients, 0.0)
        return MemberModel(quick, full, columns, float(scale[0][-1]), "rt" in features)

    newcomer, calibrated = model(team_scale, shared), {}
    for at, (name, rows) in enumerate(table.by_member()):
        mine, errors = model(scales[at], own[at]), round(float((1 - right[rows]).sum()))
        report = MemberReport(
            name, len(rows), errors, None, None, None, mine.evidence, True, UNCHECKED
        )
        parts = (mine, newcomer, GroupCalibration(), report, replace(config, rule="log-odds"))
        calibrated[name] = CalibratedMember(*parts, simulated, date=utc_now())
    return calibrated


def _expectation_maximisation(
    table: VoteTable, X: Floats, member: Ints
) -> tuple[Floats, Floats, Floats]:
    """The team's coefficients, each member's, and the probability that each vote is right."""
    prior, shared_penalty, own_penalty = _PRIOR[:, : X.shape[1]]
    showing, regression = table.showing, PooledLogistic(shared_penalty, own_penalty)
    weights = np.full(len(table), prior[0])  # so that it starts from the majority
    for _ in range(_ROUNDS):
        of_target = np.bincount(showing, table.answer * weights)[showing]
        right = np.where(table.truth == 0, expit(table.answer * of_target), table.correct)
        own = prior + regression.fit_shares(X, right, member, X @ prior).coefficients_
        weights, before = np.maximum((X * own[member]).sum(axis=1), 0), weights
        if np.abs(weights - before).max() < 0.01:
            break
    return prior + regression.shared_, own, right
