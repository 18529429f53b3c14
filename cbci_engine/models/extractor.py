"""The shape that all EEG feature extractors share."""

from typing import Self

from sklearn.base import BaseEstimator, TransformerMixin

from cbci_engine.arrays import Bools, Floats


class Extractor(TransformerMixin, BaseEstimator):
    """A transformer from (trials, kinds of epoch, channels, samples) to (trials, features).

    `prepare` is the part of fitting that looks at one trial at a time, so folds can share it.
    Whatever is learnt is kept in arrays whose names end in an underscore.
    """

    def fit(self, X: Floats, y: Bools) -> Self:
        return self.fit_prepared(self.prepare(X), y)

    def prepare(self, X: Floats) -> Floats:
        return X

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        return self

    def transform(self, X: Floats) -> Floats:
        raise NotImplementedError
