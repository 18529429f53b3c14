"""One member's signals from another program's recording, through the live signal path."""

from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.errors import InputError
from cbci_engine.profile import EegSource, GazeSource, Member, Profile, Source
from cbci_engine.signals.gaze import holds_gaze
from cbci_engine.signals.montage import likely_cap
from cbci_engine.storage.recordings import RecordedStream, Recording

_CHUNK_S = 5.0


class RecordedSignals:
    """The member's cap, reference and bad electrodes count, whatever the file calls its streams."""

    def __init__(self, path: Path, recording: Recording, member: Member, profile: Profile) -> None:
        streams = [each for each in recording.streams if len(each.times)]
        eegs = [each for each in streams if each.spec.kind.casefold() == "eeg"]
        eeg = _chosen(eegs, member.eeg)
        if eeg is None:
            names = ", ".join(str(each.spec.source) for each in eegs)
            raise InputError(
                f"{path} has {len(eegs)} EEG streams, and exactly one is needed."
                + f" Name the member's in the profile: {names}." * bool(eegs)
            )
        source = member.eeg or EegSource(path.name, cap=likely_cap(eeg.spec.channels))
        chosen = {"eeg": eeg}
        if gaze := _chosen([each for each in streams if holds_gaze(each.spec)], member.gaze):
            chosen["gaze"] = gaze
        member = replace(member, eeg=source, gaze=member.gaze or GazeSource(path.name))
        self.rig, self.simulated = MemberRig(member, profile), eeg.spec.simulated
        for signal, stream in chosen.items():
            self.rig.bind(signal, stream.spec)
        if problem := self.rig.problems.get("eeg"):
            raise InputError(f"{path}: {problem}")
        self._chunks = {s: _chunks(chosen[s]) for s in chosen if s not in self.rig.problems}

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self._chunks)

    def feed(self, signal: str) -> bool:
        """Pushes the next few seconds, unless the recording has ended."""
        if chunk := next(self._chunks[signal], None):
            self.rig.push(signal, chunk)
        return chunk is not None


def _chosen(streams: list[RecordedStream], wanted: Source | None) -> RecordedStream | None:
    if len(streams) > 1 and wanted:
        streams = [
            each
            for each in streams
            if each.spec.name == wanted.stream and wanted.host in ("", each.spec.source_id)
        ]
    return streams[0] if len(streams) == 1 else None


def _chunks(stream: RecordedStream) -> Iterator[Chunk]:
    step = max(1, int(_CHUNK_S * (stream.spec.rate_hz or 60)))
    for start in range(0, len(stream.times), step):
        stop = min(start + step, len(stream.times))
        yield Chunk(stream.times[start:stop], stream.read(start, stop))
