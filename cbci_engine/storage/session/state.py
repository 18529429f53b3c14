"""What a log amounts to, entry by entry. The engine, the console and the tables all read this."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.events import Entry
from cbci_engine.profile import Decision, Profile
from cbci_engine.storage.session.calibration_state import CalibrationState
from cbci_engine.storage.session.rsvp_state import RsvpState
from cbci_engine.voting.member.level import WINDOW


@dataclass
class TrialRecord:
    started: events.TrialStarted
    utc: str
    shown: dict[str, events.StimulusShown] = field(default_factory=dict)
    votes: dict[str, events.VoteCast] = field(default_factory=dict)
    decided: events.Decided | None = None
    classifier: float | None = None
    cuts_seen: list[events.CutSeen] = field(default_factory=list)
    beta: dict[str, float] = field(default_factory=dict)
    flagged: bool = False
    override: events.Overridden | None = None
    abandoned: bool = False  # the run ended before the decision was final

    @property
    def final(self) -> events.Decided | None:
        return self.decided if self.decided and self.decided.final else None

    @property
    def final_answer(self) -> events.Verdict | None:
        """The team's decision, or the override or the review that stands in its place."""
        last = self.override or self.final
        return last.decision if last else None

    @property
    def is_judged(self) -> bool:
        """Whether the team decides this trial, as it does in triage and not in calibration."""
        return self.started.purpose in events.JUDGED

    @property
    def is_triaged(self) -> bool:
        """Whether its item is part of the work, as a check item is not."""
        return self.started.purpose in ("triage", "second look")


class SessionState:
    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.members: tuple[str, ...] = ()
        self.seed = 0
        self.closed = False
        self.simulated = False
        self.run: events.RunKind | None = None
        self.trials: dict[int, TrialRecord] = {}
        self.items: dict[str, TrialRecord] = {}  # each item's latest final showing
        self.skipped: dict[str, str] = {}
        self.folders: dict[events.RunKind, events.FolderRead] = {}
        self.alarms: dict[str, events.AlarmRaised] = {}
        self.reports: dict[str, events.MemberReport] = {}
        self.model_files: dict[str, str] = {}
        self.bad_electrodes: dict[str, tuple[str, ...]] = {}
        self.recordings: list[str] = []
        self.stakes: events.StakesSet | None = None
        self.checks: dict[str, list[tuple[float, bool]]] = {}  # confidence, and whether right
        self.second_looks: dict[str, TrialRecord] = {}  # items that are due for one
        self.hashes: dict[str, str] = {}
        self.viewed: set[str] = set()
        self.erased: set[str] = set()
        self.benched: set[str] = set()
        self.format = events.SESSION_FORMAT  # of the latest opening, which sets the deciding rule
        # Each member's latest votes, oldest first, against which their next one is measured.
        self.recent: dict[str, deque[events.WeightedVote]] = {}
        self.screening = RsvpState()
        self.calibration = CalibrationState()
        self._showings: dict[str, list[TrialRecord]] = {}  # of each item that is triaged
        self._overrides: dict[str, events.Overridden] = {}
        self.unsettled: set[int] = set()  # trials that have started, and not ended
        for entry in entries:
            self.apply(entry)

    def apply(self, entry: Entry) -> None:
        self.screening.apply(entry.event)
        self.calibration.apply(entry)
        match event := entry.event:
            case events.SessionOpened():
                self.members, self.seed, self.closed = event.members, event.seed, False
                self.format = event.format
                self.alarms.clear()
                self.benched = set()
                self._end_run()
            case events.SessionClosed():
                self.closed = True
                self.hashes |= event.hashes
            case events.Erased():
                self._erase(event)
            case events.TruthImported():
                self._learn_truths(event.truths)
            case events.Benched():
                self.benched = self.benched - {event.member} | (
                    {event.member} if event.benched else set()
                )
            case events.MarkedSimulated():
                self.simulated = True
            case events.RecordingStarted():
                self.recordings.append(event.file)
            case events.AlarmRaised():
                self.alarms[event.key] = event
            case events.AlarmCleared():
                self.alarms.pop(event.key, None)
            case events.ElectrodesMarked():
                self.bad_electrodes[event.member] = event.bad
            case events.RunStarted():
                self.run = event.run
            case events.RunEnded():
                self._end_run()
            case events.StakesSet():
                self.stakes = event
            case events.ItemSkipped():
                self.skipped[event.item] = event.reason
            case events.FolderRead():
                self.folders[event.run] = event
            case events.ModelsTrained():
                self.reports |= {report.member: report for report in event.reports}
            case events.ModelAdopted():
                self.model_files[event.member] = event.file
                self.reports[event.member] = event.report
                self.recent.pop(event.member, None)
            case events.CalibrationDiscarded():
                for each in (self.model_files, self.reports, self.recent):
                    each.pop(event.member, None)
            case events.Reviewed():
                override = self.screening.review_as_override(event.item)
                self._set_override(event.item, override or self._overrides.get(event.item))
            case events.TrialStarted():
                self._start_trial(TrialRecord(event, entry.utc))
            case _ if record := self.trials.get(getattr(event, "trial", 0)):
                self._apply_to_trial(record, event)

    def _start_trial(self, record: TrialRecord) -> None:
        """A flag, an override or a review is about the item, and so holds for all its showings."""
        item = record.started.item
        self.trials[record.started.trial] = record
        self.unsettled.add(record.started.trial)
        if record.is_triaged:
            record.override = self.screening.review_as_override(item)
            if earlier := self._showings.setdefault(item, []):
                record.flagged, record.override = earlier[-1].flagged, earlier[-1].override
            earlier.append(record)

    def _set_override(self, item: str, override: events.Overridden | None) -> None:
        for each in self._showings.get(item, ()):
            each.override = override
        if override:
            self.second_looks.pop(item, None)

    def _apply_to_trial(self, record: TrialRecord, event: events.Event) -> None:
        match event:
            case events.StimulusShown():
                record.shown[event.member] = event
            case events.VoteCast():
                record.votes[event.member] = event
            case events.CutSeen():
                record.cuts_seen.append(event)
            case events.StimulusEnded() if record.started.purpose == "viewing" and event.on_time:
                self.viewed.add(record.started.item)
            case events.EvidenceGathered():
                self.unsettled.discard(event.trial)
            case events.BetaMeasured():
                record.beta = event.log_power
            case events.ClassifierVoted():
                record.classifier = event.probability
            case events.Flagged():
                for each in self._showings[record.started.item] if record.is_triaged else [record]:
                    each.flagged = event.flagged
            case events.Overridden() if record.is_triaged:
                self._overrides[record.started.item] = event
                self._set_override(record.started.item, event)
            case events.Overridden():
                record.override = event
            case events.Decided():
                record.decided = event
                if event.final:
                    self._settle(record, event)

    def _settle(self, record: TrialRecord, decided: events.Decided) -> None:
        item, purpose = record.started.item, record.started.purpose
        self.unsettled.discard(decided.trial)
        # A second look is at a hard and familiar image, and says little about a member's pace.
        for vote in decided.votes if purpose != "second look" else ():
            self.recent.setdefault(vote.member, deque(maxlen=WINDOW)).append(vote)
        if purpose == "check":
            for vote in decided.votes:
                outcome = (vote.confidence, vote.answer == record.started.truth)
                self.checks.setdefault(vote.member, []).append(outcome)
        elif purpose == "triage" or record.votes:  # an unanswered second look changes nothing
            self.items[item] = record
            self.second_looks.pop(item, None)
            if decided.uncertain and purpose == "triage" and not record.override:
                self.second_looks[item] = record

    def _erase(self, event: events.Erased) -> None:
        self.erased.add(event.member)
        self.hashes = {
            n: h for n, h in self.hashes.items() if n not in event.removed
        } | event.hashes
        for files in (self.model_files, self.screening.model_files):
            files.pop(event.member, None)

    def _learn_truths(self, truths: dict[str, events.Answer]) -> None:
        self.screening.truths |= truths
        for record in self.trials.values():
            if record.is_triaged and record.started.item in truths:
                record.started = replace(record.started, truth=truths[record.started.item])

    def _end_run(self) -> None:
        self.run = None
        for trial in self.unsettled:
            self.trials[trial].abandoned = self.trials[trial].is_judged
        self.unsettled.clear()

    def decision(self, profile: Profile) -> Decision:
        """The profile's settings, with the stakes that an operator last set."""
        if self.stakes is None:
            return profile.decision
        share, cost = self.stakes.target_share, self.stakes.miss_cost
        return replace(profile.decision, target_share=share, miss_cost=cost)

    def is_done(self, item: str) -> bool:
        """An item that nobody answered is still to do."""
        record = self.items.get(item)
        return item in self.viewed or bool(record and (record.votes or record.override))
