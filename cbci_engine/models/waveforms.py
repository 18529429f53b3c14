"""Features of an epoch's waveform, which variances such as CSP's cannot see the sign of."""

from typing import Self

import numpy as np
from sklearn.decomposition import PCA

from cbci_engine.arrays import Bools, Floats
from cbci_engine.models.extractor import Extractor
from cbci_engine.models.linear import ToeplitzLda


class SpatioTemporalPca(Extractor):
    """Valeriani (2017), chapter 4: all channels and samples in one vector, on its leading axes."""

    def __init__(self, components: int = 24) -> None:
        self.components = components

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        vectors = prepared.reshape(len(prepared), -1)
        pca = PCA(min(self.components, *vectors.shape), random_state=0).fit(vectors)
        self.mean_, self.axes_ = pca.mean_, pca.components_
        return self

    def transform(self, X: Floats) -> Floats:
        return (X.reshape(len(X), -1) - self.mean_) @ self.axes_.T


class ErpAmplitudes(Extractor):
    """Mean amplitudes in `windows` equal stretches of each epoch.

    Channels are first decorrelated, as far as `shrinkage` allows, so that a ridge regression on
    the output comes close to a discriminant with a full spatial covariance. No label is used.
    """

    def __init__(self, windows: int = 8, shrinkage: float = 0.3) -> None:
        self.windows = windows
        self.shrinkage = shrinkage

    def prepare(self, X: Floats) -> Floats:
        averages = np.array_split(np.eye(X.shape[-1], dtype=X.dtype), self.windows)
        weights = np.array([rows.mean(axis=0) for rows in averages]).T
        return (X.reshape(-1, X.shape[-1]) @ weights).reshape(*X.shape[:-1], -1)

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        maps = (prepared - prepared.mean(axis=0)).swapaxes(2, 3).reshape(-1, prepared.shape[2])
        variances, axes = np.linalg.eigh(maps.T @ maps / len(maps))
        shrunk = (1 - self.shrinkage) * variances + self.shrinkage * max(variances.mean(), 1e-12)
        self.whitener_ = (axes / np.sqrt(shrunk)) @ axes.T
        return self

    def transform(self, X: Floats) -> Floats:
        return (self.whitener_ @ self.prepare(X)).reshape(len(X), -1)


class WaveformLda(Extractor):
    """One epoch's time course, read by block-Toeplitz LDA. The output is (trials, 1).

    Neighbouring samples are averaged, and a large cap is cut to its leading spatial components,
    which keeps the covariance small enough to fit inside every fold.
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

    def transform(self, X: Floats) -> Floats:
        return self.prepare(X).reshape(len(X), -1) @ self.weights_.reshape(-1, 1)
