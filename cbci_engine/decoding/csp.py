"""Common spatial patterns, plain and with local temporal correlation."""

from typing import Self

import numpy as np
from scipy import linalg

from cbci_engine.arrays import Bools, Floats
from cbci_engine.decoding.base import TINY, Extractor


class Csp(Extractor):
    """Common spatial patterns: the variances through the two filters that best part the classes.

    Transforms (trials, channels, samples) to (trials, 2). Safe online once fitted.

    Parameters
    ----------
    shrinkage : float, default=0.1
        How far each class's covariance is drawn towards a sphere, from 0 to 1. A few dozen errors
        cannot fix a 64×64 covariance.
    log : bool, default=True
        Whether to give the logarithms of the variances.

    Attributes
    ----------
    filters_ : ndarray, shape (kinds, 2, channels)
        The first has the most variance in `classes_[1]`, and the second in `classes_[0]`.

    References
    ----------
    Valeriani (2017), PhD thesis, University of Essex, equation 3.1.
    """

    def __init__(self, shrinkage: float = 0.1, log: bool = True) -> None:
        self.shrinkage = shrinkage
        self.log = log

    def prepare(self, X: Floats) -> Floats:
        """Each epoch's scatter, scaled to a trace of one."""
        epochs = X.reshape(-1, *X.shape[2:])
        scatters = self.weighted(epochs) @ epochs.swapaxes(1, 2)
        scatters /= np.maximum(np.trace(scatters, axis1=1, axis2=2), TINY)[:, None, None]
        return scatters.reshape(*X.shape[:3], -1)

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        sphere = self.shrinkage * np.eye(prepared.shape[-1]) / prepared.shape[-1]
        shares = np.array([y / y.sum(), ~y / (~y).sum()], dtype=prepared.dtype)
        correct, incorrect = (1 - self.shrinkage) * np.tensordot(shares, prepared, 1) + sphere
        vectors = [linalg.eigh(c, c + i)[1] for c, i in zip(correct, incorrect, strict=True)]
        self.filters_ = np.array([each[:, [-1, 0]].T for each in vectors], dtype=prepared.dtype)
        return self

    def _features(self, X: Floats) -> Floats:
        variances = (self.filters_ @ X).var(axis=-1).reshape(len(X), -1)
        return np.log(np.maximum(variances, TINY)) if self.log else variances

    def weighted(self, epochs: Floats) -> Floats:
        """X·L for each epoch X, where X·L·Xᵀ is its scatter. Here L only centres."""
        return epochs - epochs.mean(axis=-1, keepdims=True)


class Ltccsp(Csp):
    """CSP with local temporal correlation: the scatter counts only samples that are near in time,
    and similar ones the most.

    Transforms (trials, channels, samples) to (trials, 2). Safe online once fitted. Fitting needs
    memory for trials × samples², so decimate long epochs first.

    Parameters
    ----------
    shrinkage, log
        As for `Csp`.
    tau : int, default=10
        Samples count together if they are fewer than this apart.

    References
    ----------
    Valeriani (2017) gives no equations. These reconstruct its source, Zhang et al. (2013), and have
    not been checked against that paper's text.
    """

    def __init__(self, shrinkage: float = 0.1, log: bool = True, tau: int = 10) -> None:
        super().__init__(shrinkage, log)
        self.tau = tau

    def weighted(self, epochs: Floats) -> Floats:
        maps = epochs - epochs.mean(axis=1, keepdims=True)
        maps /= np.maximum(np.sqrt(np.einsum("nct,nct->nt", maps, maps)), TINY)[:, None]
        sample = np.arange(epochs.shape[-1])
        near = np.abs(sample[:, None] - sample) < self.tau
        laplacian = np.exp(maps.swapaxes(1, 2) @ maps) * -near.astype(epochs.dtype)
        laplacian[:, sample, sample] -= laplacian.sum(axis=-1)
        return epochs @ laplacian
