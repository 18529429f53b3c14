from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from cbci_engine.profile import Decision
from cbci_engine.voting.agreement import calibrate_by_agreement
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from tests.support.tables import random_votes, team_errors


def leaning(criteria, target_share, items=600, seed=0):
    """Observers of one sensitivity. The higher the criterion, the rarer a yes."""
    table = random_votes("ABCDE", items, seed, target_share=target_share)
    seen = 0.8 * table.truth + np.random.default_rng(seed).standard_normal(len(table))
    return replace(table, answer=np.where(seen > np.repeat(criteria, items), 1, -1))


def learnt_from(table, settings=None):
    blind = replace(table, truth=0 * table.truth)
    return Team(calibrate_by_agreement(blind, TrainingConfig(), False), settings)


def share_expected_by(team):
    return team.decide(1, [], True).probability


def test_a_yes_weighs_less_from_someone_who_says_it_readily():
    table = leaning([-1, 0, 0, 0, 1], 0.5)
    weights = np.array([vote.weight for vote in learnt_from(table).weigh(table)])
    yes, no = (
        {m: weights[(table.member == m) & (table.answer == answer)].mean() for m in "AE"}
        for answer in (1, -1)
    )
    assert yes["A"] < 0.6 * no["A"] and no["E"] < 0.6 * yes["E"]


def test_with_rare_targets_someone_who_always_says_no_earns_no_say():
    table = leaning([0, 0, 0, 0, 99], 0.1)
    weights = np.array([vote.weight for vote in learnt_from(table).weigh(table)])
    assert weights[table.member == "E"].mean() < 0.2 * weights[table.member == "A"].mean()


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_lopsided_share_of_targets_is_learnt_and_used(share):
    table = leaning([0] * 5, share, 1500)
    team = learnt_from(table)
    assert share_expected_by(team) == pytest.approx(share, abs=0.05)
    ours, majority = team_errors(team, table)
    assert ours < 0.7 * majority


def test_a_share_that_a_common_bias_could_explain_is_taken_as_even():
    assert share_expected_by(learnt_from(leaning([0.3] * 5, 0.42))) == 0.5


def test_a_share_that_truths_show_is_not_put_down_to_a_bias():
    table = leaning([0] * 5, 0.35, 1500)
    team = Team(calibrate_by_agreement(table, TrainingConfig(), False))
    assert share_expected_by(team) == pytest.approx(0.35, abs=0.03)


def test_a_few_doubtful_items_say_little_of_the_share():
    tables = [leaning([0.3] * 5, 0.5, 30, seed) for seed in range(40)]
    shares = np.array([share_expected_by(learnt_from(t[t.member < "D"])) for t in tables])
    assert np.abs(shares - 0.5).mean() < 0.02


def test_a_stated_share_replaces_the_learnt_one():
    team = learnt_from(leaning([0] * 5, 0.1), Decision(target_share=0.4))
    assert share_expected_by(team) == pytest.approx(0.4)


def test_being_dealt_the_likely_targets_is_not_taken_for_a_bias():
    table = leaning([0] * 5, 0.15, 3000)
    first = np.bincount(table.showing, table.answer * (table.member < "C"))[table.showing]
    dealt = table[(table.member < "D") | (first >= 0)]
    weights = np.array([vote.weight for vote in learnt_from(dealt).weigh(dealt)])
    for answer in (1, -1):
        late = weights[(dealt.member > "C") & (dealt.answer == answer)].mean()
        assert expit(late) == pytest.approx(0.79, abs=0.06)  # right this often, at this sensitivity
