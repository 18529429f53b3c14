"""Trains a target detector on recordings and scores others, through the live signal path."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.errors import InputError
from cbci_engine.models.flashes import Flash, Flashes
from cbci_engine.models.viewer import Viewer
from cbci_engine.profile import EegSource, Member, Profile
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.epochs import FLASH, Spoilt
from cbci_engine.signals.montage import likely_cap
from cbci_engine.storage.recordings import read_recording

_CLASSES = ("target", "nontarget")
_STRETCHES = 10  # recordings know no bursts, so each is cut into this many, for folds


@dataclass(frozen=True)
class Event:
    onset_s: float
    label: str
    epochs: EegEpochs | str  # or why there is none


def read_events(path: Path, profile: Profile, labels: Sequence[str]) -> list[Event]:
    recording = read_recording(path)
    named = [(time, _label(text)) for time, text in recording.events]
    wanted = [(time, label) for time, label in named if label in labels]
    if not wanted:
        others = ", ".join(sorted({text for _, text in recording.events})[:8]) or "none"
        raise InputError(f"{path} has no events named {' or '.join(labels)}. Its events: {others}.")
    eeg = [s for s in recording.streams if s.spec.kind.casefold() == "eeg" and len(s.times)]
    if len(eeg) != 1:
        raise InputError(f"{path} has {len(eeg)} EEG streams, and detection needs exactly one.")
    stream, spec = eeg[0], eeg[0].spec
    rig = MemberRig(
        Member(name="viewer", eeg=EegSource(path.name, cap=likely_cap(spec.channels))), profile
    )
    rig.bind("eeg", spec)
    if (pipeline := rig.signals.flashes) is None:
        raise InputError(f"{path}: {rig.problems['eeg']}")
    events, fed, due = [], 0, np.maximum.accumulate(stream.times)
    for onset_s, label in wanted:
        while fed < len(due) and not pipeline.history.reaches(FLASH.needed_t(onset_s)):
            stop = min(fed + int(5 * spec.rate_hz), len(due))
            rig.push("eeg", Chunk(stream.times[fed:stop], stream.read(fed, stop)))
            fed = stop
        try:
            events.append(Event(onset_s, label, pipeline.cut_flash(onset_s)))
        except Spoilt as spoilt:
            events.append(Event(onset_s, label, str(spoilt)))
    return events


def training_flashes(paths: Sequence[Path], profile: Profile) -> Flashes:
    flashes = []
    for number, path in enumerate(paths):
        events = read_events(path, profile, _CLASSES)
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
