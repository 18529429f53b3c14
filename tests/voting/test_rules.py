from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from cbci_engine.events import WeightedVote
from cbci_engine.profile import Decision, Model
from cbci_engine.storage.models.files import load, save
from cbci_engine.voting.calibration import CalibratedMember, calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.machine import classifier_votes
from cbci_engine.voting.member.model import Assessment
from cbci_engine.voting.team import rules
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.drift import track
from cbci_engine.voting.votes import VoteTable
from tests.support.tables import random_votes


@pytest.mark.parametrize(
    ("rule", "weight"),
    [("majority", 1), ("rating", 70), ("rt", 27.385), ("lars", 26.843), ("blend", 26.033)],
)
def test_the_papers_weights_by_hand(rule, weight):
    values = {"rt_s": 0.69, "rating": 70, "lars": -0.79, "neural_lars": -0.59}
    assessment = replace(Assessment.blank(1), **{k: np.array([v]) for k, v in values.items()})
    assert rules.weights(rule, np.array([1]), assessment) == pytest.approx([weight], abs=0.001)


@pytest.fixture(scope="module")
def calibrated():
    return calibrate_team(
        random_votes("ABC", 300, target_share=0.3), TrainingConfig(), simulated=False
    )


@pytest.mark.parametrize("weight", np.linspace(0.1, 6, 12))
def test_stakes_move_the_decision_and_the_probability_stays_one(calibrated, weight):
    votes = [WeightedVote("A", "no", 0.5, 0.7, weight), WeightedVote("B", "yes", 0.5, 0.7, 2.0)]
    plain, costly, rare = (
        Team(calibrated, settings).decide(1, votes, True)
        for settings in (
            Decision(target_share=0.3),
            Decision(target_share=0.3, miss_cost=9),
            Decision(target_share=0.02),
        )
    )
    assert costly.probability == plain.probability
    assert (costly.decision == "yes") == (costly.probability > 0.1)
    assert rare.prior_log_odds < plain.prior_log_odds < costly.prior_log_odds
    assert logit(rare.probability) - logit(plain.probability) == pytest.approx(
        logit(0.02) - logit(0.3)
    )
    assert plain.uncertain == (0.35 < plain.probability < 0.65)


def test_an_overconfident_classifier_is_calibrated_and_outweighs_worse_people(rng):
    people = random_votes("AB", 400)
    truths = {
        item: "yes" if t > 0 else "no" for item, t in zip(people.item, people.truth, strict=True)
    }
    evidence = 2 * 1.3 * (1.3 * people.truth[:400] + rng.normal(size=400))
    machine = classifier_votes(dict(zip(truths, expit(2 * evidence), strict=True)), truths)
    team = Team(calibrate_team(VoteTable.joined([people, machine]), TrainingConfig(), False))
    (vote,) = team.weigh_classifier(expit(2 * 2.0))
    assert (vote.rt_s, vote.used) == (None, ("probability",))
    assert vote.weight == pytest.approx(2.0, abs=0.5)


def test_every_kind_of_model_survives_storage(tmp_path):
    table = random_votes("A", 70, eeg_labels=("Cz", "Pz", "Oz", "Fz"), eeg_effect=1.0)
    config = TrainingConfig(
        Model(features=("rt", "pca", "csp", "ltccsp", "erp", "riemann")), rule="blend"
    )
    before = calibrate_team(table, config, False)["A"]
    save(tmp_path / "m.npz", before)
    after = load(tmp_path / "m.npz", CalibratedMember)
    assert after.fits("A", config)
    np.testing.assert_equal(vars(after.model.assess(table)[0]), vars(before.model.assess(table)[0]))


def test_the_report_says_when_more_trials_stop_helping():
    def helps(items):
        return calibrate_team(random_votes("ABCD", items), TrainingConfig(), False)[
            "A"
        ].report.more_trials_help

    assert (helps(20), helps(600)) == (True, False)


def test_drift_is_caught_and_steady_members_are_seldom_accused(rng):
    def ever_alarmed(accuracy):
        outcomes = [(0.8, bool(right)) for right in rng.random(60) < accuracy]
        return any(track(outcomes[:n]).is_drifting for n in range(1, 61))

    assert np.mean([ever_alarmed(0.8) for _ in range(200)]) < 0.05
    assert np.mean([ever_alarmed(0.5) for _ in range(200)]) > 0.9
