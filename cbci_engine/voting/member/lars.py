"""The papers' confidence estimator: one Least Angle Regression per member (Valeriani 2017, 3.2)."""

import threading
import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from cbci_engine.arrays import Bools, Floats
from cbci_engine.decoding.base import Extractor
from cbci_engine.decoding.scores import is_learnable
from cbci_engine.signals import gaze
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.eeg import EegReader, make_extractors
from cbci_engine.voting.votes import VoteTable

_MAX_OUTPUT = 3.0  # so that an artefact cannot dictate the vote
_QUIETING = threading.Lock()  # warning filters belong to the process, not to a thread


@dataclass(frozen=True)
class LarsFit:
    """Predicts −1 for a correct answer and +1 for a wrong one. A missing feature is its mean.

    The thesis names no stopping rule, so the path runs to its end, or to one feature for every
    ten trials if that comes first.
    """

    centre: Floats
    coefficients: Floats
    intercept: float

    @staticmethod
    def fit(X: Floats, correct: Bools) -> "LarsFit":
        target = np.where(correct, -1.0, 1.0)
        centre = np.nansum(X, axis=0) / np.maximum(np.isfinite(X).sum(axis=0), 1)
        centred = np.nan_to_num(X - centre)
        spread, coefficients = centred.std(axis=0), np.zeros(X.shape[1])
        if (varies := spread > 1e-12 * np.abs(centre)).any() and np.ptp(target):
            with _QUIETING, warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                z, steps = centred[:, varies] / spread[varies], max(1, len(X) // 10)
                path = lars_path(z, target - target.mean(), max_iter=steps)[2]
            coefficients[varies] = path[:, -1] / spread[varies]
        return LarsFit(centre, coefficients, float(target.mean()))

    def predict(self, X: Floats) -> Floats:
        output = np.nan_to_num(X - self.centre) @ self.coefficients + self.intercept
        return np.clip(output, -_MAX_OUTPUT, _MAX_OUTPUT)


@dataclass(frozen=True)
class PapersFeatures:
    reader: EegReader | None
    extractors: tuple[Extractor, ...]
    eeg_width: int
    columns: tuple[str, ...]  # a table's further columns stand in for neural features
    behaviour: tuple[str, ...]

    @staticmethod
    def fit(table: VoteTable, config: TrainingConfig, columns: tuple[str, ...]) -> "PapersFeatures":
        chosen = config.model.features
        behaviour = ("rt",) * ("rt" in chosen) + gaze.FEATURES * ("eyes" in chosen)
        behaviour += ("rating",) * ("rating" in columns)
        columns = tuple(name for name in columns if name != "rating")
        extractors = make_extractors(chosen, as_papers=True)
        if extractors and (reader := EegReader.fit(table, config)):
            rows, X, _ = reader.read(table)
            if is_learnable(correct := table.correct[rows]):
                width = sum(each.fit(X, correct).transform(X[:1]).size for each in extractors)
                return PapersFeatures(reader, extractors, width, columns, behaviour)
        return PapersFeatures(None, (), 0, columns, behaviour)

    def of(self, table: VoteTable) -> tuple[Floats, Floats]:
        """All the features, and the neural ones."""
        eeg = np.full((len(table), self.eeg_width), np.nan)
        if self.reader:
            rows, X, _ = self.reader.read(table)
            if len(rows):
                eeg[rows] = np.hstack([each.transform(X) for each in self.extractors])
        neural = np.hstack([eeg, table.columns(self.columns)])
        return np.hstack([neural, table.columns(self.behaviour)]), neural


@dataclass(frozen=True)
class PapersModel:
    """A regression on every chosen feature, and one on the neural features for the blend."""

    features: PapersFeatures
    everything: LarsFit
    neural: LarsFit

    @staticmethod
    def fit(table: VoteTable, config: TrainingConfig, columns: tuple[str, ...]) -> "PapersModel":
        features = PapersFeatures.fit(table, config, columns)
        return PapersModel(features, *(LarsFit.fit(X, table.correct) for X in features.of(table)))

    def predict(self, table: VoteTable) -> tuple[Floats, Floats]:
        everything, neural = self.features.of(table)
        return self.everything.predict(everything), self.neural.predict(neural)

    def evidence(self, neural_only: bool) -> tuple[str, ...]:
        """The kinds of feature that the regression took up."""
        features = self.features
        behaviour = ("gaze" if name in gaze.FEATURES else name for name in features.behaviour)
        kinds = (*["eeg"] * features.eeg_width, *features.columns, *behaviour)
        coefficients = (self.neural if neural_only else self.everything).coefficients
        taken = {kind for kind, weight in zip(kinds, coefficients, strict=False) if weight}
        return tuple(kind for kind in dict.fromkeys(("rt", *kinds)) if kind in taken)
