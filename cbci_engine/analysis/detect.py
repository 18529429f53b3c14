"""Trains a target detector on recordings and scores others, through the live signal path."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cbci_engine.analysis.recorded_signals import RecordedSignals
from cbci_engine.errors import InputError
from cbci_engine.models.flashes import Flash, Flashes
from cbci_engine.models.viewer import Viewer
from cbci_engine.profile import Member, Profile
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.epochs import FLASH, Spoilt
from cbci_engine.signals.markers import MarkerMeanings
from cbci_engine.storage.recordings import read_recording

_CLASSES = ("target", "nontarget")
_STRETCHES = 10  # recordings know no bursts, so each is cut into this many, for folds


@dataclass(frozen=True)
class Event:
    onset_s: float
    label: str
    epochs: EegEpochs | str  # or why there is none


def read_events(
    path: Path, profile: Profile, labels: Sequence[str], member: Member | None = None
) -> list[Event]:
    """For a `member`, events are read through the profile's [markers], and otherwise by name."""
    recording = read_recording(path)
    meanings = MarkerMeanings(profile.markers) if member and profile.markers else None
    named = [
        (t, meanings.read(text)[0] if meanings else _label(text)) for t, text in recording.events
    ]
    wanted = [(time, label) for time, label in named if label in labels]
    if not wanted:
        others = ", ".join(sorted({text for _, text in recording.events})[:8]) or "none"
        raise InputError(f"{path} has no events named {' or '.join(labels)}. Its events: {others}.")
    signals = RecordedSignals(path, recording, member or Member(name="viewer"), profile)
    pipeline, events = signals.rig.signals.flashes, []
    assert pipeline
    for onset_s, label in wanted:
        while not pipeline.history.reaches(FLASH.needed_t(onset_s)) and signals.feed("eeg"):
            pass
        try:
            events.append(Event(onset_s, label, pipeline.cut_flash(onset_s)))
        except Spoilt as spoilt:
            events.append(Event(onset_s, label, str(spoilt)))
    return events


def training_flashes(
    paths: Sequence[Path], profile: Profile, member: Member | None = None
) -> Flashes:
    flashes = []
    for number, path in enumerate(paths):
        events = read_events(path, profile, _CLASSES, member)
        for place, event in enumerate(events):
            if isinstance(event.epochs, EegEpochs):
                stretch = number * _STRETCHES + place * _STRETCHES // len(events)
                flashes.append(
                    Flash(str(place), stretch, event.label == "target", None, event.epochs)
                )
    for label in _CLASSES:
        if not any(flash.is_target == (label == "target") for flash in flashes):
            raise InputError(f"Training needs both classes, and there is no usable {label} event.")
    return Flashes.of(flashes)


def score_recording(path: Path, viewer: Viewer, profile: Profile) -> list[tuple[Event, float, str]]:
    """Each event with its score and any problem. One with no epoch gets the neutral score, zero."""
    events = read_events(path, profile, (*_CLASSES, "image"))
    cut = [event.epochs for event in events if isinstance(event.epochs, EegEpochs)]
    if not cut:
        raise InputError(f"{path}: no event has a whole epoch ({events[0].epochs}).")
    if lacking := [label for label in viewer.cleaner.labels if label not in cut[0].labels]:
        raise InputError(f"{path} lacks channels that were trained on: {', '.join(lacking)}.")
    readings = viewer.read(cut)
    read = zip(np.nan_to_num(readings.values[:, 0]).tolist(), readings.problems, strict=True)
    return [
        (event, 0.0, event.epochs) if isinstance(event.epochs, str) else (event, *next(read))
        for event in events
    ]


def _label(text: str) -> str:
    """`Stimulus/Non-Target` is `nontarget`, and `image/tile7.jpg` is `image`."""
    parts = [
        part.replace("-", "").replace("_", "").replace(" ", "")
        for part in text.casefold().split("/")
    ]
    return next((part for part in parts if part in (*_CLASSES, "image")), "")
