"""The analyses of Matran-Fernandez (2017) on a session of rapid presentation, folded by burst."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args

import numpy as np
from msgspec.structs import replace
from sklearn.linear_model import RidgeCV

from cbci_engine.analysis.evaluation.teams import choose_teams
from cbci_engine.arrays import Bools, Floats, Ints
from cbci_engine.decoding.linear import SvmPair
from cbci_engine.decoding.scores import auc, splits
from cbci_engine.errors import InputError
from cbci_engine.profile import Detector, Profile
from cbci_engine.rsvp.calibration import ScoreScale, aligned, averaged_flashes, noise_correlations
from cbci_engine.rsvp.flashes import Flashes
from cbci_engine.rsvp.n2pc import POSITIONS, choose_pairs, n2pc_features
from cbci_engine.rsvp.selection import rank_teams
from cbci_engine.rsvp.team import score_weights
from cbci_engine.rsvp.viewer import held_out_readings

PARTS = ("detectors", "cascades", "position", "fusion", "teams", "handedness")
_TEAMS_PER_SIZE = 30
_AVERAGED_TEAMS_PER_SIZE = 2  # each needs a detector of its own


@dataclass(frozen=True)
class Part:
    title: str
    header: tuple[str, ...]
    rows: list[tuple[Any, ...]]


def information_transfer_rate(confusion: Ints, seconds_each: float) -> float:
    """Bits a minute from the mutual information of a (true, output) table of counts."""
    joint = confusion / confusion.sum()
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    seen = joint > 0
    return float(joint[seen] @ np.log2(joint[seen] / independent[seen]) * 60 / seconds_each)


def handedness_predictions(
    right_field: Mapping[str, Floats], is_left_handed: Mapping[str, bool]
) -> Iterator[tuple[str, bool]]:
    """Leaves each person out, and compares their median score with the training median."""
    for person, own in right_field.items():
        others = [name for name in right_field if name != person]
        X = np.vstack([right_field[name] for name in others])
        y = np.concatenate([np.full(len(right_field[n]), is_left_handed[n]) for n in others])
        svm = SvmPair().fit(X, y)
        yield (
            person,
            bool(np.median(svm.decision_function(own)) > np.median(svm.decision_function(X))),
        )


class Study:
    def __init__(self, flashes: Mapping[str, Flashes], profile: Profile) -> None:
        if not flashes:
            raise InputError("This session has no flashes of known truth.")
        self._flashes, self._profile = flashes, profile
        self._readings = cache(self._read)

    def part(self, name: str) -> Part:
        maker: Callable[[], Part] = getattr(self, f"_{name}")
        return maker()

    def _read(self, member: str, **settings: Any) -> Floats:
        bad = next((m.eeg.bad for m in self._profile.members if m.name == member and m.eeg), ())
        rsvp = replace(self._profile.rsvp, **settings)
        return held_out_readings(self._flashes[member], rsvp, bad, self._profile.signals.reject_uv)

    def _table(self, column: Callable[[str], Floats]) -> tuple[Floats, Bools]:
        return aligned({name: (own, column(name)) for name, own in self._flashes.items()})

    def _shared(self, column: Callable[[Flashes], Any]) -> Floats:
        """A property of each showing, such as its fold, from whoever saw it."""
        return np.fmax.reduce(self._table(lambda name: column(self._flashes[name]))[0], axis=1)

    def _detectors(self) -> Part:
        kinds = get_args(Detector)
        rows = [
            (
                name,
                *(
                    auc(self._readings(name, detector=k)[:, 0], own.is_target, own.folds)
                    for k in kinds
                ),
            )
            for name, own in self._flashes.items()
        ]
        return Part("Detection AUC", ("member", *kinds), rows)

    def _cascades(self) -> Part:
        rows = []
        for name, own in self._flashes.items():
            lateral, is_right = own.is_lateral, own.x > 0
            for cascade in ("none", "n-p", "p-n"):
                score, side, _ = self._readings(name, cascade=cascade).T
                found = _above_threshold(score, own.is_target, own.folds)
                truth, output = own.is_target.astype(int), found.astype(int)
                if cascade == "p-n":
                    truth, output = truth * (1 + is_right), output * (1 + (side > 0))
                confusion = np.bincount(3 * truth + output, minlength=9).reshape(3, 3)
                rate = information_transfer_rate(confusion, 1 / self._profile.rsvp.pace[0])
                side_auc = auc(side[lateral], is_right[lateral], own.folds[lateral])
                rows.append((name, cascade, auc(score, own.is_target, own.folds), side_auc, rate))
        return Part(
            "Cascades", ("member", "cascade", "detection AUC", "side AUC", "bits/min"), rows
        )

    def _position(self) -> Part:
        x, folds, rows = self._shared(lambda own: own.x), self._shared(lambda own: own.folds), []
        for method in POSITIONS:
            table = self._table(lambda name: self._readings(name, position=method)[:, 2])[0]  # noqa: B023
            placed = np.isfinite(x) & np.isfinite(table).any(axis=1)
            if placed.sum() < 20:
                break
            estimates, truth = np.nan_to_num(table[placed]), x[placed]
            merged = np.empty(len(truth))
            for train, test in splits(folds[placed].astype(int)):
                merged[test] = (
                    RidgeCV().fit(estimates[train], truth[train]).predict(estimates[test])
                )
            for name, own in zip([*self._flashes, "the team"], [*estimates.T, merged], strict=True):
                rows.append(
                    (method, name, np.corrcoef(own, truth)[0, 1], np.polyfit(truth, own, 1)[0])
                )
        return Part("Horizontal position of targets", ("method", "who", "r", "slope"), rows)

    def _fusion(self) -> Part:
        table, is_target = self._table(lambda name: self._readings(name)[:, 0])
        folds, everyone = (
            self._shared(lambda own: own.folds).astype(int),
            list(self._flashes.values()),
        )
        rng, rows = np.random.default_rng(0), []
        for size in range(1, len(everyone) + 1):
            teams = rng.permutation(choose_teams(len(everyone), size, rng))[:_TEAMS_PER_SIZE]
            by_scores = [
                np.mean(
                    [
                        auc(_fused(table[:, t], is_target, folds, mean), is_target, folds) or 0.5
                        for t in teams
                    ]
                )
                for mean in (True, False)
            ]
            by_features = []
            for team in teams[: _AVERAGED_TEAMS_PER_SIZE * (size > 1)]:
                mean = averaged_flashes([everyone[at] for at in team])
                scores = held_out_readings(
                    mean, self._profile.rsvp, (), self._profile.signals.reject_uv
                )
                by_features.append(auc(scores[:, 0], mean.is_target, mean.folds) or 0.5)
            rows.append((size, np.mean(by_features or by_scores), *by_scores))
        title = f"Mean team AUC (features: {_AVERAGED_TEAMS_PER_SIZE} teams of each size)"
        return Part(title, ("size", "features", "scores", "lda"), rows)

    def _teams(self) -> Part:
        table, is_target = self._table(lambda name: self._readings(name)[:, 0])
        rows = [
            (
                ", ".join(t.members),
                t.auc,
                t.predicted_auc,
                t.best_member_auc,
                t.dissimilarity,
                t.accepted,
            )
            for t in rank_teams(list(self._flashes), table, is_target, self._profile.rsvp)
        ]
        header = ("team", "AUC", "predicted", "best member", "dissimilarity", "accepted")
        return Part("Team selection", header, rows)

    def _handedness(self) -> Part:
        title, header = "Handedness (exploratory)", ("member", "stated", "predicted")
        hands = {m.name: m.hand for m in self._profile.members if m.hand}
        features = {}
        for name in hands.keys() & self._flashes.keys():
            own = self._flashes[name]
            epochs = own.epochs[own.is_lateral & (own.x > 0)]
            if len(epochs) >= 4 and not choose_pairs(epochs[0].labels)[1]:
                X = n2pc_features(np.array([each.values[0] for each in epochs]), epochs[0].labels)
                features[name] = X[np.isfinite(X).all(axis=1)]
        stated = [hands[name] for name in features]
        if min(stated.count("left"), stated.count("right")) < 2:
            return Part(f"{title}: needs two members with each `hand` in the profile", header, [])
        predicted = handedness_predictions(
            dict(sorted(features.items())), {n: hands[n] == "left" for n in features}
        )
        return Part(
            title, header, [(n, hands[n], "left" if left else "right") for n, left in predicted]
        )


def _above_threshold(scores: Floats, is_target: Bools, folds: Ints) -> Bools:
    """At the point where a target becomes the likelier, as the other folds place it."""
    found = np.zeros(len(scores), dtype=bool)
    for train, test in splits(folds):
        if scale := ScoreScale.fit(scores[train], is_target[train]):
            evidence = scale.separation * (scale.standardised(scores[test]) - scale.separation / 2)
            found[test] = evidence > np.log((~is_target[train]).sum() / is_target[train].sum())
    return found


def _fused(table: Floats, is_target: Bools, folds: Ints, averaged: bool) -> Floats:
    fused = np.zeros(len(table))
    for train, test in splits(folds):
        scales = [
            ScoreScale.fit(own, is_target[train]) or ScoreScale(0.0, 0.0, 1.0)
            for own in table[train].T
        ]
        weights = score_weights(
            scales, noise_correlations(table[train], is_target[train]), averaged
        )
        centred = [
            g.standardised(own) - g.separation / 2
            for g, own in zip(scales, table[test].T, strict=True)
        ]
        fused[test] = weights @ np.nan_to_num(centred)
    return fused
