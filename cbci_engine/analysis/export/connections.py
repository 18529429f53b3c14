"""A session's recorded signals, connection by connection, each with its events."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from cbci_engine import events
from cbci_engine.analysis.session import SavedSession
from cbci_engine.arrays import Floats
from cbci_engine.profile import EegSource, Member
from cbci_engine.signals.channels import may_hold_eeg
from cbci_engine.signals.montage import wearable_boxes
from cbci_engine.signals.stream import address_of
from cbci_engine.storage import xdf
from cbci_engine.storage.recordings.reading import read_recording
from cbci_engine.storage.session.folder import file_within
from cbci_engine.storage.session.state import SessionState


@dataclass(frozen=True)
class Segment:
    """One unbroken connection to one of a member's streams."""

    member: Member
    run: int
    spec: Any
    times: Floats
    samples: Any
    events: list[tuple[float, str]]


def segments(saved: SavedSession, signal: str, only: str | None = None) -> Iterator[Segment]:
    for name in (each for each in saved.state.members if only in (None, each)):
        streams: list[tuple[Member, events.StreamRecorded, list[tuple[float, str]]]] = []
        for entry in saved.entries if name not in saved.state.team.erased else ():
            event = entry.event
            if isinstance(event, events.StreamRecorded) and (event.member, event.signal) == (
                name,
                signal,
            ):
                streams.append((saved.member_at(name, entry.seq), event, []))
            elif streams:
                streams[-1][2].extend(events_in(saved.state, event, name))
        for run, (member, stream, happenings) in enumerate(streams, start=1):
            spec, chunks = xdf.read_own_stream(
                file_within(saved.folder, stream.file), stream.stream_id
            )
            if pieces := list(chunks):
                times, samples = map(np.concatenate, zip(*pieces, strict=True))
                yield Segment(member, run, spec, times, samples, happenings)


def events_in(state: SessionState, event: events.Event, member: str) -> list[tuple[float, str]]:
    kinds = {"yes": "target", "no": "nontarget", None: "image"}
    match event:
        case events.StimulusShown() if event.member == member:
            return [(event.onset_t, kinds[state.trials[event.trial].started.truth])]
        case events.VoteCast() if event.member == member:
            return [(event.answer_t, event.answer)]
        case events.BurstShown() if event.member == member:
            started = state.screening.bursts[event.burst].started
            truths = list(started.truths)
            if started.purpose == "triage":  # a truth may have been imported since
                known = (state.ledger.get(name) for name in started.items)
                truths = [item.truth if item else None for item in known]
            return [(t, kinds[truth]) for t, truth in zip(event.onsets_t, truths, strict=False)]
    return []


def recorded_only(saved: SavedSession) -> Iterator[Segment]:
    """The EEG of `cbci record`, which has no members. Each stream or box stands for one."""
    runs = Counter[str]()
    for name in saved.state.recordings:
        streams = read_recording(file_within(saved.folder, name)).streams
        markers = [event for each in streams if each.spec.is_sparse for event in each.events]
        for stream in (each for each in streams if may_hold_eeg(each.spec) and len(each.times)):
            source = address_of(stream.spec, [each.spec for each in streams])
            samples, happenings = (
                stream.read(0, len(stream.times)),
                sorted([*markers, *stream.events]),
            )
            for box in wearable_boxes(stream.spec.channels):
                eeg = msgspec.convert({"stream": source.stream, "box": box}, EegSource)
                member = Member(name=f"{source} box {box}" if box else str(source), eeg=eeg)
                runs[member.name] += 1
                yield Segment(
                    member, runs[member.name], stream.spec, stream.times, samples, happenings
                )
