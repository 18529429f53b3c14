"""Linear classifiers for flashes. Each keeps arrays only, and is safe online once fitted."""

from typing import Self

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.svm import LinearSVC

from cbci_engine.arrays import Bools, Floats
from cbci_engine.models.validation import auc

_SVM_COSTS = 10.0 ** np.arange(-5, 2)


class SvmPair(BaseEstimator):
    """The mean of two class-balanced linear SVMs, trained on disjoint halves of (trials, features).

    Matran-Fernandez (2017) names an ensemble of two but not how it is built. Here each half
    validates the other to choose the cost.
    """

    def fit(self, X: Floats, y: Bools) -> Self:
        centre, spread = X.mean(axis=0), np.maximum(X.std(axis=0), 1e-9)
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
        return X @ self.weights_ + self.bias_


class ToeplitzLda(BaseEstimator):
    """LDA on (trials, channels, samples), with the noise taken as stationary.

    The covariance between two samples then depends only on their lag, and is tapered to zero at
    the longest (Sosulski and Tangermann, 2022). Written here because their package needs NumPy 1.
    """

    def fit(self, X: Floats, y: Bools) -> Self:
        trials, channels, samples = X.shape
        means = np.array([X[~y].mean(axis=0), X[y].mean(axis=0)])
        noise = (X - means[y.astype(int)]).swapaxes(1, 2)
        spread = np.maximum(noise.std(axis=(0, 1)), 1e-9)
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
        return X.reshape(len(X), -1) @ self.weights_.ravel() + self.bias_
