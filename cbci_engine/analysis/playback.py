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
from cbci_engine.models.votes import LabelledObservation, Observation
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

    def observe_trial(self, end: events.Decided | events.EvidenceGathered) -> list[Observation]:
        """Goes without what the live engine did, since a recording cannot show a late arrival."""
        cast = self.ledger.trials[end.trial].votes
        missing = (
            {v.member: v.missing for v in end.votes}
            if isinstance(end, events.Decided)
            else end.missing
        )
        members = [member for member in self.profile.member_names if member in cast]
        return [self._observe(cast[member], missing.get(member, {})) for member in members]

    def _observe(self, vote: VoteCast, missing: dict[str, str]) -> Observation:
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
            team = Team(playback.calibrated, playback.ledger.decision(playback.profile))
            votes = [team.weigh_observation(each) for each in playback.observe_trial(logged)]
            votes += team.weigh_classifier(playback.ledger.trials[logged.trial].classifier)
            yield Replayed(logged, team.decide(logged.trial, votes, final=True))


def labelled_observations(
    folder: Path, entries: list[Entry], from_seq: int = 0
) -> list[LabelledObservation]:
    """Every vote of known truth with its evidence, but for practice and second looks."""
    playback, labelled = Playback(folder), []
    for entry in entries:
        playback.follow(entry)
        event = entry.event
        if isinstance(event, events.EvidenceGathered | events.Decided) and entry.seq >= from_seq:
            started = playback.ledger.trials[event.trial].started
            if getattr(event, "final", True) and started.truth and started.purpose != "second look":
                observed = playback.observe_trial(event)
                labelled += [LabelledObservation(o, started.item, started.truth) for o in observed]
    return labelled


def untrained_calibration_start(entries: list[Entry]) -> int | None:
    """Where the calibration trials begin that came after the last training or triage."""
    first = None
    for entry in entries:
        if isinstance(entry.event, events.ModelsTrained | events.Decided):
            first = None
        elif isinstance(entry.event, events.EvidenceGathered) and first is None:
            first = entry.seq
    return first
