"""A viewer's whole model in rapid presentation: is it a target, on which side, and where?"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from cbci_engine.arrays import Bools, Floats
from cbci_engine.decoding.linear import SvmPair
from cbci_engine.decoding.scores import is_learnable, splits
from cbci_engine.errors import InputError
from cbci_engine.profile import Rsvp
from cbci_engine.rsvp.flashes import TIMES_S, Flashes
from cbci_engine.rsvp.n2pc import POSITIONS, Position, choose_pairs, n2pc_features
from cbci_engine.rsvp.p300 import EnsembleDetector, PapersDetector, make_detector
from cbci_engine.signals.cleaning import EpochCleaner
from cbci_engine.signals.eeg import EegEpochs

_BLINK_UV = 60.0
_WHILE_SHOWN = (TIMES_S > -0.05) & (TIMES_S < 0.15)


@dataclass(frozen=True)
class Readings:
    """(flashes, 3): the target score, the score for the right side, and x. NaN where unknown."""

    values: Floats
    problems: list[str]  # why each flash should not be relied on, or ""

    @property
    def reliable(self) -> Floats:
        return np.where(np.array(self.problems, dtype=str)[:, None] == "", self.values, np.nan)


@dataclass(frozen=True)
class Viewer:
    cleaner: EpochCleaner
    cascade: str
    detector: EnsembleDetector | PapersDetector
    side: SvmPair | None
    position: Position | None

    @staticmethod
    def fit(flashes: Flashes, settings: Rsvp, bad: Collection[str], reject_uv: float) -> "Viewer":
        cleaner = EpochCleaner.fit(list(flashes.epochs), bad, reject_uv)
        if not cleaner.labels:
            raise InputError(f"Every channel is beyond ±{reject_uv:g} µV too often to train on.")
        X, problems = _clean(cleaner, list(flashes.epochs))
        clean = np.array(problems) == ""
        X, flashes = X[clean], flashes[clean]
        if not is_learnable(flashes.is_target):
            counts = f"{flashes.is_target.sum()} targets and {(~flashes.is_target).sum()} others"
            raise InputError(f"Too few clean epochs to train on: {counts}.")
        lateral, is_right, detector = (
            flashes.is_lateral,
            flashes.x > 0,
            make_detector(settings.detector, cleaner.labels),
        )
        if not (choose_pairs(cleaner.labels)[0] and is_learnable(is_right[lateral])):
            return Viewer(cleaner, "none", detector.fit(X, flashes.is_target), None, None)
        n2pc, side = n2pc_features(X, cleaner.labels), SvmPair()
        if settings.cascade != "p-n":
            side.fit(n2pc[lateral], is_right[lateral])
        # A linear detector can make nothing of a signed side, so N-P passes on its size.
        extra = np.abs(_side_held_out(n2pc, flashes, side)) if settings.cascade == "n-p" else None
        with_score = np.column_stack(
            [n2pc, detector.fit(X, flashes.is_target, extra).decision_function(X, extra)]
        )
        if settings.cascade == "p-n":
            side.fit(with_score[lateral], is_right[lateral])
        placed = flashes.is_target & np.isfinite(flashes.x)
        position = POSITIONS[settings.position]().fit(with_score[placed], flashes.x[placed])
        return Viewer(cleaner, settings.cascade, detector, side, position)

    def read(self, epochs: Sequence[EegEpochs]) -> Readings:
        X, problems = _clean(self.cleaner, epochs)
        whole = np.isfinite(X.sum(axis=(1, 2)))
        values, X = np.full((len(X), 3), np.nan), X[whole]
        if not whole.any():
            return Readings(values, problems)
        if self.side is None or self.position is None:
            values[whole, 0] = self.detector.decision_function(X)
            return Readings(values, problems)
        n2pc = n2pc_features(X, self.cleaner.labels)
        extra = np.abs(self.side.decision_function(n2pc)) if self.cascade == "n-p" else None
        with_score = np.column_stack([n2pc, self.detector.decision_function(X, extra)])
        side = self.side.decision_function(with_score if self.cascade == "p-n" else n2pc)
        values[whole] = np.column_stack(
            [with_score[:, -1], side, self.position.predict(with_score)]
        )
        return Readings(values, problems)


def held_out_readings(
    flashes: Flashes, settings: Rsvp, bad: Collection[str], reject_uv: float
) -> Floats:
    """Each flash as read by a model that never saw its burst."""
    values = np.full((len(flashes), 3), np.nan)
    for train, test in splits(flashes.folds):
        if is_learnable(flashes.is_target[train]):
            viewer = Viewer.fit(flashes[train], settings, bad, reject_uv)
            values[test] = viewer.read(list(flashes.epochs[test])).reliable
    return values


def _clean(cleaner: EpochCleaner, epochs: Sequence[EegEpochs]) -> tuple[Floats, list[str]]:
    X, problems = cleaner.clean(epochs)
    blinked: Bools = cleaner.blinks(epochs)[:, 0, _WHILE_SHOWN].mean(axis=1) > _BLINK_UV
    return X[:, 0], ["blink" if shut else why for shut, why in zip(blinked, problems, strict=True)]


def _side_held_out(n2pc: Floats, flashes: Flashes, fitted: SvmPair) -> Floats:
    """Side scores for training the detector. Only lateral targets were seen by `fitted`, and
    their inflated scores would give the label away, so they are scored by the other folds.
    """
    scores, lateral, is_right = fitted.decision_function(n2pc), flashes.is_lateral, flashes.x > 0
    for train, test in splits(flashes.folds):
        if is_learnable(is_right[train & lateral]):
            fold = SvmPair().fit(n2pc[train & lateral], is_right[train & lateral])
            scores[test] = fold.decision_function(n2pc[test])
    return scores
