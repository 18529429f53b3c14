"""The papers' features and learner, each against an independent library or a case by hand."""

import numpy as np
import pytest
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace

from cbci_engine.decoding import riemann
from cbci_engine.decoding.waveforms import ErpAmplitudes, SpatioTemporalPca
from cbci_engine.profile import Model
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.lars import LarsFit
from cbci_engine.voting.member.model import fit_team
from tests.support.tables import random_votes

LABELS = ("Cz", "Pz", "Oz", "Fz", "C3", "C4")


def test_pca_projects_on_the_leading_eigenvectors_of_the_trial_covariance(rng):
    X = rng.normal(size=(60, 2, 3, 5)) * np.linspace(1, 4, 5)
    vectors = X.reshape(60, -1) - X.reshape(60, -1).mean(axis=0)
    expected = vectors @ np.linalg.eigh(np.cov(vectors.T))[1][:, ::-1][:, :24]
    np.testing.assert_allclose(
        np.abs(SpatioTemporalPca().fit_transform(X, X[:, 0, 0, 0] > 0)), np.abs(expected), atol=1e-8
    )


def test_erp_amplitudes_are_window_means():
    X = np.arange(8.0).reshape(1, 1, 1, 8)
    np.testing.assert_allclose(ErpAmplitudes(windows=2).prepare(X).ravel(), [1.5, 5.5])


def test_xdawn_tangent_distances_are_pyriemanns(rng, monkeypatch):
    monkeypatch.setattr(riemann, "_SHRINKAGE", 0.0)
    y = np.arange(80) < 30
    X = rng.normal(size=(80, 6, 40)) + y[:, None, None] * rng.normal(size=(6, 40))
    ours = riemann.XdawnTangent().fit_transform(X[:, None], y)
    covariances = XdawnCovariances(2).fit_transform(X, y)
    theirs = TangentSpace({"mean": "logeuclid", "map": "riemann"}).fit_transform(covariances)
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=0.02)


def test_lars_at_the_end_of_its_path_is_least_squares_on_minus_one_for_correct(rng):
    X = rng.normal(size=(200, 4)) * [1, 10, 0.1, 3]
    correct = X[:, 0] + rng.normal(size=200) > -1
    design = np.column_stack([X, np.ones(200)])
    expected = design @ np.linalg.lstsq(design, np.where(correct, -1, 1))[0]
    fit = LarsFit.fit(X, correct)
    np.testing.assert_allclose(fit.predict(X), expected, atol=1e-8)
    assert fit.predict(np.array([[-1e6, 0, 0, 0], [np.nan] * 4])) == pytest.approx(
        [3, fit.intercept]
    )


@pytest.mark.parametrize(
    ("model", "width"),
    [
        (Model(features=("ltccsp", "rt", "eyes")), 9),
        (Model(features=("pca",), epochs="response"), 24),
        (Model(features=("csp", "rt"), epochs="response", channels=("cz", "PZ")), 3),
    ],
)
def test_the_papers_models_have_their_numbers_of_features(model, width):
    table = random_votes("A", 100, eeg_labels=LABELS)
    papers = fit_team(table, TrainingConfig(model, rule="lars")).members["A"].papers
    assert len(papers.everything.coefficients) == width
