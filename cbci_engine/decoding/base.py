"""What the estimators share: checking their input, and taking any two labels."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from cbci_engine.arrays import Bools, Floats

TINY = 1e-30  # keeps a division finite, and is negligible even beside squared volts


def as_epochs(X: Any, dimensions: tuple[int, ...] = (3,)) -> Floats:
    """From an array or MNE's Epochs. Single precision is kept, as it is faster."""
    X = np.asarray(X.get_data() if hasattr(X, "get_data") else X)
    if X.ndim not in dimensions:
        raise ValueError(f"X must be (trials, channels, samples), and its shape is {X.shape}.")
    return X if X.dtype.kind == "f" else X.astype(float)


def require_finite(X: Floats) -> None:
    if not np.isfinite(X).all():
        raise ValueError("X holds NaN or infinity. Drop those trials or channels first.")


def require_shape_as_fitted(estimator: BaseEstimator, X: Floats) -> None:
    check_is_fitted(estimator)
    if (fitted := getattr(estimator, "epoch_shape_", X.shape[1:])) != X.shape[1:]:
        raise ValueError(f"Each trial of X is {X.shape[1:]}, and those in fit were {fitted}.")


def encode_labels(y: Any, trials: int) -> tuple[Any, Bools]:
    """The two classes in sorted order, and which trials are of the second."""
    y = column_or_1d(y, warn=True)
    check_classification_targets(y)
    if len(y) != trials:
        raise ValueError(f"X has {trials} trials, and y has {len(y)} labels.")
    if len(classes := np.unique(y)) != 2:
        count = "one class" if len(classes) == 1 else f"{len(classes)} classes"
        raise ValueError(f"Only binary classification is supported, and y has {count}.")
    return classes, y == classes[1]


def spread_of(X: Floats, axis: int | tuple[int, ...]) -> Floats:
    """The standard deviation, with a floor for what is flat but for rounding."""
    spread = X.std(axis=axis)
    return np.maximum(spread, 1e-9 * spread.max() + TINY)


class BinaryClassifier(ClassifierMixin, BaseEstimator):
    """Its score is positive for `classes_[1]`."""

    classes_: Any

    def decision_function(self, X: Floats) -> Floats:
        raise NotImplementedError

    def predict(self, X: Floats) -> Any:
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class Extractor(TransformerMixin, BaseEstimator):
    """A transformer from (trials, channels, samples) to (trials, features).

    X may also be (trials, kinds, channels, samples), for several epochs of each trial. Each kind is
    then fitted on its own. `prepare` and `fit_prepared` take only that shape: they are the two
    halves of `fit`, of which the first looks at one trial at a time, so that folds can share it.
    """

    is_supervised = True

    def fit(self, X: Floats, y: Any = None) -> Self:
        require_finite(X := as_epochs(X, (3, 4)))
        self.epoch_shape_, is_second = X.shape[1:], np.zeros(len(X), dtype=bool)
        if self.is_supervised:
            self.classes_, is_second = encode_labels(y, len(X))
        return self.fit_prepared(self.prepare(_with_kinds(X)), is_second)

    def transform(self, X: Floats) -> Floats:
        require_shape_as_fitted(self, X := as_epochs(X, (3, 4)))
        return self._features(_with_kinds(X))

    def prepare(self, X: Floats) -> Floats:
        return X

    def fit_prepared(self, prepared: Floats, y: Bools) -> Self:
        return self

    def _features(self, X: Floats) -> Floats:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.target_tags.required = self.is_supervised
        return tags


def _with_kinds(X: Floats) -> Floats:
    return X[:, None] if X.ndim == 3 else X
