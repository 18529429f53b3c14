"""One trial's image and signals, fetched from a finished session."""

from functools import cached_property
from itertools import takewhile
from pathlib import Path

import numpy as np
from PIL import Image

from cbci_engine import events
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.analysis.charts import Chart, Series
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError
from cbci_engine.protocol.messages import LARGE_PICTURE
from cbci_engine.storage import xdf
from cbci_engine.storage.items import find_items
from cbci_engine.storage.session.folder import file_within
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.sources import SourceFiles
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.images import items_by_name
from cbci_engine.tasks.items import Item, encode_png

_BEFORE_S, _AFTER_S = 0.5, 2.0
_SETTLING_S = 8.0


class SessionPictures:
    """A session's items, drawn again from its folders or its seed."""

    def __init__(self, saved: SavedSession) -> None:
        self._profile, self._seed = saved.profile, saved.state.seed
        images, task = saved.profile.images, task_of(saved.profile, 0)
        self._is_plain = bool(images.folder) and not task.composes_items
        self._state = saved.state
        self._named = items_by_name(Path(images.folder), images)

    def draw(self, name: str, longest_side: int) -> Image.Image | None:
        """None where the image has moved, or its file now holds another."""
        try:
            if self._profile.images.folder and (record := self._state.ledger.get(name)):
                self._sources.require_as_judged(record, self._state.first_shown_utc(record))
            item = self._named(name) if self._is_plain else self._made.get(name)
            image = item.draw().copy() if item else None
        except InputError:
            return None
        if image:
            image.thumbnail((longest_side, longest_side))
        return image

    def png(self, name: str, longest_side: int) -> bytes:
        return encode_png(image) if (image := self.draw(name, longest_side)) else b""

    @cached_property
    def _sources(self) -> SourceFiles:
        return SourceFiles(Path(self._profile.images.folder))

    @cached_property
    def _made(self) -> dict[str, Item]:
        try:
            return {i.name: i for i in find_items(self._profile, "triage", self._seed).items}
        except InputError:
            return {}


def picture_of(saved: SavedSession, item: str) -> bytes:
    """Empty where the image has moved."""
    return SessionPictures(saved).png(item, LARGE_PICTURE)


def signals_around(saved: SavedSession, record: TrialRecord) -> list[Chart]:
    """Each member's EEG at Pz, or their first electrode, and their vertical gaze."""
    looks = saved.state.showings(record.started.item) if record.started.is_queued else []
    own_trial = {member: look for look in looks for member in look.votes}
    curves: dict[str, list[Series]] = {"eeg": [], "gaze": []}
    for member in saved.members:
        trial = own_trial.get(member.name, record)
        onset_t = _onset_of(saved, trial, member.name)
        seq, streams = (0, {}) if onset_t is None else _streams_at(saved, trial)
        worn = saved.member_at(member.name, seq) if streams else member
        rig = MemberRig(worn, saved.profile, keeps_traces=True)
        for signal, own in curves.items():
            own.append(Series(member.name, [], []))
            stream = streams.get((member.name, signal))
            if stream and onset_t is not None and member.name not in saved.state.team.erased:
                path = file_within(saved.folder, stream.file)
                rig.bind(signal, xdf.read_own_stream(path, stream.stream_id)[0])
                span = (onset_t - _SETTLING_S, onset_t + _AFTER_S)
                for chunk in xdf.read_own_span(path, stream.stream_id, *span):
                    rig.push(signal, Chunk(*chunk))
                if rig.traces[signal]:
                    own[-1] = _curve(rig, signal, onset_t)
    return [
        Chart("EEG at Pz", "Seconds from the image", "µV", curves["eeg"]),
        Chart("Vertical gaze", "Seconds from the image", "Position", curves["gaze"]),
    ]


def _curve(rig: MemberRig, signal: str, onset_t: float) -> Series:
    times, values = map(np.concatenate, zip(*rig.traces[signal], strict=True))
    scalp = rig.signals.eeg.montage.scalp if rig.signals.eeg else ()
    column = 1 if signal == "gaze" else scalp.index("Pz") if "Pz" in scalp else 0
    shown = (times > onset_t - _BEFORE_S) & (times < onset_t + _AFTER_S)
    return Series(
        rig.member.name, (times[shown] - onset_t).tolist(), values[shown, column].tolist()
    )


def _onset_of(saved: SavedSession, record: TrialRecord, member: str) -> float | None:
    if record.shown:
        return record.shown[member].onset_t if member in record.shown else None
    burst = saved.state.screening.bursts.get(record.started.trial)
    if not burst or member not in burst.shown or record.started.item not in burst.started.items:
        return None
    onsets_t = burst.shown[member].onsets_t[burst.started.items.index(record.started.item) :]
    return onsets_t[0] if onsets_t else None


def _streams_at(
    saved: SavedSession, record: TrialRecord
) -> tuple[int, dict[tuple[str, str], events.StreamRecorded]]:
    """The streams that were being recorded, and the entry that they were so at."""
    utc = record.utc or saved.state.screening.bursts[record.started.trial].utc
    seq, streams = 0, {}
    for entry in takewhile(lambda entry: entry.utc <= utc, saved.happenings):
        seq = entry.seq
        if isinstance(event := entry.event, events.StreamRecorded):
            streams[event.member, event.signal] = event
    return seq, streams
