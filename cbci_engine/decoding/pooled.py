"""Logistic regression with partial pooling across members."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import expit
from sklearn.utils.validation import check_is_fitted, validate_data

from cbci_engine.arrays import Bools, Floats, Ints
from cbci_engine.decoding.base import BinaryClassifier, encode_labels

_MAX_STEPS = 60
_MAX_MOVE = 1.0
_PRIOR_MEMBERS = 4.0  # how many members' worth of evidence the starting penalties count for


class PooledLogistic(BinaryClassifier):
    """Logistic regression with partial pooling: each member deviates from the team's coefficients.

    X is (votes, terms); add a column of ones for an intercept. Written here because scikit-learn
    has one penalty for all columns, and mixed-model libraries take seconds. Members' blocks are
    eliminated one by one, so the cost is linear in their number.

    Parameters
    ----------
    shared_penalty : float or ndarray of shape (terms,), default=1
        The precision of a Gaussian prior on the team's coefficients.
    own_penalty : float or ndarray of shape (terms,), default=10
        The same for the deviations; infinity allows none. A finite one is a starting point, which
        moves towards how much the members really differ.

    Attributes
    ----------
    shared_ : ndarray, shape (terms,)
    coefficients_ : ndarray, shape (members, terms)
        In the order of `members_`.

    References
    ----------
    MacKay (1992), Bayesian interpolation, for the updates of the penalties.
    """

    def __init__(
        self, shared_penalty: Floats | float = 1.0, own_penalty: Floats | float = 10.0
    ) -> None:
        self.shared_penalty = shared_penalty
        self.own_penalty = own_penalty

    def fit(self, X: Floats, y: Any, member: Any = None, offset: Floats | float = 0.0) -> Self:
        """`member` says whose each vote is, and `offset` is added to its log-odds."""
        if isinstance(X, np.ndarray) and getattr(y, "dtype", None) == np.dtype(bool):
            # A team may make no error at all, and nested folds have no time for checks.
            self.classes_, self.n_features_in_ = np.array([False, True]), X.shape[1]
        else:
            X, y = validate_data(self, X, y, dtype=float)
            self.classes_, y = encode_labels(y, len(X))
        names = np.zeros(len(X), dtype=int) if member is None else member
        self.members_, member = np.unique(names, return_inverse=True)
        return self.fit_shares(X, np.asarray(y), member, offset)

    def decision_function(
        self, X: Floats, member: Any = None, offset: Floats | float = 0.0
    ) -> Floats:
        """The log-odds of `classes_[1]`. A member who is unknown gets the team's coefficients."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=float)
        own = dict(zip(self.members_.tolist(), self.coefficients_, strict=True))
        rows = self.shared_ if member is None else [own.get(m, self.shared_) for m in member]
        return (X * rows).sum(axis=1) + offset

    def predict(self, X: Floats, member: Any = None, offset: Floats | float = 0.0) -> Any:
        is_second = self.decision_function(X, member, offset) > 0
        return self.classes_[is_second.astype(int)]

    def predict_proba(self, X: Floats, member: Any = None, offset: Floats | float = 0.0) -> Floats:
        return expit(np.outer(self.decision_function(X, member, offset), [-1, 1]))

    def fit_shares(
        self, X: Floats, y: Bools | Floats, member: Ints, offset: Floats | float
    ) -> Self:
        """`fit` with no checks. `y` may be probabilities, and `member` counts from 0."""
        shared_penalty, own_penalty = (
            np.broadcast_to(each, X.shape[1]) for each in (self.shared_penalty, self.own_penalty)
        )
        varies = np.isfinite(own_penalty)
        Z, start = X[:, varies], own_penalty[varies]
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
            shared_inverse = np.linalg.inv(schur + np.diag(shared_penalty))
            own_slope = total @ (Z * (y - p)[:, None]) - penalty * own
            shared_slope = X.T @ (y - p) - shared_penalty * shared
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
