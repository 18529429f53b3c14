"""Common spatial patterns, plain and with local temporal correlation."""

from typing import Self

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator, TransformerMixin

from cbci_engine.arrays import Bools, Floats


class Csp(TransformerMixin, BaseEstimator):
    """The variances of the two spatial filters that best tell correct from incorrect answers.

    Valeriani (2017), equation 3.1, fitted for each kind of epoch. X is (trials, kinds, channels,
    samples) and the output is (trials, 2 × kinds). A few dozen errors cannot fix a 64×64
    covariance, so each class's is shrunk towards a sphere. Safe online once fitted.
    """

    def __init__(self, shrinkage: float = 0.1, log: bool = True) -> None:
        self.shrinkage = shrinkage
        self.log = log

    def fit(self, X: Floats, y: Bools) -> Self:
        filters = []
        for epochs in X.swapaxes(0, 1):
            correct, incorrect = (self._class_covariance(epochs[y == c]) for c in (True, False))
            vectors = linalg.eigh(correct, correct + incorrect)[1]
            filters.append(vectors[:, [-1, 0]].T)
        self.filters_ = np.array(filters, dtype=X.dtype)
        return self

    def transform(self, X: Floats) -> Floats:
        variances = (self.filters_ @ X).var(axis=-1).reshape(len(X), -1)
        return np.log(np.maximum(variances, 1e-12)) if self.log else variances

    def weighted(self, epochs: Floats) -> Floats:
        """X·L for each epoch X, where X·L·Xᵀ is its scatter. Here L only centres."""
        return epochs - epochs.mean(axis=-1, keepdims=True)

    def _class_covariance(self, epochs: Floats) -> Floats:
        weighted = self.weighted(epochs)
        traces = np.maximum(np.einsum("nct,nct->n", weighted, epochs), 1e-12)
        mean = np.tensordot(weighted / traces[:, None, None], epochs, ([0, 2], [0, 2]))
        sphere = np.eye(len(mean)) / len(mean)
        return (1 - self.shrinkage) * mean / len(epochs) + self.shrinkage * sphere


class Ltccsp(Csp):
    """CSP whose scatter counts only samples under `tau` apart, and similar ones the most.

    The thesis gives no equations. These reconstruct its source, Zhang et al. (2013), and have not
    been checked against that paper's text.
    """

    def __init__(self, shrinkage: float = 0.1, log: bool = True, tau: int = 10) -> None:
        super().__init__(shrinkage, log)
        self.tau = tau

    def weighted(self, epochs: Floats) -> Floats:
        maps = epochs - epochs.mean(axis=1, keepdims=True)
        maps /= np.maximum(np.sqrt(np.einsum("nct,nct->nt", maps, maps)), 1e-12)[:, None]
        sample = np.arange(epochs.shape[-1])
        near = np.abs(sample[:, None] - sample) < self.tau
        laplacian = np.exp(maps.swapaxes(1, 2) @ maps) * -near.astype(epochs.dtype)
        laplacian[:, sample, sample] -= laplacian.sum(axis=-1)
        return epochs @ laplacian
