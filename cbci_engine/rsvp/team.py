"""The team's judgement of flashed images. Live runs and replay both judge here."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit, logit

from cbci_engine.arrays import Floats
from cbci_engine.events import Look
from cbci_engine.profile import Profile
from cbci_engine.rsvp.calibration import TEAM, CalibratedViewer, ScoreScale, average_epochs
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.voting.team.rules import margin, verdict

_X_PRECISION = 1 / 0.37**2  # of where targets are pasted, before any evidence


def score_weights(scales: Sequence[ScoreScale], correlations: Floats, averaged: bool) -> Floats:
    """Weights that turn standardised scores, centred between the classes, into log-odds.

    LDA picks the best direction, and score averaging weights raw scores equally. Either is worked
    out for those present, so a member can drop out at any flash.
    """
    separation = np.array([scale.separation for scale in scales])
    if averaged:
        direction = np.array([scale.noise for scale in scales])
    else:
        direction = np.maximum(np.linalg.solve(correlations, separation), 0)
    return direction * (direction @ separation) / max(direction @ correlations @ direction, 1e-12)


class RsvpTeam:
    def __init__(
        self, viewers: Mapping[str, CalibratedViewer], profile: Profile, chosen: Sequence[str] = ()
    ) -> None:
        self._viewers, self._settings = viewers, profile.rsvp
        share = profile.decision.target_share or profile.calibration.target_share
        self._prior, self._miss_cost = float(logit(share)), profile.decision.miss_cost
        wanted = [name for name in chosen or profile.member_names if name in viewers]
        self.people = [name for name in wanted if viewers[name].report.above_chance]
        by_features = self._settings.fusion == "features" and TEAM in viewers
        self._voters = [TEAM] if by_features else self.people
        self._weights: dict[tuple[str, ...], Floats] = {}

    def read(self, member: str, epochs: Sequence[EegEpochs | None]) -> Floats:
        """(flashes, 3), with NaN where there is no reliable reading."""
        values = np.full((len(epochs), 3), np.nan)
        rows = [row for row, each in enumerate(epochs) if each]
        if rows and member in self._viewers:
            values[rows] = self._viewers[member].viewer.read(list(filter(None, epochs))).reliable
        return values

    def judge(
        self,
        items: Sequence[str],
        epochs: Mapping[str, Sequence[EegEpochs | None]],
        readings: Mapping[str, Floats],
        earlier: Mapping[str, Look],
    ) -> tuple[Look, ...]:
        """Showings of one image are combined as independent evidence."""
        readings = {name: values for name, values in readings.items() if name in self._viewers}
        if self._voters == [TEAM]:
            present = [epochs[name] for name in self.people if name in epochs]
            seen = [[own[row] for own in present if own[row]] for row in range(len(items))]
            means = [average_epochs(list(filter(None, each))) if each else None for each in seen]
            readings[TEAM] = self.read(TEAM, means)
        scores = {n: self._viewers[n].target.standardised(v[:, 0]) for n, v in readings.items()}
        looks: dict[str, Look] = {}
        for row, item in enumerate(items):
            own = {n: float(z[row]) for n, z in scores.items() if np.isfinite(z[row])}
            places = {name: readings[name][row] for name in self.people if name in own}
            looks[item] = self._look(item, own, places, looks.get(item) or earlier.get(item))
        return tuple(looks.values())

    def _look(
        self, item: str, scores: dict[str, float], places: dict[str, Floats], before: Look | None
    ) -> Look:
        voters = tuple(name for name in self._voters if name in scores)
        evidence = dict(before.evidence) if before else {}
        for name, weight in zip(voters, self._weights_of(voters), strict=True):
            centred = scores[name] - self._viewers[name].target.separation / 2
            evidence[name] = round(evidence.get(name, 0.0) + float(weight * centred), 5)
        probability = float(expit(margin(self._prior, evidence.values())))
        with_stakes = self._prior + math.log(self._miss_cost)
        lean = float(expit(margin(with_stakes, evidence.values())))
        low, high = self._settings.doubtful
        looks, was_lost = (before.looks if before else 0) + 1, 2 * len(voters) <= len(self._voters)
        return Look(
            item,
            looks,
            verdict(with_stakes, evidence.values()),
            probability,
            with_stakes,
            {name: round(score, 3) for name, score in scores.items() if name != TEAM},
            evidence,
            self._side(places, before.right_log_odds if before else None),
            *self._place(places, before),
            again=looks < self._settings.max_looks and (was_lost or low < lean < high),
            threshold=1 / (1 + self._miss_cost),
        )

    def _weights_of(self, voters: tuple[str, ...]) -> Floats:
        if voters and voters not in self._weights:
            viewers = [self._viewers[name] for name in voters]
            found = np.array([[each.correlations.get(n, 0.0) for n in voters] for each in viewers])
            correlations = 0.45 * (found + found.T)  # drawn in a little, to stay invertible
            np.fill_diagonal(correlations, 1.0)
            scales, averaged = [each.target for each in viewers], self._settings.fusion == "scores"
            self._weights[voters] = score_weights(scales, correlations, averaged)
        return self._weights.get(voters, np.empty(0))

    def _side(self, places: dict[str, Floats], total: float | None) -> float | None:
        for name, reading in places.items():
            if scale := self._viewers[name].side:
                centred = scale.standardised(reading[1]) - scale.separation / 2
                total = round((total or 0.0) + float(scale.separation * centred), 4)
        return total

    def _place(self, places: dict[str, Floats], before: Look | None) -> tuple[float | None, float]:
        """The mean of x given everyone's estimates, each counted by its precision."""
        precision = before.x_precision if before else _X_PRECISION
        pull = precision * (before.x or 0.0) if before else 0.0
        for name, reading in places.items():
            if scale := self._viewers[name].place:
                precision += scale.separation**2
                pull += scale.separation * float(scale.standardised(reading[2]))
        return (round(pull / precision, 4) if precision > _X_PRECISION else None), precision
