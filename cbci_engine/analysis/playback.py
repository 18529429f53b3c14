"""Runs a session's recording through the live signal path again."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.events import Entry, VoteCast
from cbci_engine.profile import Decision, Member, Rule
from cbci_engine.rsvp.calibration import TEAM, CalibratedViewer
from cbci_engine.rsvp.flashes import Flash, Flashes, labelled_flashes
from cbci_engine.rsvp.team import RsvpTeam
from cbci_engine.signals.burst import BurstEpochs
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.evidence import EpochCollector
from cbci_engine.storage import xdf
from cbci_engine.storage.models.files import load
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.session.folder import PROFILE, file_within
from cbci_engine.storage.session.state import SessionState
from cbci_engine.tasks.names import CALIBRATION_PREFIX
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.rules import verdict_of
from cbci_engine.voting.votes import LabelledObservation, Observation


@dataclass(frozen=True)
class Replayed:
    logged: events.Decided
    recomputed: events.Decided


class Playback:
    """Follows the log in order, and gathers a vote's evidence from the recording when asked."""

    def __init__(self, folder: Path, entries: Sequence[Entry]) -> None:
        self._folder = folder
        self.erased: set[str] = set()
        self.profile = load_profile(folder / PROFILE)
        self.state = SessionState()
        self.calibrated: dict[str, CalibratedMember] = {}
        self.viewers: dict[str, CalibratedViewer] = {}
        self._rigs = {m.name: MemberRig(m, self.profile) for m in self.profile.members}
        self._chunks: dict[tuple[str, str], Iterator[Any]] = {}
        self._ahead: dict[tuple[int, str], Observation] = {}
        self._missing: dict[int, dict[str, dict[str, str]]] = {}  # by trial, member and signal
        for event in (entry.event for entry in entries):
            if isinstance(event, events.Erased):
                self.erased |= {event.member, TEAM}  # the team's model holds their signals too
            elif isinstance(event, events.EvidenceGathered):
                self._missing[event.trial] = event.missing
            elif isinstance(event, events.Decided) and event.final:
                self._missing[event.trial] = {v.member: v.missing for v in event.votes if v.missing}

    def follow(self, entry: Entry) -> None:
        self.state.apply(entry)
        if getattr(entry.event, "member", None) in self.erased:
            return
        match event := entry.event:
            case events.StreamRecorded():
                path = file_within(self._folder, event.file)
                spec, chunks = xdf.read_own_stream(path, event.stream_id)
                self._rigs[event.member].takes_labels_as_given = self.state.format == 1
                self._rigs[event.member].bind(event.signal, spec)
                self._chunks[event.member, event.signal] = chunks
            case events.TeamChanged():
                self._follow_team(event.members)
            case events.ElectrodesMarked():
                self._rigs[event.member].mark_bad(event.bad)
            case events.CalibrationDiscarded():
                self.calibrated.pop(event.member, None)
                for name in (event.member, TEAM):
                    self.viewers.pop(name, None)
            case events.ViewerAdopted():
                path = file_within(self._folder, event.file)
                self.viewers[event.member] = load(path, CalibratedViewer)
            case events.ModelAdopted():
                path = file_within(self._folder, event.file)
                self.calibrated[event.member] = load(path, CalibratedMember)

    def team(self, rule: Rule | None = None) -> Team:
        """As it stood at this point of the log. The stakes fit only the rule that was in use."""
        settings = self.state.decision(self.profile)
        if rule not in (None, settings.rule):
            settings = Decision(rule=rule or settings.rule)
        return Team(self.calibrated, settings, self.state.team.benched, self.state.format)

    def decide(
        self,
        trial: int,
        observed: Iterable[Observation],
        rule: Rule | None = None,
        earlier: Iterable[events.WeightedVote] | None = None,
    ) -> events.Decided:
        """Call it before following the trial's own final decision.

        `earlier` stand in for the logged votes of a queue's earlier looks.
        """
        team, recent = self.team(rule), self.state.team.recent
        votes = list(self.state.trials[trial].earlier if earlier is None else earlier)
        votes += [
            team.weigh_observation(each, rule is None, recent.get(each.vote.member, ()))
            for each in observed
        ]
        votes += team.weigh_classifier(self.state.trials[trial].classifier)
        return team.decide(trial, votes, final=True)

    def observe_trial(self, end: events.Decided | events.EvidenceGathered) -> list[Observation]:
        """Goes without what the live engine did, since a recording cannot show a late arrival."""
        cast = self.state.trials[end.trial].votes
        members = [member for member in self.state.members if member in cast]
        return [self._observe_in_turn(cast[member]) for member in members]

    def observe_burst(self, end: events.BurstClosed) -> dict[str, list[EegEpochs | None]]:
        record, epochs = self.state.screening.bursts[end.burst], {}
        for member, shown in record.shown.items():
            signals = BurstEpochs()
            signals.onsets_t, signals.lost = list(shown.onsets_t), dict(end.lost.get(member, {}))
            while True:
                signals.poll(self._rigs[member].signals.flashes)
                if signals.needed_t is None or not self._feed(member, "eeg"):
                    break
            epochs[member] = signals.padded(len(record.started.items))
        return epochs

    def _follow_team(self, members: tuple[Member, ...]) -> None:
        """The rig of someone who has left stays, as a trial of theirs may still be open."""
        self.profile = replace(self.profile, members=members)
        for member in members:
            if member.name not in self._rigs or self._rigs[member.name].member != member:
                rig = self._rigs[member.name] = MemberRig(member, self.profile)
                rig.mark_bad(self.state.team.bad_electrodes.get(member.name, rig.bad))
                for signal in ("eeg", "gaze"):
                    self._chunks.pop((member.name, signal), None)

    def _feed(self, member: str, signal: str) -> bool:
        if chunk := next(self._chunks.get((member, signal), iter(())), None):
            self._rigs[member].push(signal, Chunk(*chunk))
        return chunk is not None

    def _observe_in_turn(self, vote: VoteCast) -> Observation:
        """A trial that waited for a team-mate may end after later ones, whose signals follow."""
        unfinished = (
            self.state.trials[n].votes.get(vote.member) for n in self.state.trials.unfinished
        )
        for each in sorted(filter(None, unfinished), key=lambda each: each.onset_t):
            is_due = each.onset_t < vote.onset_t and each.trial in self._missing
            if is_due and (each.trial, each.member) not in self._ahead:
                self._ahead[each.trial, each.member] = self._observe(each)
        return self._ahead.pop((vote.trial, vote.member), None) or self._observe(vote)

    def _observe(self, vote: VoteCast) -> Observation:
        rig = self._rigs[vote.member]
        signals = tuple(signal for signal in ("eeg", "gaze") if getattr(rig.member, signal))
        collector = EpochCollector(vote.onset_t, signals)
        collector.answer_t = vote.answer_t
        for signal, reason in self._missing.get(vote.trial, {}).get(vote.member, {}).items():
            collector.give_up(signal, reason)
        collector.gather_from(rig.signals, partial(self._feed, vote.member))
        return Observation(vote, collector.evidence())


def replay_decisions(folder: Path, entries: Sequence[Entry]) -> Iterator[Replayed]:
    """Each final decision, made again from the recording, the votes and the models."""
    playback = Playback(folder, entries)
    for entry in entries:
        if isinstance(logged := entry.event, events.Decided) and logged.final:
            again = playback.decide(logged.trial, playback.observe_trial(logged))
            yield Replayed(
                logged, _with_erased(logged, again, playback) if playback.erased else again
            )
        playback.follow(entry)


def _with_erased(
    logged: events.Decided, again: events.Decided, playback: Playback
) -> events.Decided:
    """Takes from the log what needed an erased model: their votes, and the team's calibration."""
    pairs = zip(logged.votes, again.votes, strict=False)
    votes = tuple(new if new.member in playback.calibrated else old for old, new in pairs)
    decision = verdict_of(logged.prior_log_odds, votes, playback.state.format)
    return replace(logged, votes=votes, decision=decision)


def replay_bursts(
    folder: Path, entries: Sequence[Entry]
) -> Iterator[tuple[events.BurstClosed, tuple[events.Look, ...]]]:
    """Each judged burst, with its looks worked out again."""
    playback = Playback(folder, entries)
    screening = playback.state.screening
    for entry in entries:
        if isinstance(closed := entry.event, events.BurstClosed) and closed.looks:
            if playback.erased:
                return  # the team's score cannot be made again without them
            rsvp_team = RsvpTeam(playback.viewers, playback.profile, screening.chosen)
            epochs = playback.observe_burst(closed)
            readings = {member: rsvp_team.read(member, own) for member, own in epochs.items()}
            items = screening.bursts[closed.burst].started.items
            yield closed, rsvp_team.judge(items, epochs, readings, screening.looks)
        playback.follow(entry)


def session_flashes(folder: Path, entries: Sequence[Entry]) -> dict[str, Flashes]:
    """Each member's flashes of known truth, but for practice."""
    listed = listed_flashes(folder, entries, ("calibration", "triage"))
    return {member: Flashes.of(own) for member, own in listed.items() if own}


def listed_flashes(
    folder: Path, entries: Sequence[Entry], purposes: Collection[events.Purpose], from_seq: int = 0
) -> defaultdict[str, list[Flash]]:
    playback = Playback(folder, entries)
    flashes: defaultdict[str, list[Flash]] = defaultdict(list)
    for entry in entries:
        playback.follow(entry)
        if isinstance(closed := entry.event, events.BurstClosed) and entry.seq >= from_seq:
            started = playback.state.screening.bursts[closed.burst].started
            if started.purpose in purposes:
                for member, epochs in playback.observe_burst(closed).items():
                    flashes[member] += labelled_flashes(started, epochs)
    return flashes


def labelled_observations(
    folder: Path,
    entries: Sequence[Entry],
    from_seq: int = 0,
    purposes: Collection[events.Purpose] = ("calibration", "triage", "check"),
) -> list[LabelledObservation]:
    """Every vote of known truth with its evidence, but for practice, what was discarded, and second
    and later looks, which fall on the hard items alone.
    """
    playback, in_the_end, labelled = Playback(folder, entries), SessionState(entries), []
    images, calibration = playback.profile.images, in_the_end.calibration
    for entry in entries:
        playback.follow(entry)
        event = entry.event
        if isinstance(event, events.EvidenceGathered | events.Decided) and entry.seq >= from_seq:
            started = in_the_end.trials[event.trial].started  # a truth may be imported later
            counts = getattr(event, "final", True) and not in_the_end.trials[event.trial].earlier
            if counts and started.truth and started.purpose in purposes:
                item, is_labelled = started.item, started.purpose != "triage"
                # Format 1 let a calibration image have the name of another that was triaged.
                if is_labelled and item in in_the_end.items and images.has_two_folders:
                    item = CALIBRATION_PREFIX + item
                if (shown := in_the_end.ledger.shown_in(started)) and shown.is_replaced:
                    item = f"{item} ({shown.fingerprint})"
                labelled += [
                    LabelledObservation(each, item, started.truth)
                    for each in playback.observe_trial(event)
                    if started.purpose != "calibration"
                    or not calibration.is_discarded(each.vote.member, event.trial)
                ]
    return labelled


def untrained_calibration_start(entries: Sequence[Entry]) -> int | None:
    """Where the latest calibration begins, if it has trials that nothing was trained on."""
    calibration = SessionState(entries).calibration
    return calibration.began.seq if calibration.began and not calibration.is_trained else None
