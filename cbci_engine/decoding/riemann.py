"""xDAWN covariances in the tangent space (Barachant and Congedo, 2014)."""

from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np
from scipy import linalg

from cbci_engine.arrays import Bools, Floats, Ints
from cbci_engine.decoding.base import TINY, Extractor

_SHRINKAGE = 0.01


class XdawnTangent(Extractor):
    """xDAWN covariances in the tangent space.

    Each epoch is filtered, stacked under the filtered class means, and described by the covariance
    of that stack, at the log-Euclidean mean. Transforms (trials, channels, samples) to
    (trials, n(n + 1)/2), where n is 4 × `filters`. Safe online once fitted.

    pyRiemann does the same and a test holds the two together. It is not used here because nested
    cross-validation fits this some seventy times a member, and stored models hold arrays only.

    Parameters
    ----------
    filters : int, default=2
        Spatial filters for each class; at most half the channels.

    Attributes
    ----------
    filters_ : ndarray, shape (kinds, 2 × filters, channels)
    prototypes_ : ndarray, shape (kinds, 2 × filters, samples)

    References
    ----------
    Barachant and Congedo (2014), A plug&play P300 BCI using information geometry.
    """

    def __init__(self, filters: int = 2) -> None:
        self.filters = filters

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        count = max(1, min(self.filters, prepared.shape[2] // 2))
        shares = np.array([y / y.sum(), ~y / (~y).sum()], dtype=prepared.dtype)
        class_means = (shares @ prepared.reshape(len(y), -1)).reshape(2, *prepared.shape[1:])
        filters, prototypes = [], []
        for epochs, means in zip(prepared.swapaxes(0, 1), class_means.swapaxes(0, 1), strict=True):
            maps = epochs.swapaxes(0, 1).reshape(epochs.shape[1], -1)
            noise = _shrunk(_covariance(maps))  # referencing and blink removal leave it singular
            own = [_strongest(_covariance(mean), noise, count) for mean in means]
            own = [rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in own]
            filters.append(np.vstack(own))
            prototypes.append(np.vstack([rows @ m for rows, m in zip(own, means, strict=True)]))
        self.filters_, self.prototypes_ = np.array(filters, prepared.dtype), np.array(prototypes)
        logs = _apply(np.log, self._covariances(prepared))
        self.whitener_ = _apply(lambda values: np.exp(-values / 2), logs.mean(axis=0))
        return self

    def _features(self, X: Floats) -> Floats:
        logs = _apply(np.log, self.whitener_ @ self._covariances(X) @ self.whitener_)
        rows, columns, weights = _upper_triangle(logs.shape[-1])
        return (logs[..., rows, columns] * weights).reshape(len(X), -1)

    def _covariances(self, X: Floats) -> Floats:
        filtered = self.filters_ @ X
        stack = np.concatenate([np.broadcast_to(self.prototypes_, filtered.shape), filtered], -2)
        return _shrunk(_covariance(stack), _SHRINKAGE / 10)


@cache
def _upper_triangle(size: int) -> tuple[Ints, Ints, Floats]:
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1, 2**0.5)


def _covariance(signals: Floats) -> Floats:
    count = signals.shape[-1]
    # A product gives the means several times faster than `mean` does along short rows.
    centred = signals - signals @ np.full((count, 1), 1 / count, signals.dtype)
    return centred @ centred.swapaxes(-1, -2) / count


def _strongest(signal: Floats, noise: Floats, count: int) -> Floats:
    """As rows, the filters with the best ratio of the two."""
    last = len(noise) - 1
    return linalg.eigh(signal, noise, subset_by_index=(last + 1 - count, last))[1][:, ::-1].T


def _shrunk(covariances: Floats, amount: float = _SHRINKAGE) -> Floats:
    size = covariances.shape[-1]
    level = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    return (1 - amount) * covariances + (amount * level + TINY) * np.eye(size)


def _apply(function: Callable[[Floats], Floats], symmetric: Floats) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
