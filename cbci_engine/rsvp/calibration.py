"""Trains a team's viewers, and measures on held-out bursts what each one's scores are worth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from cbci_engine.arrays import Bools, Floats
from cbci_engine.conditions import Origin, TaskConditions, utc_now
from cbci_engine.decoding.scores import auc, chance_auc_limit
from cbci_engine.errors import InputError
from cbci_engine.events import TEAM, TeamOption, ViewerReport
from cbci_engine.profile import Profile, Rsvp
from cbci_engine.rsvp.flashes import Flashes
from cbci_engine.rsvp.n2pc import choose_pairs
from cbci_engine.rsvp.selection import rank_teams
from cbci_engine.rsvp.viewer import Viewer, held_out_readings
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.voting.calibration import Progress

_CLIP_SD = 5.0
_CHANCE_Z = 2.33


@dataclass(frozen=True)
class ScoreScale:
    """A score as a straight line in what it measures, with Gaussian noise around it."""

    intercept: float
    slope: float
    noise: float

    @staticmethod
    def fit(scores: Floats, truth: Floats | Bools) -> "ScoreScale | None":
        known = np.isfinite(scores) & np.isfinite(truth)
        scores, values = scores[known], truth[known].astype(float)
        if len(scores) < 8 or not np.ptp(values):
            return None
        slope, intercept = np.polyfit(values, scores, 1).tolist()
        noise = float(np.std(scores - intercept - slope * values))
        return ScoreScale(intercept, slope, max(noise, 1e-9))

    @property
    def separation(self) -> float:
        """d′ between the two classes. A score that points the wrong way is worth nothing."""
        return max(self.slope, 0.0) / self.noise

    def standardised(self, scores: Floats) -> Floats:
        return np.clip(
            (scores - self.intercept) / self.noise, -_CLIP_SD, self.separation + _CLIP_SD
        )


@dataclass(frozen=True)
class CalibratedViewer:
    viewer: Viewer
    target: ScoreScale
    side: ScoreScale | None
    place: ScoreScale | None
    correlations: dict[str, float]  # of the noise in this member's scores with each team-mate's
    report: ViewerReport
    settings: Rsvp
    bad: tuple[str, ...]
    simulated: bool
    teams: tuple[TeamOption, ...] = ()  # among those calibrated together
    task: TaskConditions | None = None
    date: str = ""
    cap: tuple[str, ...] = ()
    reference: str = ""

    @property
    def origin(self) -> Origin:
        return Origin(self.task, self.date, self.cap, self.viewer.cleaner.labels, self.reference)

    def fits(self, settings: Rsvp, bad: Sequence[str]) -> bool:
        same = ("detector", "cascade", "position")
        same_electrodes = set(bad) >= set(self.bad) and not set(bad) & set(
            self.viewer.cleaner.labels
        )
        return same_electrodes and all(
            getattr(settings, k) == getattr(self.settings, k) for k in same
        )


@dataclass(frozen=True)
class TrainedViewers:
    viewers: dict[str, CalibratedViewer]
    failures: dict[str, str]
    teams: tuple[TeamOption, ...]


def calibrate_viewers(
    flashes: Mapping[str, Flashes],
    profile: Profile,
    bad: Mapping[str, tuple[str, ...]],
    simulated: bool,
    progress: Progress = lambda done: None,
) -> TrainedViewers:
    settings, reject_uv = profile.rsvp, profile.signals.reject_uv
    viewers, failures, scores = {}, {}, {}
    for done, (member, own) in enumerate(flashes.items(), start=1):
        marked = bad.get(member, ())
        try:
            viewer = Viewer.fit(own, settings, marked, reject_uv)
            held_out = held_out_readings(own, settings, marked, reject_uv)
            scales = _scales(own, held_out)
        except InputError as error:
            failures[member] = str(error)
            continue
        report = _report(member, own, held_out, viewer)
        viewers[member] = CalibratedViewer(
            *(viewer, *scales, {}, report, settings, marked, simulated),
            task=TaskConditions.of(profile),
            date=utc_now(),
            cap=own.epochs[-1].labels,
            reference=own.epochs[-1].reference,
        )
        scores[member] = held_out[:, 0]
        progress(done / len(flashes))
    people = [member for member in viewers if member != TEAM]
    table, is_target = aligned({m: (flashes[m], scores[m]) for m in people})
    teams = rank_teams(people, table, is_target, settings)
    for member, row in zip(people, noise_correlations(table, is_target), strict=True):
        viewers[member] = replace(
            viewers[member], correlations=dict(zip(people, row.tolist(), strict=True)), teams=teams
        )
    return TrainedViewers(viewers, failures, teams)


def aligned(scores: Mapping[str, tuple[Flashes, Floats]]) -> tuple[Floats, Bools]:
    """(showings, members) with NaN where a member has no score, and which showings are targets."""
    labels = {
        s: t for own, _ in scores.values() for s, t in zip(own.showing, own.is_target, strict=True)
    }
    row_of = {showing: row for row, showing in enumerate(labels)}
    table = np.full((len(labels), len(scores)), np.nan)
    for column, (own, values) in enumerate(scores.values()):
        table[[row_of[showing] for showing in own.showing], column] = values
    return table, np.array(list(labels.values()), dtype=bool)


def noise_correlations(table: Floats, is_target: Bools) -> Floats:
    """Between members, with each class's mean removed, and shrunk where they share few flashes."""
    known, noise = np.isfinite(table), np.zeros_like(table)
    for rows in (is_target, ~is_target):
        mean = np.nansum(table[rows], axis=0) / np.maximum(known[rows].sum(axis=0), 1)
        noise[rows] = np.nan_to_num(table[rows] - mean)
    noise /= np.sqrt(np.maximum((noise**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1), 1e-12))
    correlations = noise.T @ noise / (known.T @ known.astype(float) + 200)
    np.fill_diagonal(correlations, 1.0)
    return correlations


def average_epochs(epochs: Sequence[EegEpochs]) -> EegEpochs:
    """On the channels that all have. The detector is linear in them, so this averages features."""
    labels = reduce(lambda a, b: tuple(x for x in a if x in b), (each.labels for each in epochs))
    stack = np.array([each.values[:, [each.labels.index(n) for n in labels]] for each in epochs])
    present = np.isfinite(stack).sum(axis=0)
    mean = np.nansum(stack, axis=0) / np.maximum(present, 1)
    return EegEpochs(labels, np.where(present > 0, mean, np.nan).astype(np.float32))


def averaged_flashes(everyone: Sequence[Flashes]) -> Flashes:
    longest = max(everyone, key=len)
    by_showing = [dict(zip(own.showing, own.epochs, strict=True)) for own in everyone]
    means = [average_epochs([own[s] for own in by_showing if s in own]) for s in longest.showing]
    return replace(longest, epochs=np.array(means, dtype=object))


def _scales(
    own: Flashes, held_out: Floats
) -> tuple[ScoreScale, ScoreScale | None, ScoreScale | None]:
    if (target := ScoreScale.fit(held_out[:, 0], own.is_target)) is None:
        raise InputError("Too few bursts to test the detector on. Add more.")
    side = ScoreScale.fit(held_out[own.is_lateral, 1], own.x[own.is_lateral] > 0)
    return target, side, ScoreScale.fit(held_out[own.is_target, 2], own.x[own.is_target])


def _report(member: str, own: Flashes, held_out: Floats, viewer: Viewer) -> ViewerReport:
    targets, lateral = int(own.is_target.sum()), own.is_lateral
    detection = auc(held_out[:, 0], own.is_target, own.folds)
    side = auc(held_out[lateral, 1], own.x[lateral] > 0, own.folds[lateral])
    placed = np.isfinite(held_out[:, 2]) & np.isfinite(own.x)
    r = float(np.corrcoef(held_out[placed, 2], own.x[placed])[0, 1]) if placed.sum() > 2 else None
    above_chance = (detection or 0.0) > chance_auc_limit(targets, len(own) - targets, _CHANCE_Z)
    if not above_chance:
        verdict = (
            "At chance, so left out of the team's score. Check the cap, and try a slower rate."
        )
    else:
        verdict = (
            "Detects targets well." if (detection or 0.0) >= 0.8 else "Detects targets weakly."
        )
    if np.isfinite(own.x).any() and (lacking := choose_pairs(viewer.cleaner.labels)[1]):
        verdict += f" For the side, the cap lacks {', '.join(lacking)}."
    return ViewerReport(member, len(own), targets, detection, side, r, above_chance, verdict)
