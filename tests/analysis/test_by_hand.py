"""Figures and words about errors, against cases that can be counted by hand."""

# ruff: noqa: E501

from dataclasses import replace
from itertools import combinations
from typing import get_args

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import sem

from cbci_engine.analysis.evaluation import teams
from cbci_engine.analysis.evaluation.cross_validation import HeldOut, cross_validate, evaluate
from cbci_engine.analysis.evaluation.teams import RuleErrors
from cbci_engine.analysis.review.members import MEMBER_TITLES, member_rows
from cbci_engine.analysis.review.summary import error_summary, wilson_interval
from cbci_engine.analysis.session import SavedSession
from cbci_engine.events import Decided, WeightedVote
from cbci_engine.profile import Model, Rule
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.machine import classifier_votes
from cbci_engine.voting.member.model import TeamModel, untrained_model
from cbci_engine.voting.team.rules import verdict
from cbci_engine.voting.votes import VIEW, VoteTable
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
    assert len(error_summary([(decided([4, 4, -4], prior=-3), "no")] * 40)) == 2  # it is too weak


def test_only_a_miss_is_counted_at_the_cost_of_a_miss():
    known = [*[(decided([-3, 1, 1], miss_cost=3), "no")] * 8, *[(NO, "no")] * 32]
    assert error_summary(known)[1].startswith("Weighting helped, by 20.0")


def test_a_members_misses_and_false_alarms_are_their_own(session):
    saved = SavedSession.of(session)
    for row in member_rows([saved]):
        cells = dict(zip(MEMBER_TITLES, row, strict=True))
        pairs = [(r.votes[row[0]].answer, r.started.truth) for r in saved.records]
        for title, wrong, truth in (("Misses", "no", "yes"), ("False alarms", "yes", "no")):
            own = [a == wrong for a, t in pairs if t == truth]
            assert cells[title] == f"{np.mean(own):.0%} of {len(own)}"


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


@pytest.fixture
def counted():
    """An evaluation of four people, and each team of three's votes on each item, fastest first."""
    table, rng = random_votes("ABCD", 30), np.random.default_rng(1)
    table = replace(table, features={VIEW: (table.member > "B") * 1.0, "rating": np.ones(120)})
    held = held_out(table, rng.uniform(0.55, 0.99, 120), prior=-0.5)
    quick = rng.uniform(0.3, 2.5, 120) - 0.5 * table.answer
    assessment = replace(held.assessment, rt_log_odds=quick, rating=rng.uniform(1, 2, 120))
    held = replace(held, assessment=assessment, group=np.tile([0.9, 0.2], (120, 1)))
    rows = np.array([30 * np.array(t) + n for t in combinations(range(4), 3) for n in range(30)])
    rows = np.take_along_axis(rows, table.rt_s[rows].argsort(axis=1), 1)
    return held, evaluate(held, sizes=[2, 3], simulated=True), rows


def sums(held, rule, rows):
    """Towards the truth, as the votes come in."""
    assessment, answer = held.assessment, held.table.answer
    log_odds = {"log-odds": assessment.log_odds, "rt-only": assessment.rt_log_odds}
    signed = answer * (log_odds[rule] + 0.5 * answer) if rule in log_odds else answer
    return (signed[rows].cumsum(axis=1) - 0.5 * (rule in log_odds)) * held.table.truth[rows]


def test_errors_gains_and_times_match_a_count(counted):
    held, findings, rows = counted
    results = {each.rule: each for each in findings.results if each.size == 3}
    gains = {each.against: each for each in findings.comparisons if each.size == 3}
    ours = np.mean(sums(held, "log-odds", rows)[:, -1] < 0)
    for rule in ("rt-only", "majority"):
        theirs = np.mean(sums(held, rule, rows)[:, -1] < 0)
        assert (results[rule].error, gains[rule].gain) == pytest.approx((theirs, theirs - ours))
        assert (gains[rule].teams, gains[rule].p_wilcoxon) == (4, None)
    assert results["log-odds"].time_s == pytest.approx(held.table.rt_s[rows[:, -1]].mean())
    assert {*results} == {*get_args(Rule), "majority-prior"} == {*gains, "log-odds"}
    errors = {(each.rule, each.size): each.error for each in findings.results}
    best = [min(errors[rule, n] for rule in ("majority", "rating", "lars")) for n in (2, 3)]
    assert findings.error_ratio == pytest.approx(
        (errors["log-odds", 2] / best[0] + ours / best[1]) / 2
    )
    assert {each.size for each in findings.comparisons} == {2, 3}
    assert [each.errors for each in findings.members] == [
        *(~held.table.correct).reshape(4, -1).sum(1)
    ]
    counts = (findings.people, findings.items, findings.votes, findings.detail_size)
    assert (counts, findings.simulated, findings.features) == (
        (4, 30, 120, 3),
        True,
        ("rating", "rt"),
    )


def test_closing_early_matches_a_count(counted):
    held, findings, rows = counted
    found = {(each.method, each.setting): (each.error, each.time_s) for each in findings.stopping}
    wrong, times_s = sums(held, "log-odds", rows) < 0, held.table.rt_s[rows]
    assert found["fastest k", 2] == pytest.approx((wrong[:, 1].mean(), times_s[:, 1].mean()))
    assert found["fastest k, majority", 1] == pytest.approx(
        (1 - held.table.correct[rows[:, 0]].mean(), times_s[:, 0].mean())
    )
    sureness = expit(np.abs(sums(held, "rt-only", rows)) * 0.9 / np.array([1, 1.2, 1.4]))
    at = (np.arange(120), [next((k for k in (0, 1) if each[k] >= 0.8), 2) for each in sureness])
    assert found["threshold", 0.8] == pytest.approx((wrong[at].mean(), times_s[at].mean()))


def test_the_reliability_bins_add_up_to_what_was_claimed_and_observed(counted):
    held, findings, rows = counted
    final = sums(held, "log-odds", rows)[:, -1] * 0.9 / 1.4
    for bins, claimed, right in (
        (findings.team_reliability, expit(np.abs(final)), final > 0),
        (findings.vote_reliability, expit(held.assessment.log_odds), held.table.correct),
    ):
        middle = next(each for each in bins if 0.7 <= each.claimed < 0.8)
        own = (claimed >= 0.7) & (claimed < 0.8)
        assert (middle.claimed, middle.observed, middle.share) == pytest.approx(
            (claimed[own].mean(), right[own].mean(), own.mean())
        )


def test_teams_of_one_view_are_told_from_teams_of_two(counted):
    held, findings, _ = counted

    def error(*pairs):
        rows = np.array([30 * np.array(pair) + n for pair in pairs for n in range(30)])
        return np.mean(sums(held, "log-odds", rows)[:, -1] < 0)

    pairs = next(each for each in findings.views if (each.rule, each.size) == ("log-odds", 2))
    expected = (error((0, 1), (2, 3)), error((0, 2), (0, 3), (1, 2), (1, 3)))
    assert (pairs.same_view, pairs.spread_views) == pytest.approx(expected)


def test_the_papers_test_is_one_tailed_and_corrected_for_the_rules_compared():
    table = random_votes("ABCD", 40)
    held = held_out(table, np.where(table.correct, 0.9, 0.6))
    versus = {c.against: c for c in evaluate(held, ["majority"], [2]).comparisons}
    assert (versus["majority"].teams, versus["majority"].p_wilcoxon) == (6, pytest.approx(2 / 2**6))
    assert (versus["rt-only"].gain, versus["rt-only"].p_wilcoxon) == (0, 1)


def test_an_interval_joins_the_spread_over_people_to_that_over_items():
    errors, without = np.array([0, 1, 1, 0, 0.5, 0.5]), np.array([0.4, 0.5, 0.5, 0.6])
    over_people = 3.1824 * np.sqrt(3 * without.var())
    plain = RuleErrors(errors, np.ones(6), without)
    assert plain.margin(2) == pytest.approx(np.hypot(over_people, 2.5706 * sem(errors)), abs=1e-4)
    repeated = RuleErrors(errors, np.ones(6), without, np.array([0, 1, 1, 0, 2, 2]))
    uneven = RuleErrors(np.ones(6), np.ones(6), np.zeros(4), np.array([0, 0, 0, 0, 1, 2]))
    assert uneven.margin(2) == 0
    assert repeated.less(replace(plain, item_errors=0 * errors)).items is repeated.items
    expected = np.hypot(over_people, 4.3027 * sem([0, 1, 0.5]))
    assert repeated.margin(2) == pytest.approx(expected, abs=1e-4)
    assert (plain.margin(3), plain.error_on(-1), repeated.less(repeated).margin(2)) == (
        None,
        None,
        0,
    )


def test_standing_teams_get_the_prior_on_every_item_of_a_long_table():
    table = random_votes("AB", 4500)
    errors = teams.standing_team_errors(table, table.answer, np.full(9000, -0.5), 2, 0)
    both_yes = (table.answer > 0).reshape(2, -1).all(axis=0)
    assert errors == pytest.approx([np.mean(both_yes != (table.truth[:4500] > 0))])


def test_teams_are_sampled_evenly_where_there_are_too_many(rng):
    drawn = teams.choose_teams(30, 5, rng)
    assert drawn.shape == (teams.MAX_TEAMS, 5) and (np.diff(drawn) > 0).all()
    assert np.bincount(drawn.ravel()) / len(drawn) == pytest.approx(np.full(30, 1 / 6), abs=0.03)


def test_a_classifier_is_heard_first_and_two_showings_are_one_item():
    people = random_votes("A", 2)
    truths = dict(zip(people.item, np.where(people.truth > 0, "yes", "no"), strict=True))
    table = VoteTable.joined([people, classifier_votes(dict.fromkeys(truths, 0.9), truths)] * 2)
    drawn = list(teams.panels(table, 2, 0))
    assert table.is_machine[drawn[0].rows[0]].all()
    assert sorted(teams.outcome(table, drawn, table.answer, np.zeros(8)).items) == [0, 0, 1, 1]


def test_the_rivals_without_eeg_and_of_the_papers_are_fitted_for_themselves():
    table = random_votes("A", 70, eeg_labels=("Cz", "Pz"), eeg_effect=2.0)
    config = TrainingConfig(Model(features=("rt", "csp")))
    held = cross_validate(table, config)
    plain = cross_validate(replace(table, eeg=np.full(70, None)), config)
    np.testing.assert_allclose(held.signed("without-eeg"), plain.signed("log-odds"))
    assert not np.allclose(held.assessment.lars, -np.tanh(held.assessment.log_odds / 2))
    findings = evaluate(held)
    assert findings.members[0].eeg_gain > 0.1 and findings.features == ("eeg", "rt")
