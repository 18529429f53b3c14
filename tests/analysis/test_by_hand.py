"""Figures and words about errors, against cases that can be counted by hand."""

# ruff: noqa: E501

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from cbci_engine.analysis.evaluation.cross_validation import HeldOut, cross_validate, evaluate
from cbci_engine.analysis.review.members import MEMBER_TITLES, member_rows
from cbci_engine.analysis.review.summary import error_summary, wilson_interval
from cbci_engine.analysis.session import SavedSession
from cbci_engine.events import Decided, WeightedVote
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.model import TeamModel, untrained_model
from cbci_engine.voting.team.rules import verdict
from tests.support.tables import random_votes


def decided(signed, prior=0.0, miss_cost=1):
    votes = tuple(WeightedVote("A", "yes" if w > 0 else "no", 1, 0.8, abs(w)) for w in signed)
    ours, majority = verdict(prior, signed), verdict(0, np.sign(signed))
    return Decided(1, True, ours, 0.5, prior, majority, votes, threshold=1 / (1 + miss_cost))


YES, NO = decided([1, 1, 1]), decided([-1, -1, -1])
OVERTURNED_TO_YES, OVERTURNED_TO_NO = decided([3, -1, -1]), decided([-3, 1, 1])


def test_misses_are_of_targets_and_false_alarms_of_the_rest():
    known = [(NO, "yes"), *[(YES, "yes")] * 3, (OVERTURNED_TO_YES, "no"), *[(NO, "no")] * 9]
    assert error_summary(known)[0] == (
        "On the 14 of known truth, the weighted decision erred on 14.3% (95% interval 4.0% to "
        "39.9%), with 25.0% misses and 10.0% false alarms. The plain majority erred on 7.1% (95% "
        "interval 1.3% to 31.5%), with 25.0% misses and 0.0% false alarms."
    )
    assert "erred on 50.0%" in error_summary([(decided([1, -1]), "no")])[0]
    assert wilson_interval(0, 10) == pytest.approx((0, 0.2775), abs=1e-4)
    assert wilson_interval(10, 10) == pytest.approx((0.7225, 1), abs=1e-4)


@pytest.mark.parametrize(
    ("overturned", "others", "sentence"),
    [
        ([(OVERTURNED_TO_YES, "yes")] * 8, 32, "Weighting helped, by 20.0 ± 12.6 points against the majority."),
        ([(OVERTURNED_TO_NO, "yes")] * 8, 32, "Weighting hurt, by 20.0 ± 12.6 points against the majority."),
        ([(OVERTURNED_TO_YES, "yes")] * 2, 38, "Chance could explain the difference from the majority."),
        ([(OVERTURNED_TO_YES, "yes")] * 8, 21, "Chance could explain the difference from the majority."),
        ([(OVERTURNED_TO_YES, "yes")] * 8, 22, "Weighting helped, by 26.7 ± 16.1 points against the majority."),
        ([], 40, "The weighting and the majority did equally well."),
        ([(decided([3, -1, -1], miss_cost=3), "yes")] * 8, 32, "Weighting helped, by 60.0 ± 37.7 points against the majority, with each miss counted at its cost."),
    ],
)  # fmt: skip
def test_the_summary_says_which_way_the_weighting_went(overturned, others, sentence):
    assert error_summary([*overturned, *[(NO, "no")] * others])[1:] == [sentence]


def test_the_prior_gets_its_own_rival():
    _, rival, comparison = error_summary([(decided([2, 2, -2], prior=-3), "no")] * 40)
    assert rival.startswith("A majority with the same prior and stakes erred on 0.0%")
    assert comparison == "The weighting and that majority did equally well."


def test_a_members_misses_and_false_alarms_are_their_own(session):
    saved = SavedSession.of(session)
    for row in member_rows([saved]):
        cells = dict(zip(MEMBER_TITLES, row, strict=True))
        pairs = [(r.votes[row[0]].answer, r.started.truth) for r in saved.records]
        for title, wrong, truth in (("Misses", "no", "yes"), ("False alarms", "yes", "no")):
            assert cells[title] == f"{np.mean([a == wrong for a, t in pairs if t == truth]):.0%}"


def held_out(table, confidence=0.8, prior=0.0):
    plain = TeamModel({}, untrained_model()).assess(table)
    log_odds = np.broadcast_to(logit(confidence), len(table)) + table.answer * prior
    priors = np.full(len(table), prior)
    assessment = replace(plain, log_odds=log_odds, rt_log_odds=log_odds, prior_log_odds=priors)
    return HeldOut(table, assessment, np.tile([1.0, 0.0], (len(table), 1)))


def test_an_evaluation_counts_misses_among_targets_and_false_alarms_among_the_rest():
    table = random_votes("A", 50)
    truth = np.repeat([1, -1], [10, 40])
    answer = np.where(np.isin(np.arange(50), [0, 1, 2, 20, 21]), -truth, truth)
    for result in evaluate(held_out(replace(table, truth=truth, answer=answer))).results:
        assert (result.error, result.misses, result.false_alarms) == pytest.approx((0.1, 0.3, 0.05))


def test_an_evaluation_lets_the_base_rate_break_the_ties_of_pairs():
    table = random_votes("AB", 400, target_share=0.15)
    findings = evaluate(cross_validate(replace(table, rt_s=table.rt_s * np.nan), TrainingConfig()))
    errors = {each.rule: each.error for each in findings.results if each.size == 2}
    both_yes, is_target = (table.answer > 0).reshape(2, -1).all(axis=0), table.truth[:400] > 0
    for rule in ("log-odds", "rt-only", "majority-prior"):
        assert errors[rule] == pytest.approx(np.mean(both_yes != is_target), abs=0.01)
    assert errors["majority"] == pytest.approx(1 - table.correct.mean())
