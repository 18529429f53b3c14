"""Features of an epoch's waveform, which variances such as CSP's cannot see the sign of."""

from typing import Self

import numpy as np
from sklearn.decomposition import PCA

from cbci_engine.arrays import Bools, Floats
from cbci_engine.decoding.base import TINY, Extractor
from cbci_engine.decoding.linear import ToeplitzLda


class SpatioTemporalPca(Extractor):
    """All channels and samples of a trial as one vector, on its leading principal axes.

    Transforms (trials, channels, samples) to (trials, components). No label is used.

    Parameters
    ----------
    components : int, default=24
        Fewer are given where there are fewer trials.

    References
    ----------
    Valeriani (2017), PhD thesis, University of Essex, chapter 4.
    """

    is_supervised = False

    def __init__(self, components: int = 24) -> None:
        self.components = components

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        vectors = prepared.reshape(len(prepared), -1)
        pca = PCA(min(self.components, *vectors.shape), random_state=0).fit(vectors)
        self.mean_, self.axes_ = pca.mean_, pca.components_
        return self

    def _features(self, X: Floats) -> Floats:
        return (X.reshape(len(X), -1) - self.mean_) @ self.axes_.T


class ErpAmplitudes(Extractor):
    """Mean amplitudes in equal stretches of each epoch.

    Channels are first decorrelated, so that a ridge regression on the output comes close to a
    discriminant with a full spatial covariance. Transforms (trials, channels, samples) to
    (trials, channels × windows). No label is used.

    Parameters
    ----------
    windows : int, default=8
    shrinkage : float, default=0.3
        From 0, which decorrelates fully, to 1, which only scales.
    """

    is_supervised = False

    def __init__(self, windows: int = 8, shrinkage: float = 0.3) -> None:
        self.windows = windows
        self.shrinkage = shrinkage

    def prepare(self, X: Floats) -> Floats:
        samples = np.eye(X.shape[-1], dtype=X.dtype)
        averages = np.array_split(samples, min(self.windows, len(samples)))
        weights = np.array([rows.mean(axis=0) for rows in averages]).T
        return (X.reshape(-1, X.shape[-1]) @ weights).reshape(*X.shape[:-1], -1)

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        maps = (prepared - prepared.mean(axis=0)).swapaxes(2, 3).reshape(-1, prepared.shape[2])
        variances, axes = np.linalg.eigh(maps.T @ maps / len(maps))
        shrunk = (1 - self.shrinkage) * variances + self.shrinkage * max(variances.mean(), TINY)
        self.whitener_ = (axes / np.sqrt(shrunk)) @ axes.T
        return self

    def _features(self, X: Floats) -> Floats:
        return (self.whitener_ @ self.prepare(X)).reshape(len(X), -1)


class WaveformLda(Extractor):
    """An epoch's time course, read by `ToeplitzLda`.

    Neighbouring samples are averaged, and a large cap is cut to its leading spatial components,
    which keeps the covariance small enough to fit inside every fold. Transforms
    (trials, channels, samples) to (trials, 1), which is higher for `classes_[1]`.

    Parameters
    ----------
    epoch : int, default=0
        Which kind of epoch to read, where X has several.
    components : int, default=12
        The most spatial components to keep.
    """

    def __init__(self, epoch: int = 0, components: int = 12) -> None:
        self.epoch = epoch
        self.components = components

    def prepare(self, X: Floats) -> Floats:
        epochs = X[:, self.epoch]
        return (epochs[..., :-1:2] + epochs[..., 1::2]) / 2

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        axes = np.eye(prepared.shape[1], dtype=prepared.dtype)
        if len(axes) > self.components:
            maps = prepared.swapaxes(0, 1).reshape(len(axes), -1)
            axes = np.linalg.eigh(maps @ maps.T)[1][:, -self.components :]
        self.weights_ = axes @ ToeplitzLda().fit(axes.T @ prepared, y).weights_
        return self

    def _features(self, X: Floats) -> Floats:
        return self.prepare(X).reshape(len(X), -1) @ self.weights_.reshape(-1, 1)
