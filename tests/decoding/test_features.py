import numpy as np
from scipy import linalg

from cbci_engine.decoding.csp import Csp, Ltccsp
from cbci_engine.signals.cleaning import EpochCleaner
from cbci_engine.signals.eeg import EegEpochs


def same_direction(a, b):
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


def test_ltccsp_follows_its_equations_written_out_as_loops(rng):
    X, y, tau = rng.normal(size=(12, 1, 4, 9)), np.arange(12) < 7, 3

    def scatter(x):
        W = np.array(
            [
                [np.exp(np.corrcoef(x[:, a], x[:, b])[0, 1]) * (abs(a - b) < tau) for b in range(9)]
                for a in range(9)
            ]
        )
        C = x @ (np.diag(W.sum(axis=1)) - W) @ x.T
        return C / np.trace(C)

    correct, wrong = (np.mean([scatter(x[0]) for x in X[y == c]], axis=0) for c in (True, False))
    vectors = linalg.eigh(correct, correct + wrong)[1][:, [-1, 0]]
    expected = [(vectors.T @ x[0]).var(axis=1) for x in X]
    np.testing.assert_allclose(Ltccsp(0.0, log=False, tau=tau).fit_transform(X, y), expected)


def test_csp_finds_the_filters_that_mne_finds(rng):
    from mne.decoding import CSP

    y = np.arange(200) < 120
    sources = rng.normal(size=(200, 5, 400))
    sources[y, 0] *= 1.5
    sources[~y, 1] *= 1.5
    X = rng.normal(size=(5, 5)) @ sources
    ours = Csp(shrinkage=0.0).fit(X[:, None], y).filters_[0]
    theirs = CSP(2, component_order="alternate").fit(X, ~y).filters_[:2]
    assert min(same_direction(a, b) for a, b in zip(ours, theirs, strict=True)) > 0.995


def test_blinks_are_regressed_out_of_every_channel(rng):
    labels, spread = ("Fp1", "Fp2", "F1", "F2", "Pz"), np.array([1, 1, 0.4, 0.4, 0.1])
    blinks = 300 * np.hanning(48) * (rng.random((60, 2, 1, 1)) < 0.3)
    values = (rng.normal(0, 2, (60, 2, 5, 48)) + blinks * spread[:, None]).astype(np.float32)
    trials = [EegEpochs(labels, each) for each in values]
    cleaned, reasons = EpochCleaner.fit(trials, (), 250).clean(trials)
    assert not any(reasons)
    assert np.abs(cleaned).max() < 25
