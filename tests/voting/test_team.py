import numpy as np
import pytest
from scipy.special import expit, logit

from cbci_engine.events import VoteCast, WeightedVote
from cbci_engine.profile import Decision
from cbci_engine.signals.evidence import Evidence
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.rules import log_odds_weights
from cbci_engine.voting.votes import Observation
from tests.support.tables import random_votes


@pytest.fixture(scope="module")
def team():
    return Team(
        calibrate_team(
            random_votes("ABC", 200, seed=2, target_share=0.5), TrainingConfig(), simulated=False
        )
    )


def votes(*signed):
    return [WeightedVote("A", "yes" if w > 0 else "no", 0.5, expit(abs(w)), abs(w)) for w in signed]


def test_weights_by_hand():
    confidence, prior = np.array([0.9, 0.9, 0.6]), np.full(3, logit(0.25))
    weights = log_odds_weights(np.array([1, -1, -1]), logit(confidence), prior)
    np.testing.assert_allclose(weights, [np.log(27), np.log(3), 0])


def test_one_sure_vote_outweighs_two_unsure_ones(team):
    decided = team.decide(1, votes(3.0, -0.5, -0.5), final=True)
    assert (decided.decision, decided.majority) == ("yes", "no")
    assert 0.5 < decided.probability < expit(2.5)


@pytest.mark.parametrize("signed", [(), (1.0, -1.0), (0.1, 0.2, -0.3)])
def test_no_votes_or_a_tie_is_undecided(team, signed):
    decided = team.decide(1, votes(*signed), final=True)
    assert (decided.prior_log_odds, decided.decision) == (0, "undecided")


@pytest.mark.parametrize("seed", range(20))
def test_order_never_matters_and_a_yes_never_lowers_the_decision(team, seed):
    rng = np.random.default_rng(seed)
    signed = rng.normal(0, 2, rng.integers(1, 12))
    decided = team.decide(1, votes(*signed), final=True)
    assert team.decide(1, votes(*rng.permutation(signed)), True).probability == decided.probability
    assert (decided.probability > 0.5) == (decided.decision == "yes")
    assert decided.decision == "no" or team.decide(1, votes(*signed, 0.1), True).decision == "yes"


def test_a_newcomer_gets_the_teams_model_and_the_vote_says_what_it_lacked(team):
    def weigh(rt_s):
        evidence = Evidence(missing={"eeg": "stream is silent"})
        return team.weigh_observation(Observation(VoteCast(1, "New", "yes", 0, rt_s), evidence))

    assert weigh(0.45).weight > weigh(1.2).weight
    assert weigh(0.02).weight == 0
    assert (weigh(0.5).used, weigh(0.5).missing) == (("rt",), {"eeg": "stream is silent"})


@pytest.mark.parametrize(("share", "winner"), [(0.15, "no"), (0.85, "yes")])
def test_the_base_rate_decides_between_equal_votes_but_not_under_a_papers_rule(share, winner):
    calibrated = calibrate_team(
        random_votes("AB", 300, target_share=share), TrainingConfig(), False
    )
    decided = Team(calibrated).decide(1, votes(1.0, -1.0), True)
    assert (decided.decision, decided.majority) == (winner, "undecided")
    assert decided.prior_log_odds == pytest.approx(logit(share), abs=0.4)
    plain = Team(calibrated, Decision(rule="majority")).decide(1, votes(1.0, -1.0), True)
    assert (plain.decision, plain.uncertain) == ("undecided", True)


def test_the_group_probability_allows_for_members_erring_together():
    members = "ABCDEFGHI"
    team = Team(calibrate_team(random_votes(members, 600, shared=0.5), TrainingConfig(), False))
    fresh = random_votes(members, 3000, seed=1, shared=0.5)
    weighed, sure, right = team.weigh(fresh), [], []
    for _, rows in fresh.by_item():
        probability = team.decide(1, [weighed[row] for row in rows], True).probability
        sure.append(max(probability, 1 - probability))
        right.append((probability > 0.5) == (fresh.truth[rows[0]] > 0))
    assert np.mean(sure) == pytest.approx(np.mean(right), abs=0.03)


def test_verdicts_name_too_few_errors_and_guessing():
    calibrated = calibrate_team(
        random_votes("ABC", 200, error=[0.01, 0.5, 0.2]), TrainingConfig(), False
    )
    few, guessing, fine = (calibrated[member].report for member in "ABC")
    assert (few.enough_errors, few.verdict[:14]) == (False, "Too few errors")
    assert "no better than chance" in guessing.verdict
    assert fine.enough_errors
    assert fine.auc == pytest.approx(0.73, abs=0.08)


def test_noise_for_eeg_earns_no_cross_validated_auc():
    labels = [f"E{n}" for n in range(32)]
    calibrated = calibrate_team(
        random_votes("ABCD", 150, eeg_labels=labels), TrainingConfig(), False
    )
    assert np.mean([each.report.eeg_auc for each in calibrated.values()]) == pytest.approx(
        0.5, abs=0.07
    )
