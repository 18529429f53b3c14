"""Learns who is reliable, and what their RT, rating, EEG and gaze say, from agreement alone.

It is expectation-maximisation: the team's probability for each item labels its votes softly, and
the pooled regression is fitted to those labels. A team that errs together looks accurate.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs
from scipy.special import expit, logit

from cbci_engine.arrays import Floats, Ints
from cbci_engine.conditions import utc_now
from cbci_engine.decoding.pooled import PooledLogistic
from cbci_engine.events import UNCHECKED, MemberReport
from cbci_engine.signals import gaze
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.confidence import (
    ConfidenceModel,
    share_log_odds,
    shrunk_to_even,
    standardise,
    terms_of,
)
from cbci_engine.voting.member.model import MemberModel, fit_decoders
from cbci_engine.voting.team.group import GroupCalibration
from cbci_engine.voting.votes import VoteTable

FEWEST_VOTERS, FEWEST_ITEMS = 3, 20  # two who differ say nothing of who is right
_ROUNDS = 30
# For each term: the prior's mean, and the penalties on the team's and on a member's departure from
# it. It says 77% right, and slower and less sure if wrong.
_TRACK_RECORD, _UNUSUAL_SPEED, _RT = (1.2, 1.0, 4.0), (0.0, 30.0, 200.0), (-0.3, 10.0, 40.0)
_DECODER, _RATING = (0.0, 10.0, 40.0), (0.3, 10.0, 40.0)
# The penalties of a calibration. Looser ones let the fit take "slow" or "sure" for "target".
_ANSWER, _BY_ANSWER = (0.0, 100.0, 10.0), (0.0, 100.0, np.inf)
_COMMON_BIAS = float(np.log(2))  # a team that leans one way shifts the odds of a target this far
_AGREED_LOG_ODDS = 1.5  # of an item that serves as a label for EEG and gaze


class _Fit:
    """`measures` are log RT, the EEG and gaze scores, and any rating."""

    def __init__(self, table: VoteTable, measures: Floats) -> None:
        z, member, self.scales, self.team_scale = standardise(table, measures)
        slopes = [_RT, _DECODER, _DECODER, _RATING][: measures.shape[1]]
        priors = [_TRACK_RECORD, _ANSWER, _UNUSUAL_SPEED, *slopes, *[_BY_ANSWER] * len(slopes)]
        self.shared, self.own, self.weights, target = _expectation_maximisation(
            table, terms_of(table.answer, z), member, np.transpose(priors)
        )
        showing = table.showing
        self.right = _chance_right(table.answer, target[showing])
        bias = _COMMON_BIAS * float((np.bincount(showing, table.truth) == 0).mean())
        self.prior_log_odds = shrunk_to_even(share_log_odds(target), _worth(target), bias)

    def model(self, place: int | None, rt_only: bool = False) -> ConfidenceModel:
        """With no place, the team's."""
        centre, spread = self.team_scale if place is None else self.scales[place]
        coefficients = self.shared if place is None else self.own[place]
        full = ConfidenceModel(centre, spread, coefficients, self.prior_log_odds)
        return full.without_other_measures() if rt_only else full


def calibrate_by_agreement(
    table: VoteTable, config: TrainingConfig, simulated: bool
) -> dict[str, CalibratedMember]:
    """Any truths in `table` are taken as they are."""
    features = config.model.features
    columns = ("rating",) * ("rating" in table.features and "rating" in features)
    log_rt = table.log_rt if "rt" in features else np.full(len(table), np.nan)
    measures = np.column_stack([log_rt, np.full((len(table), 2), np.nan), table.columns(columns)])
    plain = fit = _Fit(table, measures)
    decoders, measures[:, 1:3] = _decoders(table, plain, config)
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
        report = structs.replace(report, target_share=float(expit(fit.prior_log_odds)))
        parts = (mine, newcomer, GroupCalibration(), report, replace(config, rule="log-odds"))
        calibrated[name] = CalibratedMember(*parts, simulated, date=utc_now())
        if mine.electrodes:
            worn = table.eeg[rows[table.has_eeg[rows]][-1]]
            calibrated[name] = replace(calibrated[name], cap=worn.labels, reference=worn.reference)
    return calibrated


def _decoders(
    table: VoteTable, fit: _Fit, config: TrainingConfig
) -> tuple[dict[str, dict[str, Any]], Floats]:
    """Each member's EEG and gaze decoders, and the (votes, 2) scores of those that are trusted.

    A vote is labelled only where the other voters bear the team's answer out, or else a decoder
    would learn that its member is always right.
    """
    showing, signed = table.showing, table.answer * fit.weights
    summed = np.bincount(showing, signed)[showing]
    others = (summed - signed) * (np.bincount(showing)[showing] > 1)
    total = summed + fit.prior_log_odds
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
    """The team's coefficients, each member's, each vote's weight, and each showing's chance of
    holding a target.
    """
    prior, shared_penalty, own_penalty = priors
    showing, regression = table.showing, PooledLogistic(shared_penalty, own_penalty)
    truth = np.sign(np.bincount(showing, table.truth))
    weights, base = np.full(len(table), prior[0]), 0.0  # so that it starts from the majority
    for _ in range(_ROUNDS):
        of_target = expit(base + np.bincount(showing, table.answer * weights))
        target = np.where(truth == 0, of_target, truth > 0)
        base = share_log_odds(target)
        # A weight is the evidence beyond the share of targets that its member was dealt, which in
        # a queue is not the team's. Without this offset the answer's terms learn that share, the
        # sum counts it once for each voter, and the fit collapses to one answer.
        dealt = logit((np.bincount(member, target[showing]) + 1) / (np.bincount(member) + 2))
        offset = X @ prior + table.answer * dealt[member]
        regression.fit_shares(X, _chance_right(table.answer, target[showing]), member, offset)
        own = prior + regression.coefficients_
        weights, before = np.maximum((X * own[member]).sum(axis=1), 0), weights
        if np.abs(weights - before).max() < 0.01:
            break
    return prior + regression.shared_, own, weights, target


def _chance_right(answer: Ints, target: Floats) -> Floats:
    return 0.5 + answer * (target - 0.5)


def _worth(target: Floats) -> float:
    """How many known truths would tell as much about the share of targets as these chances do."""
    share = expit(share_log_odds(target))
    return max(1.0, float(len(target) * target.var() / (share * (1 - share))))
