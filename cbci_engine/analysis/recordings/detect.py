"""Trains a target detector on recordings and scores others, through the live signal path."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from cbci_engine.analysis.recordings.signals import RecordedSignals, Say
from cbci_engine.errors import InputError
from cbci_engine.profile import Cap, EegSource, Member, Profile
from cbci_engine.rsvp.flashes import Flash, Flashes
from cbci_engine.rsvp.viewer import Viewer
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.epochs import FLASH, EpochRejected
from cbci_engine.signals.markers import MarkerMeanings, kind_of
from cbci_engine.signals.montage import AVERAGE, CAPS, DEVICES_OWN
from cbci_engine.storage.recordings.reading import read_recording

_CLASSES = ("target", "nontarget")
_SAME_FLASH_S = 0.01
_STRETCHES = 10  # recordings know no bursts, so each is cut into this many, for folds


@dataclass(frozen=True)
class RecordedFlash:
    onset_s: float
    label: str
    epochs: EegEpochs | str  # or why there is none


def read_events(
    path: Path,
    profile: Profile,
    labels: Sequence[str],
    member: Member | None = None,
    say: Say = lambda text: None,
    guess_cap: Callable[[Cap | None], Cap | None] = lambda likely: likely,
) -> list[RecordedFlash]:
    """Events are read through the profile's [markers], and failing that by their names."""
    member = member or Member(name="viewer")
    signals = RecordedSignals(path, read_recording(path), member, profile, say, guess_cap)
    meanings, wanted = (
        profile.markers and MarkerMeanings(profile.markers),
        list[tuple[float, str]](),
    )
    for time_s, text in signals.events:
        label = (meanings and meanings.read(text)[0].replace("onset", "image")) or _label(text)
        # One flash may be both a trigger code and an annotation.
        is_repeat = wanted and wanted[-1][1] == label and time_s - wanted[-1][0] < _SAME_FLASH_S
        if label in labels and not is_repeat:
            wanted.append((time_s, label))
    if not wanted:
        others = ", ".join(sorted({kind_of(text) for _, text in signals.events})[:8]) or "none"
        raise InputError(
            f"{path} has no events named {' or '.join(labels)}. Its events: {others}. "
            "[markers] in a --profile says what they mean."
        )
    pipeline, events = signals.rig.signals.flashes, []
    assert pipeline
    for onset_s, label in wanted:
        while not pipeline.history.reaches(FLASH.needed_t(onset_s)) and signals.feed("eeg"):
            pass
        try:
            events.append(RecordedFlash(onset_s, label, pipeline.cut_flash(onset_s)))
        except EpochRejected as rejected:
            events.append(RecordedFlash(onset_s, label, str(rejected)))
    if lost := Counter(event.epochs for event in events if isinstance(event.epochs, str)):
        causes = ", ".join(f"{cause} ({count})" for cause, count in lost.most_common())
        say(f"{path.name}: {lost.total()} of {len(events)} events have no epoch: {causes}.")
    return events


def training_flashes(
    paths: Sequence[Path],
    profile: Profile,
    member: Member | None = None,
    say: Say = lambda text: None,
) -> Flashes:
    flashes = []
    for number, path in enumerate(paths):
        events = read_events(path, profile, _CLASSES, member, say)
        for place, event in enumerate(events):
            if isinstance(event.epochs, EegEpochs):
                stretch = number * _STRETCHES + place * _STRETCHES // len(events)
                flashes.append(
                    Flash(str(place), stretch, event.label == "target", None, event.epochs)
                )
    for label in _CLASSES:
        if not any(flash.is_target == (label == "target") for flash in flashes):
            raise InputError(f"Training needs both classes, and there is no usable {label} event.")
    if len({flash.epochs.reference for flash in flashes}) > 1:
        say("The recordings have different references, so all are read against their average.")
        return training_flashes(paths, profile, _referenced(member, paths[0], AVERAGE))
    return Flashes.of(flashes)


def score_recording(
    path: Path,
    viewer: Viewer,
    profile: Profile,
    reference: str = "",
    member: Member | None = None,
    say: Say = lambda text: None,
) -> list[tuple[RecordedFlash, float, str]]:
    """Each event with its score and any problem. One with no epoch gets the neutral score, zero.

    `reference` is the one that the viewer was trained with.
    """
    trained, member = viewer.cleaner.labels, _referenced(member, path, reference)
    guess_cap = partial(_cap_like, trained)
    events = read_events(path, profile, (*_CLASSES, "image"), member, say, guess_cap)
    cut = [event.epochs for event in events if isinstance(event.epochs, EegEpochs)]
    if not cut:
        raise InputError(f"{path}: no event has a whole epoch ({events[0].epochs}).")
    if lacking := [label for label in trained if label not in cut[0].labels]:
        raise InputError(f"{path} lacks channels that were trained on: {', '.join(lacking)}.")
    if reference not in ("", cut[0].reference):
        raise InputError(
            f"{path} lacks a signal on {reference}, the reference in training. Give the member "
            '`reference = "average"` in a --profile, which serves every file.'
        )
    readings = viewer.read(cut)
    if 2 * (lost := Counter(filter(None, readings.problems))).total() > len(cut):
        say(f"{path.name}: most scores are not to be relied on ({lost.most_common(1)[0][0]}).")
    read = zip(np.nan_to_num(readings.values[:, 0]).tolist(), readings.problems, strict=True)
    return [
        (event, 0.0, event.epochs) if isinstance(event.epochs, str) else (event, *next(read))
        for event in events
    ]


def _referenced(member: Member | None, path: Path, reference: str) -> Member | None:
    if reference not in (AVERAGE, DEVICES_OWN):
        return member
    member = member or Member(name="viewer")
    eeg = member.eeg or EegSource(path.name)
    return replace(
        member, eeg=replace(eeg, reference="average" if reference == AVERAGE else "none")
    )


def _cap_like(trained: tuple[str, ...], likely: Cap | None) -> Cap | None:
    """A file that lacks a pin fills no cap. Taken for the one trained on, it names that pin."""
    caps: tuple[Cap, ...] = (32, 64)
    fitting = [cap for cap in caps if set(trained) <= set(CAPS[cap])]
    return likely if likely in fitting else next(iter(fitting), None if "A3" in trained else likely)


def _label(text: str) -> str:
    """`Stimulus/Non-Target` is `nontarget`, and `image/tile7.jpg` is `image`."""
    parts = [
        part.replace("-", "").replace("_", "").replace(" ", "")
        for part in text.casefold().split("/")
    ]
    return next((part for part in parts if part in (*_CLASSES, "image")), "")
