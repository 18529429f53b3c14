"""The team's arithmetic, on models whose numbers are set by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from cbci_engine.events import MemberReport, VoteCast, WeightedVote
from cbci_engine.profile import Decision
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.confidence import ConfidenceModel
from cbci_engine.voting.member.machine import MachineModel
from cbci_engine.voting.member.model import Assessment, MemberModel
from cbci_engine.voting.team import rules
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.group import GroupCalibration, fit_group
from cbci_engine.voting.votes import Observation
from tests.support.tables import random_votes


def model(skill, prior):
    """Its weight is `skill` at an RT of 1 s, and falls by 1 for each factor of e beyond that."""
    line = ConfidenceModel(np.zeros(1), np.ones(1), np.array([skill, 0, 0, -1, 0]), prior)
    return MemberModel(line, line, (), usual_rating=3.0)


def member(skill=2.0, prior=-1.0, gain=0.8, redundancy=0.25, trials=100, rule="log-odds", **more):
    report = MemberReport("", trials, 20, None, None, None, (), True, "")
    parts = (model(skill, prior), model(trials / 100, prior), GroupCalibration(gain, redundancy))
    return CalibratedMember(*parts, report, TrainingConfig(rule=rule), False, **more)


def votes(*signed):
    return [WeightedVote("A", "yes" if w > 0 else "no", 0.5, 0.7, abs(w)) for w in signed]


def weigh(team, name="A", answer="yes", rt_s=1.0, earlier=(), **more):
    vote = VoteCast(1, name, answer, 10, 10 + rt_s, **more)
    return team.weigh_observation(Observation(vote), earlier=earlier)


def test_the_probability_is_the_scaled_sum_moved_to_the_expected_share():
    pair = {
        "A": member(prior=-0.5, gain=0.6, redundancy=0.1),
        "B": member(prior=-1.5, gain=1.0, redundancy=0.4),
    }
    slope, shift = 0.8 / (1 + 2 * 0.25), logit(0.1) + 1
    decided = Team(pair, Decision(target_share=0.1, miss_cost=4)).decide(7, votes(3, 1, -2), False)
    assert decided.probability == pytest.approx(expit(slope * (-1 + 2) + shift))
    assert decided.prior_log_odds == pytest.approx(-1 + (shift + math.log(4)) / slope)
    assert (decided.trial, decided.final, decided.threshold) == (7, False, 0.2)
    assert (decided.decision, decided.majority, len(decided.votes)) == ("yes", "yes", 3)
    assert Team(pair).decide(1, votes(3), True).probability == pytest.approx(expit(0.8 * 2))
    nobody = Team(pair).decide(1, [], True)
    assert (nobody.probability, nobody.uncertain) == (pytest.approx(expit(-1)), False)
    assert Team({}).decide(1, votes(2), True).probability == pytest.approx(expit(2))


@pytest.mark.parametrize(
    ("signed", "is_doubtful"),
    [
        ((1.5, -0.1), True),
        ((0.5, -0.1), True),
        ((2.2, -0.1), False),
        ((0.1, -0.2), False),
        ((0.1,), True),
    ],
)
def test_a_second_look_is_due_within_the_band_or_against_everyone(signed, is_doubtful):
    team = Team({"A": member(gain=1.0, redundancy=0.0)})
    assert team.decide(1, votes(*signed), True).uncertain == is_doubtful


def test_a_papers_rule_has_no_base_rate_and_the_majority_has_neither():
    decided = Team({"A": member()}, Decision(rule="majority")).decide(1, votes(1, -1), True)
    assert (decided.prior_log_odds, decided.decision, decided.majority) == (0, *["undecided"] * 2)


def test_a_vote_keeps_its_further_measures_for_later_ones_to_be_judged_by():
    rated = ConfidenceModel(
        np.zeros(4), np.ones(4), np.array([2, 0, 0, -1, 0, 0, 0.5, *[0] * 4]), -1.0
    )
    own = replace(member(), model=replace(model(2, -1), full=rated, columns=("rating",)))
    vote = weigh(Team({"A": own}), rating=2)
    assert (vote.weight, vote.used, vote.measures) == (3, ("rt", "rating"), {"rating": 2})


def test_a_trial_closes_on_enough_votes_or_enough_certainty_either_way():
    def closes(weight, people, **settings):
        team = Team({}, Decision(**settings))
        return team.has_heard_enough(team.decide(1, votes(weight), False), people)

    assert [closes(9, n, fastest=2) for n in (1, 2, 3)] == [False, True, True]
    assert [closes(w, 1, close_at=0.9) for w in (2.1, 2.3, -2.1, -2.3)] == [False, True] * 2
    assert not closes(9, 9)


def test_a_weight_is_the_evidence_beyond_the_base_rate():
    team = Team({"A": member(), "B": member(trials=300), "C": member(trials=200)}, benched=["C"])
    yes, no = weigh(team, rt_s=math.e, rating=4), weigh(team, answer="no")
    assert (yes.weight, yes.confidence, no.weight, no.confidence) == pytest.approx(
        (1, 0.5, 2, expit(3))
    )
    assert (yes.member, yes.answer, yes.rt_s, yes.rating) == ("A", "yes", pytest.approx(math.e), 4)
    assert (yes.used, yes.missing, yes.pace, no.rating) == (("rt",), {}, 1, None)
    assert yes.reasons == {"track record": 2, "answer given": -1, "rt": -1}
    assert weigh(team, "Stranger").weight == 3  # the shared model of whoever has the most trials
    benched = weigh(team, "C")
    assert (benched.weight, benched.missing) == (0, {"weight": "benched"})


def test_a_lasting_change_of_pace_is_followed_except_in_the_first_format():
    slow = [WeightedVote("A", "no", math.e**2, 0.7, 1.0)] * 60
    now, then = (
        weigh(Team({"A": member()}, session_format=n), rt_s=math.e**2, earlier=slow) for n in (2, 1)
    )
    assert (now.weight, now.pace) == (pytest.approx(2, abs=0.3), pytest.approx(math.e**2, rel=0.25))
    assert (then.weight, then.pace) == (pytest.approx(0), 1)


def test_under_a_papers_rule_confidence_comes_from_that_rules_weight():
    fitted = {
        "A": member(rule="rt", weight_curve=(-1.0, 0.5)),
        "B": member(weight_curve=(9.0, 9.0)),
    }
    team = Team(fitted, Decision(rule="rt"))
    own, other = weigh(team, rt_s=2), weigh(team, "B", rt_s=2)
    assert (own.weight, own.confidence, own.reasons) == (pytest.approx(math.e**2), 0.5, {})
    assert other.confidence == pytest.approx(expit(2))  # its curve is for another rule
    assert weigh(Team(fitted, Decision(rule="rt"), session_format=1)).confidence == expit(1)
    assert weigh(Team(fitted, Decision(rule="rt-only"))).confidence == expit(1)


def test_a_classifier_has_no_say_in_the_base_rate():
    machine = replace(model(0, 3.0), machine=MachineModel(0.5, 2.0, 3.0))
    team = Team({"A": member(), "classifier": replace(member(gain=9), model=machine)})
    (vote,) = team.weigh_classifier(expit(-1))
    assert (vote.answer, vote.weight, vote.reasons) == ("no", pytest.approx(1.5), {})
    assert team.decide(1, [vote], True).probability == pytest.approx(expit(0.8 * -2.5))
    assert team.weigh_classifier(None) == []


def test_the_rules_floors():
    assert rules.log_weights(np.array([0, math.e])) == pytest.approx([math.log(0.01), 1])
    negative = replace(Assessment.blank(1), rating=np.array([-2.0]))
    assert rules.weights("rating", np.ones(1), negative) == [0]
    assert (rules.verdict(5.0, []), rules.verdict(-1.0, [1.001])) == ("undecided", "yes")


@pytest.mark.parametrize(("rule", "unit"), [("log-odds", 1), ("rating", 40)])
@pytest.mark.parametrize(("copies", "redundancy"), [(False, 0.0), (True, 1.0)])
def test_the_group_fit_finds_overconfidence_and_members_who_copy(
    rng, rule, unit, copies, redundancy
):
    prior = -1.2 * (rule == "log-odds")
    table = random_votes("ABCD", 1500, target_share=expit(prior))
    noise = np.tile(rng.normal(size=1500), 4) if copies else rng.normal(size=6000)
    evidence = 2 * 0.6 * (0.6 * table.truth + noise)
    table = replace(table, answer=np.where(evidence > 0, 1, -1))
    held_out = replace(
        Assessment.blank(6000),
        log_odds=np.abs(evidence) + table.answer * prior,
        prior_log_odds=np.full(6000, -1.2),
        rating=unit * np.abs(evidence),
    )
    fitted = fit_group(table, held_out, rule, rng)
    assert unit * fitted.gain == pytest.approx(1, abs=0.2)
    assert fitted.redundancy == pytest.approx(redundancy, abs=0.45 if copies else 0.06)


def test_many_teams_on_a_few_items_move_the_group_fit_little(rng):
    table = random_votes("ABCDEFGH", 4, error=0.0)
    held_out = replace(Assessment.blank(32), log_odds=np.full(32, 0.5), prior_log_odds=np.zeros(32))
    fitted = fit_group(table, held_out, "log-odds", rng)
    assert 1 < fitted.gain < 1.5 and 0.05 < fitted.redundancy < 0.1


def test_a_vote_of_no_weight_has_no_effect_but_in_an_old_session():
    settings = Decision(miss_cost=3)
    no, weightless = (WeightedVote(name, "no", 1.0, 0.7, w) for name, w in (("A", 1.15), ("B", 0)))
    alone, both = (Team({}, settings).decide(1, cast, True) for cast in ([no], [no, weightless]))
    assert (both.decision, both.probability) == ("no", alone.probability)
    assert Team({}, settings).decide(1, [weightless], True).decision == "undecided"
    assert Team({}, settings, session_format=2).decide(1, [no, weightless], True).decision == "yes"
