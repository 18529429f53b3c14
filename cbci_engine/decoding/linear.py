"""Linear classifiers for epochs. Each keeps arrays only, and is safe online once fitted."""

from typing import Any, Self

import numpy as np
from scipy import linalg
from scipy.special import expit
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.svm import LinearSVC
from sklearn.utils.validation import FLOAT_DTYPES, check_is_fitted, validate_data

from cbci_engine.arrays import Floats
from cbci_engine.decoding.base import (
    BinaryClassifier,
    as_epochs,
    encode_labels,
    require_finite,
    require_shape_as_fitted,
    spread_of,
)
from cbci_engine.decoding.scores import auc

_SVM_COSTS = 10.0 ** np.arange(-5, 2)


class SvmPair(BinaryClassifier):
    """The mean of two class-balanced linear SVMs, trained on disjoint halves of the trials.

    X is (trials, features); epochs are flattened. Each half validates the other to choose the cost.

    Attributes
    ----------
    weights_ : ndarray, shape (features,)
    bias_ : float

    References
    ----------
    Matran-Fernandez (2017), PhD thesis, University of Essex, names an ensemble of two, but not how
    it is built.
    """

    def fit(self, X: Floats, y: Any) -> Self:
        X, y = validate_data(self, _flat(X), y, dtype=FLOAT_DTYPES)
        self.classes_, y = encode_labels(y, len(X))
        if min(y.sum(), (~y).sum()) < 2:
            raise ValueError("Each class needs two trials, one for each half.")
        centre, spread = X.mean(axis=0), spread_of(X, 0)
        z = (X - centre) / spread
        first = np.where(y, np.cumsum(y) <= y.sum() / 2, np.cumsum(~y) <= (~y).sum() / 2)
        best = -np.inf
        for cost in _SVM_COSTS:
            svms = [
                LinearSVC(C=cost, class_weight="balanced", dual=False, tol=1e-3).fit(
                    z[half], y[half]
                )
                for half in (first, ~first)
            ]
            scores = np.where(first, svms[1].decision_function(z), svms[0].decision_function(z))
            if (quality := auc(scores, y, first.astype(int)) or 0.0) > best:
                best = quality
                self.weights_ = (svms[0].coef_[0] + svms[1].coef_[0]) / 2 / spread
                self.bias_ = float(np.mean([s.intercept_ for s in svms]) - centre @ self.weights_)
            elif quality < best - 0.01:
                break  # past the peak, and higher costs are the slow ones
        return self

    def decision_function(self, X: Floats) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, _flat(X), reset=False, dtype=FLOAT_DTYPES)
        return X @ self.weights_ + self.bias_


class ToeplitzLda(BinaryClassifier):
    """Linear discriminant analysis of (trials, channels, samples), with stationary noise.

    The covariance between two samples then depends only on their lag, and is tapered to zero at
    the longest. It is shrunk by the Ledoit–Wolf estimate. The classes count as equally likely,
    however rare one is. Fitting needs memory for (channels × samples)², so decimate first.

    Attributes
    ----------
    weights_ : ndarray, shape (channels, samples)
    bias_ : float

    References
    ----------
    Sosulski and Tangermann (2022), Introducing block-Toeplitz covariance matrices to remaster
    linear discriminant analysis for event-related potential BCIs. Their package needs NumPy 1.
    """

    def fit(self, X: Floats, y: Any) -> Self:
        require_finite(X := as_epochs(X))
        (self.classes_, y), self.epoch_shape_ = encode_labels(y, len(X)), X.shape[1:]
        trials, channels, samples = X.shape
        means = np.array([X[~y].mean(axis=0), X[y].mean(axis=0)])
        noise = (X - means[y.astype(int)]).swapaxes(1, 2)
        spread = spread_of(noise, (0, 1))
        flat = (noise / spread).reshape(trials, -1)
        blocks = (flat.T @ flat / trials).reshape(samples, channels, samples, channels)
        # Summing a diagonal and dividing by its greatest length both averages and tapers it.
        by_lag = np.array(
            [blocks.diagonal(lag, 0, 2).sum(-1) for lag in range(1 - samples, samples)]
        )
        lags = np.arange(samples) - np.arange(samples)[:, None] + samples - 1
        covariance = (by_lag / samples)[lags].swapaxes(1, 2).reshape(flat.shape[1], -1)
        some = flat[:, :: 1 + flat.shape[1] // 300]
        shrinkage = max(ledoit_wolf_shrinkage(some, assume_centered=True), 1e-3)
        covariance = (1 - shrinkage) * covariance + shrinkage * np.eye(len(covariance))
        difference = ((means[1] - means[0]).T / spread).ravel()
        weights = linalg.cho_solve(linalg.cho_factor(covariance), difference)
        self.weights_ = (weights.reshape(samples, channels) / spread).T
        self.bias_ = -float((self.weights_ * means.mean(axis=0)).sum())
        return self

    def decision_function(self, X: Floats) -> Floats:
        """The log-odds of `classes_[1]`."""
        require_shape_as_fitted(self, X := as_epochs(X))
        return X.reshape(len(X), -1) @ self.weights_.ravel() + self.bias_

    def predict_proba(self, X: Floats) -> Floats:
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


def _flat(X: Any) -> Any:
    if hasattr(X, "get_data") or getattr(X, "ndim", 2) == 3:
        return as_epochs(X).reshape(len(X), -1)
    return X
