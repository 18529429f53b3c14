"""Where a target lies, from the negativity over the opposite hemisphere."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPRegressor

from cbci_engine.arrays import Floats
from cbci_engine.rsvp.flashes import ONSET, less_baseline

PAIRS = (("PO7", "PO8"), ("P7", "P8"), ("PO3", "PO4"), ("O1", "O2"))
_STAND_INS = (("P5", "P6"), ("P3", "P4"), ("P9", "P10"))
_N2PC_SAMPLES = slice(ONSET + 13, ONSET + 27)  # 200 to 400 ms
_HALF_WIDTH_PX = 320  # the papers' pixels, in which the swarm's error term is defined


def choose_pairs(labels: Sequence[str]) -> tuple[tuple[tuple[str, str], ...], tuple[str, ...]]:
    """The left-right pairs to use, and the papers' pairs that the cap lacks."""
    usable = [pair for pair in (*PAIRS, *_STAND_INS) if set(pair) <= set(labels)]
    return tuple(usable[: len(PAIRS)]), tuple("/".join(p) for p in PAIRS if p not in usable)


def n2pc_features(X: Floats, labels: Sequence[str]) -> Floats:
    """Left minus right: positive for a target on the left. 56 features on a full cap."""
    left, right = (
        [labels.index(name) for name in side] for side in zip(*choose_pairs(labels)[0], strict=True)
    )
    return less_baseline(X[:, left] - X[:, right])[..., _N2PC_SAMPLES].reshape(len(X), -1)


class Position(BaseEstimator):
    """Predicts x, from −1 to 1, out of (targets, features). By ridge, unless a subclass says."""

    def fit(self, X: Floats, x: Floats) -> Self:
        self.centre_, self.spread_ = X.mean(axis=0), np.maximum(X.std(axis=0), 1e-9)
        self.weights_, self.bias_ = self._fit((X - self.centre_) / self.spread_, x)
        return self

    def predict(self, X: Floats) -> Floats:
        return self._hidden((X - self.centre_) / self.spread_) @ self.weights_ + self.bias_

    def _fit(self, z: Floats, x: Floats) -> tuple[Floats, float]:
        ridge = RidgeCV(np.logspace(0, 4, 9)).fit(z, x)
        return ridge.coef_, float(ridge.intercept_)

    def _hidden(self, z: Floats) -> Floats:
        return z


class NetworkPosition(Position):
    """One hidden layer, with the thesis's grid of sizes and activations searched inside the fit.

    It trains with L-BFGS under weight decay, as scikit-learn has no RMSprop.
    """

    def _fit(self, z: Floats, x: Floats) -> tuple[Floats, float]:
        networks = [
            MLPRegressor(
                hidden_layer_sizes=(units,),
                activation=activation,
                solver="lbfgs",
                alpha=5.0,
                max_iter=60,
                random_state=0,
            )
            for units, activation in product((5, 10, 20), ("tanh", "logistic"))
        ]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            scoring = {"cv": KFold(3), "scoring": "neg_mean_squared_error"}
            best = max(networks, key=lambda net: cross_val_score(net, z, x, **scoring).mean())
            best.fit(z, x)
        self.is_tanh_ = best.activation == "tanh"
        self.hidden_weights_, self.hidden_bias_ = best.coefs_[0], best.intercepts_[0]
        return best.coefs_[1][:, 0], float(best.intercepts_[1][0])

    def _hidden(self, z: Floats) -> Floats:
        inputs = z @ self.hidden_weights_ + self.hidden_bias_
        return np.tanh(inputs) if self.is_tanh_ else (1 + np.tanh(inputs / 2)) / 2


class SwarmPosition(Position):
    """A particle swarm picks eight features, their weights and an intercept (thesis, 4.2.3.3).

    It minimises |1 − slope|² + |ρ of a full regression − ρ| + 0.0005 × the mean error in pixels.
    The thesis gives no swarm settings; these are the usual constricted ones.
    """

    def _fit(self, z: Floats, x: Floats) -> tuple[Floats, float]:
        rng, count = np.random.default_rng(0), z.shape[1]
        reference = np.corrcoef(z @ np.linalg.lstsq(z, x - x.mean())[0], x)[0, 1]

        def weights_of(swarm: Floats) -> Floats:
            picks = np.clip((swarm[:, :8] + 1) / 2 * count, 0, count - 1).astype(int)
            weights = np.zeros((len(swarm), count))
            np.add.at(weights, (np.arange(len(swarm))[:, None], picks), swarm[:, 8:16])
            return weights

        def cost(swarm: Floats) -> Floats:
            predicted = weights_of(swarm) @ z.T + swarm[:, 16:]
            slope = predicted @ (x - x.mean()) / len(x) / x.var()
            rho = slope * x.std() / np.maximum(predicted.std(axis=1), 1e-9)
            error_px = np.abs(predicted - x).mean(axis=1) * _HALF_WIDTH_PX
            return (1 - slope) ** 2 + np.abs(reference - rho) + 0.0005 * error_px

        swarm = rng.uniform(-1, 1, (60, 17)) * np.repeat([1, 0.3], [8, 9])
        velocity, best, best_cost = np.zeros_like(swarm), swarm.copy(), cost(swarm)
        for _ in range(200):
            own, shared = rng.uniform(0, 1.496, (2, *swarm.shape))
            velocity = (
                0.73 * velocity + own * (best - swarm) + shared * (best[best_cost.argmin()] - swarm)
            )
            swarm = np.clip(swarm + velocity, -1, 1)
            better = (now := cost(swarm)) < best_cost
            best[better], best_cost[better] = swarm[better], now[better]
        winner = best[[best_cost.argmin()]]
        return weights_of(winner)[0], float(winner[0, 16])


POSITIONS = {"ridge": Position, "network": NetworkPosition, "swarm": SwarmPosition}
