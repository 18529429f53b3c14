"""Runs a session's recording through the live signal path again."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.events import Entry, VoteCast
from cbci_engine.fusion.calibration import Calibrated
from cbci_engine.fusion.rules import verdict
from cbci_engine.fusion.scores import Screeners
from cbci_engine.fusion.team import Team
from cbci_engine.fusion.viewers import TEAM, CalibratedViewer
from cbci_engine.models.flashes import Flash, Flashes, labelled_flashes
from cbci_engine.models.votes import LabelledObservation, Observation
from cbci_engine.profile import Decision, Rule
from cbci_engine.signals.burst import BurstEpochs
from cbci_engine.signals.eeg import EegEpochs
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

    def __init__(self, folder: Path, entries: list[Entry]) -> None:
        self._folder = folder
        self.erased = {e.event.member for e in entries if isinstance(e.event, events.Erased)}
        if self.erased:
            self.erased.add(TEAM)  # its model was made from their signals too
        self.profile = load_profile(folder / PROFILE)
        self.ledger = Ledger()
        self.calibrated: dict[str, Calibrated] = {}
        self.viewers: dict[str, CalibratedViewer] = {}
        self._rigs = {m.name: MemberRig(m, self.profile) for m in self.profile.members}
        self._chunks: dict[tuple[str, str], Iterator[Any]] = {}

    def follow(self, entry: Entry) -> None:
        self.ledger.apply(entry)
        if getattr(entry.event, "member", None) in self.erased:
            return
        match event := entry.event:
            case events.StreamRecorded():
                path = file_within(self._folder, event.file)
                spec, chunks = xdf.read_own_stream(path, event.stream_id)
                self._rigs[event.member].bind(event.signal, spec)
                self._chunks[event.member, event.signal] = chunks
            case events.ElectrodesMarked():
                self._rigs[event.member].mark_bad(event.bad)
            case events.ViewerAdopted():
                path = file_within(self._folder, event.file)
                self.viewers[event.member] = models.load(path, CalibratedViewer)
            case events.ModelAdopted():
                path = file_within(self._folder, event.file)
                self.calibrated[event.member] = models.load(path, Calibrated)

    def team(self, rule: Rule | None = None) -> Team:
        """As it stood at this point of the log. The stakes fit only the rule that was in use."""
        settings = self.ledger.decision(self.profile)
        if rule not in (None, settings.rule):
            settings = Decision(rule=rule or settings.rule)
        return Team(self.calibrated, settings, self.ledger.benched)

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

    def observe_burst(self, end: events.BurstClosed) -> dict[str, list[EegEpochs | None]]:
        record, epochs = self.ledger.screening.bursts[end.burst], {}
        for member, shown in record.shown.items():
            signals = BurstEpochs()
            signals.onsets_t, signals.lost = list(shown.onsets_t), dict(end.lost.get(member, {}))
            while True:
                signals.poll(self._rigs[member].signals.flashes)
                if signals.needed_t is None or not self._feed(member, "eeg"):
                    break
            epochs[member] = signals.padded(len(record.started.items))
        return epochs

    def _feed(self, member: str, signal: str) -> bool:
        if chunk := next(self._chunks.get((member, signal), iter(())), None):
            self._rigs[member].push(signal, Chunk(*chunk))
        return chunk is not None

    def _observe(self, vote: VoteCast, missing: dict[str, str]) -> Observation:
        rig = self._rigs[vote.member]
        signals = tuple(signal for signal in ("eeg", "gaze") if getattr(rig.member, signal))
        gatherer = Gatherer(vote.onset_t, signals)
        gatherer.answer_t = vote.answer_t
        for signal, reason in missing.items():
            gatherer.give_up(signal, reason)
        gatherer.poll(rig.signals)
        for signal in gatherer.waiting_for:
            while signal in gatherer.waiting_for and self._feed(vote.member, signal):
                gatherer.poll(rig.signals)
        return Observation(vote, gatherer.evidence())


def replay_decisions(folder: Path, entries: list[Entry]) -> Iterator[Replayed]:
    """Each final decision, made again from the recording, the votes and the models."""
    playback = Playback(folder, entries)
    for entry in entries:
        playback.follow(entry)
        if isinstance(logged := entry.event, events.Decided) and logged.final:
            team = playback.team()
            votes = [team.weigh_observation(each) for each in playback.observe_trial(logged)]
            votes += team.weigh_classifier(playback.ledger.trials[logged.trial].classifier)
            again = team.decide(logged.trial, votes, final=True)
            yield Replayed(
                logged, _with_erased(logged, again, playback) if playback.erased else again
            )


def _with_erased(
    logged: events.Decided, again: events.Decided, playback: Playback
) -> events.Decided:
    """Takes from the log what needed an erased model: their votes, and the team's calibration."""
    pairs = zip(logged.votes, again.votes, strict=False)
    votes = tuple(new if new.member in playback.calibrated else old for old, new in pairs)
    decision = verdict(logged.prior_log_odds, [events.sign(v.answer) * v.weight for v in votes])
    return replace(logged, votes=votes, decision=decision)


def replay_bursts(
    folder: Path, entries: list[Entry]
) -> Iterator[tuple[events.BurstClosed, tuple[events.Look, ...]]]:
    """Each judged burst, with its looks worked out again."""
    playback = Playback(folder, entries)
    screening = playback.ledger.screening
    for entry in entries:
        if isinstance(closed := entry.event, events.BurstClosed) and closed.looks:
            if playback.erased:
                return  # the team's score cannot be made again without them
            screeners = Screeners(playback.viewers, playback.profile, screening.chosen)
            epochs = playback.observe_burst(closed)
            readings = {member: screeners.read(member, own) for member, own in epochs.items()}
            items = screening.bursts[closed.burst].started.items
            yield closed, screeners.judge(items, epochs, readings, screening.looks)
        playback.follow(entry)


def session_flashes(folder: Path, entries: list[Entry]) -> dict[str, Flashes]:
    """Each member's flashes of known truth, but for practice."""
    playback = Playback(folder, entries)
    flashes: defaultdict[str, list[Flash]] = defaultdict(list)
    for entry in entries:
        playback.follow(entry)
        if isinstance(closed := entry.event, events.BurstClosed):
            started = playback.ledger.screening.bursts[closed.burst].started
            for member, epochs in playback.observe_burst(closed).items():
                flashes[member] += labelled_flashes(started, epochs) * (
                    started.purpose != "practice"
                )
    return {member: Flashes.of(own) for member, own in flashes.items() if own}


def labelled_observations(
    folder: Path, entries: list[Entry], from_seq: int = 0
) -> list[LabelledObservation]:
    """Every vote of known truth with its evidence, but for practice and second looks."""
    playback, in_the_end, labelled = Playback(folder, entries), Ledger(entries), []
    for entry in entries:
        playback.follow(entry)
        event = entry.event
        if isinstance(event, events.EvidenceGathered | events.Decided) and entry.seq >= from_seq:
            started = in_the_end.trials[event.trial].started  # a truth may be imported later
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
