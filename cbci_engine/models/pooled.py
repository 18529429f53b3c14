"""Logistic regression with partial pooling across members."""

from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import expit
from sklearn.base import BaseEstimator

from cbci_engine.arrays import Bools, Floats, Ints

_MAX_STEPS = 60
_MAX_MOVE = 1.0
_PRIOR_MEMBERS = 4.0  # how many members' worth of evidence the starting penalties count for


class PooledLogistic(BaseEstimator):
    """Each member's coefficients are the team's plus a deviation of their own.

    Penalties are the precisions of Gaussian priors, one per column; an infinite `own_penalty`
    allows no deviation. Finite ones are starting points, which MacKay's (1992) evidence updates
    move towards how much the members really differ.

    Written here because scikit-learn has one penalty for all columns, and mixed-model libraries
    take seconds. Members' blocks are eliminated one by one, so the cost is linear in their number.
    """

    def __init__(self, shared_penalty: Floats, own_penalty: Floats) -> None:
        self.shared_penalty = shared_penalty
        self.own_penalty = own_penalty

    def fit(self, X: Floats, y: Bools, member: Ints, offset: Floats) -> Self:
        """X is (votes, terms); `member` counts from 0; `offset` is added to the log-odds."""
        varies = np.isfinite(self.own_penalty)
        Z, start = X[:, varies], self.own_penalty[varies]
        total = sparse.csr_array((np.ones(len(y)), (member, np.arange(len(y)))))
        groups = np.split(total.indices, total.indptr[1:-1])
        blocks = [(rows, X[rows], Z[rows]) for rows in groups]
        shared, own, penalty = np.zeros(X.shape[1]), np.zeros((len(groups), Z.shape[1])), start
        for _ in range(_MAX_STEPS):
            p = expit(offset + X @ shared + (Z * own[member]).sum(axis=1))
            w = p * (1 - p)
            curvature = np.array([(z.T * w[rows]) @ x for rows, x, z in blocks])
            own_inverse = np.linalg.inv(curvature[:, :, varies] + np.diag(penalty))
            coupling = own_inverse @ curvature
            schur = (X.T * w) @ X - np.tensordot(curvature, coupling, axes=([0, 1], [0, 1]))
            shared_inverse = np.linalg.inv(schur + np.diag(self.shared_penalty))
            own_slope = total @ (Z * (y - p)[:, None]) - penalty * own
            shared_slope = X.T @ (y - p) - self.shared_penalty * shared
            shared_step = shared_inverse @ (shared_slope - np.tensordot(own_slope, coupling, 2))
            own_step = np.einsum("mqr,mr->mq", own_inverse, own_slope) - coupling @ shared_step
            move = max(np.abs(shared_step).max(), np.abs(own_step).max(initial=0.0))
            damping = _MAX_MOVE / max(move, _MAX_MOVE)
            shared, own = shared + damping * shared_step, own + damping * own_step
            if move < 1e-4:
                break
            variance = np.einsum("mqq->mq", own_inverse)
            variance = variance + ((coupling @ shared_inverse) * coupling).sum(axis=2)
            determined = (1 - penalty * variance).sum(axis=0)
            penalty = (determined + _PRIOR_MEMBERS) / (
                (own**2).sum(axis=0) + _PRIOR_MEMBERS / start
            )
        self.shared_ = shared
        self.own_penalty_ = penalty
        self.coefficients_ = np.tile(shared, (len(groups), 1))
        self.coefficients_[:, varies] += own
        return self
