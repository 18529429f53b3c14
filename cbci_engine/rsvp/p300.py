"""Target detectors. X is (flashes, channels, samples) over `flashes.TIMES_S`, in µV."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression

from cbci_engine.arrays import Bools, Floats
from cbci_engine.decoding.linear import SvmPair, ToeplitzLda
from cbci_engine.decoding.riemann import XdawnTangent
from cbci_engine.errors import InputError
from cbci_engine.profile import Detector
from cbci_engine.rsvp.flashes import ONSET, less_baseline
from cbci_engine.rsvp.n2pc import PAIRS

E20 = tuple("Oz POz Pz CPz CP1 CP2 CP3 CP4 CP5 CP6 TP7 TP8 P1 P2 P3 P4 P5 P6 P9 P10".split())  # noqa: SIM905
E28 = (*E20, *(label for pair in PAIRS for label in pair))
_P300_SAMPLES = slice(ONSET + 19, ONSET + 39)  # 300 to 600 ms
_CLIP_SD = 4.0


class PapersDetector(BaseEstimator):
    """Matran-Fernandez (2017), section 3.2, on those of its channels that the cap has."""

    def __init__(self, labels: tuple[str, ...], channel_set: str = "e28") -> None:
        self.labels = labels
        self.channel_set = channel_set

    def fit(self, X: Floats, y: Bools, extra: Floats | None = None) -> Self:
        self.svm_ = SvmPair().fit(self.features(X, extra), y)
        return self

    def decision_function(self, X: Floats, extra: Floats | None = None) -> Floats:
        return self.svm_.decision_function(self.features(X, extra))

    def features(self, X: Floats, extra: Floats | None = None) -> Floats:
        at = {label: place for place, label in enumerate(self.labels)}
        X = less_baseline(X)[..., _P300_SAMPLES]
        parts = [
            X[:, at[name]] for name in (E28 if self.channel_set == "e28" else E20) if name in at
        ]
        if self.channel_set == "e24":
            parts += [X[:, at[a]] - X[:, at[b]] for a, b in PAIRS if a in at and b in at]
        if not parts:
            raise InputError("The cap has none of the papers' channels. Use the ensemble detector.")
        return np.column_stack(parts if extra is None else [*parts, extra])


class EnsembleDetector(BaseEstimator):
    """Block-Toeplitz LDA and xDAWN in the tangent space, standardised and summed.

    Samples are clipped first, so that an artefact moves neither the fit nor a score very far.
    """

    def fit(self, X: Floats, y: Bools, extra: Floats | None = None) -> Self:
        typical = np.median(np.abs(X[:: 1 + len(X) // 300]), axis=(0, 2))
        self.limit_ = (_CLIP_SD * 1.4826 * typical)[:, None]
        X = self._clipped(X)
        self.lda_ = ToeplitzLda().fit(_halved(X), y)
        self.tangent_ = XdawnTangent(filters=4).fit(X[:, None], y)
        features = self._tangent(X, extra)
        self.weights_ = LogisticRegression(max_iter=500).fit(features, y).coef_[0]
        parts = np.array([self.lda_.decision_function(_halved(X)), features @ self.weights_])
        self.centres_, self.spreads_ = parts.mean(axis=1), np.maximum(parts.std(axis=1), 1e-9)
        return self

    def decision_function(self, X: Floats, extra: Floats | None = None) -> Floats:
        X = self._clipped(X)
        parts = [self.lda_.decision_function(_halved(X)), self._tangent(X, extra) @ self.weights_]
        return ((np.transpose(parts) - self.centres_) / self.spreads_).mean(axis=1)

    def _clipped(self, X: Floats) -> Floats:
        return np.clip(X[..., ONSET:], -self.limit_, self.limit_)

    def _tangent(self, X: Floats, extra: Floats | None) -> Floats:
        features = self.tangent_.transform(X[:, None])
        return features if extra is None else np.column_stack([features, extra])


def make_detector(kind: Detector, labels: tuple[str, ...]) -> PapersDetector | EnsembleDetector:
    return EnsembleDetector() if kind == "ensemble" else PapersDetector(labels, kind[-3:])


def _halved(X: Floats) -> Floats:
    """At 32 Hz, which holds a P300 in half the features."""
    return (X[..., :-2:2] + 2 * X[..., 1:-1:2] + X[..., 2::2]) / 4
