from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from cbci_engine.decoding.pooled import PooledLogistic
from cbci_engine.decoding.scores import auc
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import item_folds
from cbci_engine.voting.member.model import fit_team
from tests.support.tables import random_votes

LABELS = ("Cz", "Pz", "Oz", "Fz", "C3", "C4")


def test_pooled_logistic_is_scikit_learns_on_the_expanded_design(rng):
    X, member = np.column_stack([np.ones(900), rng.normal(size=900)]), rng.integers(6, size=900)
    y = rng.random(900) < expit(1 + X[:, 1] + rng.normal(0, 0.7, 6)[member])
    shared = np.array([0.5, 2.0])
    ours = PooledLogistic(shared, np.array([2.0, np.inf])).fit(X, y, member, np.zeros(900))
    scales = np.concatenate([shared, np.repeat(ours.own_penalty_, 6)]) ** -0.5
    design = np.hstack([X, np.eye(6)[member]]) * scales
    theirs = LogisticRegression(fit_intercept=False, tol=1e-10).fit(design, y).coef_[0] * scales
    np.testing.assert_allclose(ours.shared_, theirs[:2], atol=1e-3)
    np.testing.assert_allclose(ours.coefficients_[:, 0], theirs[0] + theirs[2:], atol=1e-3)


def test_pooling_is_strong_for_like_members_and_weak_for_unlike_ones(rng):
    member, one = np.repeat(np.arange(30), 200), np.ones((6000, 1))

    def penalty(spread):
        y = rng.random(6000) < expit(rng.normal(1, spread, 30))[member]
        fit = PooledLogistic(np.array([0.1]), np.array([2.0])).fit(one, y, member, np.zeros(6000))
        return fit.own_penalty_[0]

    assert penalty(0.0) > 8 * penalty(1.2)


def test_auc_is_scikit_learns(rng):
    scores, positive = rng.integers(5, size=200).astype(float), rng.random(200) < 0.3
    assert auc(scores, positive) == pytest.approx(roc_auc_score(positive, scores))
    assert auc(scores, np.ones(200, dtype=bool)) is None


def test_an_item_lies_in_one_fold(rng):
    table = random_votes("ABC", 50)
    folds = item_folds(table, rng)
    assert all(len(set(folds[rows])) == 1 for _, rows in table.by_item())
    assert set(np.bincount(folds)) == {30}


def test_confidence_is_a_calibrated_probability():
    options = {"error": [0.1, 0.2, 0.35], "target_share": 0.25}
    team = fit_team(random_votes("ABC", 1500, **options), TrainingConfig())
    fresh = random_votes("ABC", 6000, seed=1, **options)
    confidence = expit(team.assess(fresh).log_odds)
    for rows in np.array_split(np.argsort(confidence), 5):
        assert fresh.correct[rows].mean() == pytest.approx(confidence[rows].mean(), abs=0.03)


def test_assessing_never_reads_the_truth():
    table = random_votes("AB", 100, eeg_labels=LABELS, eeg_effect=0.5)
    team = fit_team(table, TrainingConfig())
    blind = team.assess(replace(table, truth=-table.truth))
    np.testing.assert_array_equal(blind.log_odds, team.assess(table).log_odds)


@pytest.mark.parametrize("error", [0.0, 1.0])
def test_a_single_class_still_gives_finite_confidence(error):
    table = random_votes("A", 20, error=error)
    log_odds = fit_team(table, TrainingConfig()).assess(table).log_odds
    assert np.isfinite(log_odds).all()
    assert ((log_odds > 0) == (error == 0)).all()


@pytest.mark.parametrize(
    ("value", "reason"), [(np.nan, "no signal on Pz"), (900, "artefact on Pz")]
)
def test_spoilt_eeg_falls_back_to_rt_and_says_why(value, reason):
    table = random_votes("A", 150, eeg_labels=LABELS, eeg_effect=1.0)
    model = fit_team(table, TrainingConfig()).members["A"]
    two = table[np.arange(2)]
    values = two.eeg[1].values.copy()
    values[:, 1] = value
    two.eeg[1] = EegEpochs(LABELS, values)
    assessment, reasons = model.assess(two)
    assert reasons == ["", reason]
    assert list(assessment.log_odds == assessment.rt_log_odds) == [False, True]


def test_models_do_without_electrodes_that_are_marked_or_mostly_bad():
    table = random_votes("A", 100, eeg_labels=LABELS, eeg_effect=1.0)
    for epochs in table.eeg[::2]:
        epochs.values[:, 2] = np.nan
    model = fit_team(table, TrainingConfig(bad={"A": ("pz",)})).members["A"]
    assert model.eeg.reader.cleaner.labels == ("Cz", "Fz", "C3", "C4")
