"""What a log amounts to, entry by entry. The engine, the console and the tables all read this."""

from array import array
from collections import deque
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.events import Entry
from cbci_engine.profile import Decision, Profile
from cbci_engine.storage.session.calibration_state import CalibrationState
from cbci_engine.storage.session.queue_state import QueueState
from cbci_engine.storage.session.records import ItemRecords, TrialRecord, TrialRecords
from cbci_engine.storage.session.rsvp_state import RsvpState
from cbci_engine.voting.member.level import WINDOW


class SessionState:
    """With `archives`, the older trials are kept on disk."""

    def __init__(self, entries: Iterable[Entry] = (), archives: bool = False) -> None:
        self.members: tuple[str, ...] = ()
        self.seed = 0
        self.closed = False
        self.simulated = self.has_marks = False
        self.run: events.RunKind | None = None
        self.trials = TrialRecords(archives)
        self.items = ItemRecords(self.trials)  # each item's latest final showing
        self.skipped: dict[str, str] = {}
        self.folders: dict[events.RunKind, events.FolderRead] = {}
        self.alarms: dict[str, events.AlarmRaised] = {}
        self.reports: dict[str, events.MemberReport] = {}
        self.model_files: dict[str, str] = {}
        self.bad_electrodes: dict[str, tuple[str, ...]] = {}
        self.recordings: list[str] = []
        self.stakes: events.StakesSet | None = None
        self.checks: dict[str, list[tuple[float, bool]]] = {}  # confidence, and whether right
        self.second_looks = ItemRecords(self.trials)  # items that are due for one
        self.hashes: dict[str, str] = {}
        self.viewed: set[str] = set()
        self.erased: set[str] = set()
        self.benched: set[str] = set()
        self.format = events.SESSION_FORMAT  # of the latest opening, which sets the deciding rule
        # Each member's latest votes, oldest first, against which their next one is measured.
        self.recent: dict[str, deque[events.WeightedVote]] = {}
        self.screening = RsvpState()
        self.calibration = CalibrationState()
        self.queue = QueueState()
        self.learnt: events.LearntFromAgreement | None = None
        self._latest_showing: dict[str, int] = {}  # of each item that is triaged
        self._by_purpose: dict[events.Purpose, array[int]] = {}
        self._unanswered: set[str] = set()
        self._overrides: dict[str, events.Overridden] = {}
        self._in_force: dict[str, events.Overridden | None] = {}
        self.unfinished: set[int] = set()  # trials that have started, and not ended
        for entry in entries:
            self.apply(entry)

    def apply(self, entry: Entry) -> None:
        if not isinstance(entry.event, events.RoutineEvent):
            self._apply_to_session(entry)
        if (trial := getattr(entry.event, "trial", None)) and trial in self.trials:
            self._apply_to_trial(self.trials.edit(trial), entry.event)
        self.trials.archive(but_for=self.unfinished)

    def _apply_to_session(self, entry: Entry) -> None:
        self.screening.apply(entry.event)
        self.calibration.apply(entry)
        self.queue.apply(entry.event)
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
                review = self.screening.review_as_override(event.item)
                self._take_override(event.item, review or self._overrides.get(event.item))
            case events.Settled():
                for item in event.items:
                    self._settle(item)
            case events.LearntFromAgreement():
                self.learnt = event
            case events.TrialStarted():
                self._start_trial(TrialRecord(event, entry.utc))

    def showings(self, item: str) -> list[TrialRecord]:
        """Every trial of an item that is triaged, the first first."""
        found, trial = [], self._latest_showing.get(item)
        while trial is not None:
            found.append(record := self.trials[trial])
            trial = record.previous
        return found[::-1]

    def trials_for(self, purpose: events.Purpose) -> Iterator[TrialRecord]:
        """For any purpose but triage."""
        return map(self.trials.__getitem__, self._by_purpose.get(purpose, ())[:])

    def override_of(self, item: str) -> events.Overridden | None:
        """The latest override or review that stands."""
        return self._in_force.get(item)

    def _editable_showings(self, item: str) -> list[TrialRecord]:
        return [self.trials.edit(each.started.trial) for each in self.showings(item)]

    def _start_trial(self, record: TrialRecord) -> None:
        """A flag, an override or a review is about the item, and so holds for all its showings."""
        started, item = record.started, record.started.item
        self.trials.add(record)
        self.unfinished.add(started.trial)
        if not record.is_triaged:
            self._by_purpose.setdefault(started.purpose, array("q")).append(started.trial)
            return
        record.override, record.previous = self.override_of(item), self._latest_showing.get(item)
        record.flagged = record.previous is not None and self.trials[record.previous].flagged
        record.is_settled = not started.analyst
        self._latest_showing[item] = started.trial
        if started.analyst and item in self.items and (so_far := self.items[item].final):
            record.earlier = tuple(vote for vote in so_far.votes if not vote.is_machine)
            record.abstained = self.items[item].abstained

    def _take_override(self, item: str, override: events.Overridden | None) -> None:
        self._in_force[item] = override
        for each in self._editable_showings(item):
            each.override = override
        if override:
            self.second_looks.numbers.pop(item, None)
            self._settle(item)

    def _settle(self, item: str) -> None:
        if self.queue.open.pop(item, None):
            for each in self._editable_showings(item):
                each.is_settled = True

    def _apply_to_trial(self, record: TrialRecord, event: events.Event) -> None:
        item = record.started.item
        match event:
            case events.StimulusShown():
                record.shown[event.member] = event
            case events.VoteCast():
                record.votes[event.member] = event
                self.has_marks |= event.mark is not None
            case events.VoteCorrected() if event.member in record.votes:
                record.votes[event.member] = record.votes[event.member].taken_back()
            case events.Abstained():
                record.abstained += (event.member,)
            case events.CutSeen():
                record.cuts_seen.append(event)
            case events.StimulusEnded() if record.started.purpose == "viewing" and event.on_time:
                self.viewed.add(item)
            case events.EvidenceGathered():
                self.unfinished.discard(event.trial)
            case events.LookReturned():
                self.unfinished.discard(event.trial)
                record.abandoned = True
                if record.is_triaged and not event.was_shown:
                    self.queue.take_back(record)
            case events.BetaMeasured():
                record.beta = event.log_power
            case events.ClassifierVoted():
                record.classifier = event.probability
            case events.Flagged():
                for each in self._editable_showings(item) if record.is_triaged else [record]:
                    each.flagged = event.flagged
            case events.Overridden() if record.is_triaged:
                self._overrides[item] = event
                self._take_override(item, event)
            case events.Overridden():
                record.override = event
            case events.Decided():
                record.decided = event
                if event.final:
                    self._take_final(record, event)

    def _take_final(self, record: TrialRecord, decided: events.Decided) -> None:
        item, purpose = record.started.item, record.started.purpose
        self.unfinished.discard(decided.trial)
        # A further look is at a hard image, and says little about a member's pace.
        for vote in () if purpose == "second look" or record.is_later_look else decided.votes:
            self.recent.setdefault(vote.member, deque(maxlen=WINDOW)).append(vote)
        if purpose == "check":
            for vote in decided.votes:
                outcome = (vote.confidence, vote.answer == record.started.truth)
                self.checks.setdefault(vote.member, []).append(outcome)
        elif purpose == "triage" or record.votes:  # an unanswered second look changes nothing
            if record.started.analyst:
                self.queue.take_vote(record, decided, is_first=item not in self.items)
            self.items.numbers[item] = decided.trial
            is_answered = record.votes or record.abstained
            (self._unanswered.discard if is_answered else self._unanswered.add)(item)
            self.second_looks.numbers.pop(item, None)
            if decided.uncertain and purpose == "triage" and not record.override:
                self.second_looks.numbers[item] = decided.trial

    def _erase(self, event: events.Erased) -> None:
        self.erased.add(event.member)
        self.hashes = {
            n: h for n, h in self.hashes.items() if n not in event.removed
        } | event.hashes
        for files in (self.model_files, self.screening.model_files):
            files.pop(event.member, None)

    def _learn_truths(self, truths: dict[str, events.Answer]) -> None:
        self.screening.truths |= truths
        for item, truth in truths.items():
            for record in self._editable_showings(item):
                record.started = replace(record.started, truth=truth)
            self.trials.archive(but_for=self.unfinished)

    def _end_run(self) -> None:
        self.run = None
        for record in map(self.trials.edit, self.unfinished):
            record.abandoned = record.is_judged
        self.unfinished.clear()

    def decision(self, profile: Profile) -> Decision:
        """The profile's settings, with the stakes and the effort that an operator last set."""
        settings = profile.decision
        if stakes := self.stakes:
            settings = replace(
                settings, target_share=stakes.target_share, miss_cost=stakes.miss_cost
            )
        if effort := self.queue.effort:
            settings = replace(settings, looks=effort.looks, sure=effort.sure)
        return settings

    def is_done(self, item: str) -> bool:
        """An item that nobody answered is still to do, and so is one that the queue holds open."""
        if item in self._unanswered:
            return self.override_of(item) is not None
        return item in self.viewed or (item in self.items and item not in self.queue.open)
