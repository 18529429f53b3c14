"""Learns who is reliable, and what their RT, rating, EEG and gaze say, from agreement alone.

It is expectation-maximisation: the team's probability for each item labels its votes softly, and
the pooled regression is fitted to those labels. A team that errs together looks accurate.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from cbci_engine.arrays import Floats, Ints
from cbci_engine.conditions import utc_now
from cbci_engine.decoding.pooled import PooledLogistic
from cbci_engine.events import UNCHECKED, MemberReport
from cbci_engine.signals import gaze
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.confidence import ConfidenceModel, standardise, terms_of
from cbci_engine.voting.member.model import MemberModel, fit_decoders
from cbci_engine.voting.team.group import GroupCalibration
from cbci_engine.voting.votes import VoteTable

FEWEST_VOTERS, FEWEST_ITEMS = 3, 20  # two who differ say nothing of who is right
_ROUNDS = 30
# For each term: the prior's mean, and the penalties on the team's and on a member's departure from
# it. It says 77% right, and slower and less sure if wrong.
_TRACK_RECORD, _UNUSUAL_SPEED, _RT = (1.2, 1.0, 4.0), (0.0, 30.0, 200.0), (-0.3, 10.0, 40.0)
_DECODER, _RATING = (0.0, 10.0, 40.0), (0.3, 10.0, 40.0)
_AGREED_LOG_ODDS = 1.5  # of an item that serves as a label for EEG and gaze


class _Fit:
    """`measures` are log RT, the EEG and gaze scores, and any rating."""

    def __init__(self, table: VoteTable, measures: Floats) -> None:
        z, member, self.scales, self.team_scale = standardise(table, measures)
        terms = terms_of(table.answer, z)
        fitted = [0, *range(2, 3 + measures.shape[1])]  # with terms in the answer, it collapses
        priors = [_TRACK_RECORD, _UNUSUAL_SPEED, _RT, _DECODER, _DECODER, _RATING][: len(fitted)]
        shared, own, self.weights, self.right = _expectation_maximisation(
            table, terms[:, fitted], member, np.transpose(priors)
        )
        self.shared, self.own = np.zeros(terms.shape[1]), np.zeros((len(own), terms.shape[1]))
        self.shared[fitted], self.own[:, fitted] = shared, own

    def model(self, place: int | None, rt_only: bool = False) -> ConfidenceModel:
        """With no place, the team's."""
        centre, spread = self.team_scale if place is None else self.scales[place]
        coefficients = self.shared if place is None else self.own[place]
        if rt_only:
            return ConfidenceModel(centre[:1], spread[:1], np.append(coefficients[:4], 0), 0.0)
        return ConfidenceModel(centre, spread, coefficients, 0.0)


def calibrate_by_agreement(
    table: VoteTable, config: TrainingConfig, simulated: bool
) -> dict[str, CalibratedMember]:
    """Any truths in `table` are taken as they are. Targets are taken to be as common as not."""
    features = config.model.features
    columns = ("rating",) * ("rating" in table.features and "rating" in features)
    log_rt = table.log_rt if "rt" in features else np.full(len(table), np.nan)
    measures = np.column_stack([log_rt, np.full((len(table), 2), np.nan), table.columns(columns)])
    plain = fit = _Fit(table, measures)
    decoders, measures[:, 1:3] = _decoders(table, plain.weights, config)
    if any(each["trusted"] for each in decoders.values()):
        fit = _Fit(table, measures)

    def model(place: int | None, **own: Any) -> MemberModel:
        full = fit.model(place)
        parts = (plain.model(place, rt_only=True), full, columns, float(full.centre[-1]))
        return MemberModel(*parts, uses_rt="rt" in features, **own)

    newcomer, calibrated = model(None), {}
    for place, (name, rows) in enumerate(table.by_member()):
        mine, errors = model(place, **decoders.get(name, {})), round((1 - fit.right[rows]).sum())
        report = MemberReport(
            name, len(rows), errors, None, None, None, mine.evidence, True, UNCHECKED
        )
        parts = (mine, newcomer, GroupCalibration(), report, replace(config, rule="log-odds"))
        calibrated[name] = CalibratedMember(*parts, simulated, date=utc_now())
        if mine.electrodes:
            worn = table.eeg[rows[table.has_eeg[rows]][-1]]
            calibrated[name] = replace(calibrated[name], cap=worn.labels, reference=worn.reference)
    return calibrated


def _decoders(
    table: VoteTable, weights: Floats, config: TrainingConfig
) -> tuple[dict[str, dict[str, Any]], Floats]:
    """Each member's EEG and gaze decoders, and the (votes, 2) scores of those that are trusted.

    A vote is labelled only where the other voters bear the team's answer out, or else a decoder
    would learn that its member is always right.
    """
    showing, signed = table.showing, table.answer * weights
    total = np.bincount(showing, signed)[showing]
    others = (total - signed) * (np.bincount(showing)[showing] > 1)
    is_agreed = (np.abs(total) >= _AGREED_LOG_ODDS) & (others * total > 0)
    truth = np.where(table.truth == 0, np.sign(total) * is_agreed, table.truth).astype(int)
    labelled, decoders, scores = replace(table, truth=truth), {}, np.full((len(table), 2), np.nan)
    for member, rows in table.by_member():
        known, rest = rows[truth[rows] != 0], rows[truth[rows] == 0]
        if (~labelled.correct[known]).sum() < config.model.min_errors:
            continue
        decoders[member], scores[known] = fit_decoders(labelled[known], config)
        own = decoders[member]
        if "eeg" in own["trusted"]:
            scores[rest, 0] = own["eeg"].score(table[rest])[0]
        if "gaze" in own["trusted"]:
            scores[rest, 1] = own["gaze"].score(table[rest].columns(gaze.FEATURES))
    return decoders, scores


def _expectation_maximisation(
    table: VoteTable, X: Floats, member: Ints, priors: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The team's coefficients, each member's, and each vote's weight and chance of being right."""
    prior, shared_penalty, own_penalty = priors
    showing, regression = table.showing, PooledLogistic(shared_penalty, own_penalty)
    weights = np.full(len(table), prior[0])  # so that it starts from the majority
    for _ in range(_ROUNDS):
        of_target = np.bincount(showing, table.answer * weights)[showing]
        right = np.where(table.truth == 0, expit(table.answer * of_target), table.correct)
        own = prior + regression.fit_shares(X, right, member, X @ prior).coefficients_
        weights, before = np.maximum((X * own[member]).sum(axis=1), 0), weights
        if np.abs(weights - before).max() < 0.01:
            break
    return prior + regression.shared_, own, weights, right
