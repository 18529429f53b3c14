"""Runs a session's recording through the live signal path again."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbci_engine import events
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.events import Entry, VoteCast
from cbci_engine.fusion.calibration import Calibrated
from cbci_engine.fusion.team import Team
from cbci_engine.models.votes import Observation
from cbci_engine.signals.evidence import Gatherer
from cbci_engine.storage import models, xdf
from cbci_engine.storage.ledger import Ledger
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.session import PROFILE, file_within


@dataclass(frozen=True)
class Replayed:
    logged: events.Decided
    recomputed: events.Decided


class Playback:
    """Follows the log in order, and gathers a vote's evidence from the recording when asked."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.profile = load_profile(folder / PROFILE)
        self.ledger = Ledger()
        self.calibrated: dict[str, Calibrated] = {}
        self._rigs = {m.name: MemberRig(m, self.profile) for m in self.profile.members}
        self._chunks: dict[tuple[str, str], Iterator[Any]] = {}

    def follow(self, entry: Entry) -> None:
        self.ledger.apply(entry)
        match event := entry.event:
            case events.StreamRecorded():
                path = file_within(self._folder, event.file)
                spec, chunks = xdf.read_own_stream(path, event.stream_id)
                self._rigs[event.member].bind(event.signal, spec)
                self._chunks[event.member, event.signal] = chunks
            case events.ElectrodesMarked():
                self._rigs[event.member].mark_bad(event.bad)
            case events.ModelAdopted():
                path = file_within(self._folder, event.file)
                self.calibrated[event.member] = models.load(path, Calibrated)

    def observe(self, vote: VoteCast, missing: dict[str, str]) -> Observation:
        """`missing` is what the live engine went without: a recording cannot show late arrival."""
        rig = self._rigs[vote.member]
        signals = tuple(signal for signal in ("eeg", "gaze") if getattr(rig.member, signal))
        gatherer = Gatherer(vote.onset_t, signals)
        gatherer.answer_t = vote.answer_t
        for signal, reason in missing.items():
            gatherer.give_up(signal, reason)
        gatherer.poll(rig.signals)
        for signal in gatherer.waiting_for:
            chunks = self._chunks.get((vote.member, signal), iter(()))
            while signal in gatherer.waiting_for and (chunk := next(chunks, None)):
                rig.push(signal, Chunk(*chunk))
                rig.traces[signal].clear()
                gatherer.poll(rig.signals)
        return Observation(vote, gatherer.evidence())


def replay_decisions(folder: Path, entries: list[Entry]) -> Iterator[Replayed]:
    """Each final decision, made again from the recording, the votes and the models."""
    playback = Playback(folder)
    for entry in entries:
        playback.follow(entry)
        if isinstance(logged := entry.event, events.Decided) and logged.final:
            team, cast = Team(playback.calibrated), playback.ledger.trials[logged.trial].votes
            missing = {vote.member: vote.missing for vote in logged.votes}
            votes = [
                team.weigh_observation(playback.observe(cast[member], missing.get(member, {})))
                for member in playback.profile.member_names
                if member in cast
            ]
            yield Replayed(logged, team.decide(logged.trial, votes, final=True))
