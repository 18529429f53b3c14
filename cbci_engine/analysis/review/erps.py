"""The papers' ERP contrasts and tests, on the epochs that the models saw."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse, stats

from cbci_engine.analysis.playback import labelled_observations, session_flashes
from cbci_engine.analysis.session import SavedSession
from cbci_engine.arrays import Bools, Floats
from cbci_engine.errors import InputError
from cbci_engine.rsvp.flashes import TIMES_S, less_baseline
from cbci_engine.rsvp.n2pc import choose_pairs
from cbci_engine.signals.cleaning import clean_together
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.epochs import RESPONSE, STIMULUS
from cbci_engine.signals.positions import map_position
from cbci_engine.voting.votes import VoteTable

_ALPHA = 0.05
_NEIGHBOURS_APART = 0.45  # on the head map, which joins those of a 32-channel cap
_FEWEST_PEOPLE = 6  # with fewer, a permutation test can never reach 5%
Pair = tuple[Floats, Floats]  # one member's (trials, channels, samples) in each condition


@dataclass(frozen=True)
class Contrast:
    title: str
    names: tuple[str, str]
    labels: tuple[str, ...]
    times_s: Floats
    means: Floats  # (2, channels, samples), with each member counting once
    by_trial: Bools  # where Kruskal-Wallis on pooled trials is significant
    by_member: Bools | None  # the significant clusters of members' mean differences

    @property
    def finding(self) -> str:
        across = "too few members to test across them"
        if self.by_member is not None:
            across = f"{self.by_member.sum()} across members"
        pooled = f"{self.by_trial.sum()} of {self.by_trial.size} points differ over pooled trials"
        return f"{self.title}: {pooled}; {across}."


def contrast(
    title: str,
    names: tuple[str, str],
    labels: tuple[str, ...],
    times_s: Floats,
    members: Sequence[Pair],
) -> Iterator[Contrast]:
    """Over pooled trials, Benjamini and Hochberg's method corrects for channels and samples."""

    def significant(p: Floats) -> Bools:
        return (
            stats.false_discovery_control(np.nan_to_num(p, nan=1.0), axis=None) < _ALPHA
        ).reshape(p.shape)

    if not (members := [pair for pair in members if min(map(len, pair)) >= 2]):
        return
    means = np.array([[trials.mean(axis=0) for trials in pair] for pair in members])
    with np.errstate(invalid="ignore", divide="ignore"):
        by_trial = significant(
            stats.kruskal(*map(np.concatenate, zip(*members, strict=True))).pvalue
        )
        by_member = None
        if len(members) >= _FEWEST_PEOPLE:
            by_member = _in_significant_clusters(means[:, 0] - means[:, 1], labels)
    yield Contrast(title, names, labels, times_s, means.mean(axis=0), by_trial, by_member)


def _in_significant_clusters(differences: Floats, labels: tuple[str, ...]) -> Bools:
    """From (members, channels, samples). A cluster's mass is its sum of squared t, which lets a
    strong effect on one electrode count beside a weak and broad one.
    """
    from mne.stats import permutation_cluster_1samp_test

    def t_values(each: Floats) -> Floats:
        spread = np.maximum(each.std(axis=0, ddof=1), 1e-12)
        return each.mean(axis=0) / spread * np.sqrt(len(each))

    found = np.zeros(differences.shape[1:], dtype=bool)
    threshold = stats.t.ppf(1 - _ALPHA / 2, len(differences) - 1)
    if not (np.abs(t_values(differences)) > threshold).any():
        return found
    _, clusters, p_values, _ = permutation_cluster_1samp_test(
        differences.swapaxes(1, 2),
        threshold,
        stat_fun=t_values,
        adjacency=_neighbours(labels),
        t_power=2,
        seed=0,
        verbose="error",
    )
    for (samples, channels), p in zip(clusters, p_values, strict=True):
        found[channels, samples] |= p < _ALPHA
    return found


def _neighbours(labels: tuple[str, ...]) -> sparse.coo_matrix:
    """An electrode of unknown place has none."""
    places = np.array([map_position(label) or (np.nan, np.nan) for label in labels])
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    return sparse.coo_matrix((distances < _NEIGHBOURS_APART) | np.eye(len(labels), dtype=bool))


def session_contrasts(saved: SavedSession) -> list[Contrast]:
    found = [*_of_votes(saved), *(_of_flashes(saved) if saved.state.screening.bursts else ())]
    if not found:
        raise InputError("This session has too few trials with both EEG and a known truth.")
    return found


def _cleaned(
    saved: SavedSession, epochs: Mapping[str, Sequence[EegEpochs]]
) -> tuple[tuple[str, ...], dict[str, tuple[Floats, Bools]]]:
    return clean_together(epochs, saved.state.team.bad_electrodes, saved.profile.signals.reject_uv)


def _of_votes(saved: SavedSession) -> Iterator[Contrast]:
    table = VoteTable.of(labelled_observations(saved.folder, saved.entries))
    table = table[table.has_eeg]
    own = {member: table[rows] for member, rows in table.by_member()} if len(table) else {}
    labels, cleaned = _cleaned(saved, {member: list(each.eeg) for member, each in own.items()})
    splits: list[tuple[str, tuple[str, str], int, Callable[[VoteTable], Bools]]] = [
        ("After the image", ("correct", "incorrect"), 0, lambda votes: votes.correct),
        ("Around the answer", ("correct", "incorrect"), 1, lambda votes: votes.correct),
        ("Targets", ("target", "non-target"), 0, lambda votes: votes.truth > 0),
    ]
    for title, names, kind, is_first in splits:
        pairs = [
            (X[ok & is_first(own[m]), kind], X[ok & ~is_first(own[m]), kind])
            for m, (X, ok) in cleaned.items()
        ]
        times_s = (STIMULUS, RESPONSE)[kind].offsets(saved.profile.signals.epoch_rate_hz)
        yield from contrast(title, names, labels, times_s, pairs)


def _of_flashes(saved: SavedSession) -> Iterator[Contrast]:
    flashes = session_flashes(saved.folder, saved.entries)
    labels, cleaned = _cleaned(saved, {member: list(own.epochs) for member, own in flashes.items()})
    pairs, targets, sides = choose_pairs(labels)[0], [], []
    left, right = ([labels.index(pair[side]) for pair in pairs] for side in (0, 1))
    for member, (epochs, ok) in cleaned.items():
        X, own = less_baseline(epochs[:, 0]), flashes[member]
        targets.append((X[ok & own.is_target], X[ok & ~own.is_target]))
        on_right, on_left = (
            X[ok & own.is_lateral & (own.x > 0)],
            X[ok & own.is_lateral & (own.x < 0)],
        )
        sides.append(
            (
                np.vstack([on_right[:, left], on_left[:, right]]),
                np.vstack([on_right[:, right], on_left[:, left]]),
            )
        )
    yield from contrast("Flashed targets", ("target", "non-target"), labels, TIMES_S, targets)
    if pairs:
        yield from contrast(
            "N2pc", ("contralateral", "ipsilateral"), tuple(map("/".join, pairs)), TIMES_S, sides
        )


def draw_contrasts(contrasts: Sequence[Contrast], channel: str, title: str) -> Figure:
    figure = Figure(figsize=(3.9 * len(contrasts), 5.6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = figure.subplots(2, len(contrasts), squeeze=False, height_ratios=[3, 2])
    for each, (waves, scalp) in zip(contrasts, grid.T, strict=True):
        at = next(
            (n for n, name in enumerate(each.labels) if name.casefold() == channel.casefold()), 0
        )
        (first, second), ms = each.means[:, at], 1000 * each.times_s
        waves.plot(ms, first, color="#0077bb", label=each.names[0])
        waves.plot(ms, second, "--", color="#cc3311", label=each.names[1])
        waves.plot(ms, first - second, ":", color="#333333", label="difference")
        low = waves.get_ylim()[0]
        waves.plot(
            ms[each.by_trial[at]],
            np.full(each.by_trial[at].sum(), low),
            "ks",
            ms=3,
            label="p < 0.05",
        )
        waves.set(xlabel="ms", ylabel="µV")
        waves.set_title(f"{each.title}, at {each.labels[at]}", fontsize=11, parse_math=False)
        waves.legend(fontsize=8, frameon=False)
        _draw_scalp(figure, scalp, each)
    return figure


def _draw_scalp(figure: Figure, axes: Any, each: Contrast) -> None:
    from mne.viz import plot_topomap

    placed = {at: place for at, label in enumerate(each.labels) if (place := map_position(label))}
    if len(placed) < 8:
        axes.axis("off")
        return
    difference = (each.means[0] - each.means[1])[list(placed)]
    peak = int(np.abs(difference).mean(axis=0).argmax())
    values, places = difference[:, peak], 0.08 * np.array(list(placed.values()))
    limit = max(float(np.abs(values).max()), 1e-6)
    style = {"cmap": "RdBu_r", "vlim": (-limit, limit), "mask": each.by_trial[list(placed), peak]}
    image, _ = plot_topomap(values, places, axes=axes, show=False, **style)
    axes.set_title(f"Difference at {1000 * each.times_s[peak]:.0f} ms", fontsize=10)
    figure.colorbar(image, ax=axes, label="µV", shrink=0.7)
