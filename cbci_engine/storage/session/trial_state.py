"""What a log says about each trial."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping
from copy import copy

import msgspec

from cbci_engine import events
from cbci_engine.ledger.ledger import Ledger
from cbci_engine.ledger.records import ItemRecord, OperatorVerdict
from cbci_engine.storage.session.archive import TrialArchive
from cbci_engine.storage.session.records import TrialRecord, flash_as_trial


class TrialsSnapshot(msgspec.Struct):
    numbers: list[int]
    by_purpose: dict[events.Purpose, list[int]]
    unfinished: set[int]
    has_marks: bool


class TrialState(Mapping[int, TrialRecord]):
    """The trials by number, in order of starting. Each is read with what its item's record says.

    An old one is read as a copy, so hold its number rather than the record.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.archive = TrialArchive()
        self._by_purpose: defaultdict[events.Purpose, array[int]] = defaultdict(lambda: array("q"))
        self.unfinished: set[int] = set()  # those that have started, and not ended
        self.has_marks = False

    def __len__(self) -> int:
        return len(self.archive.numbers)

    def __iter__(self) -> Iterator[int]:
        return iter(self.archive.numbers)

    def __getitem__(self, trial: int) -> TrialRecord:
        record = self.archive.read(trial)
        if item := self._ledger.shown_in(record.started):
            record.describe_item(item)
        return record

    def numbers_for(self, purpose: events.Purpose) -> list[int]:
        return self._by_purpose[purpose].tolist()

    def as_logged(self, trial: int) -> TrialRecord:
        """Without a look at the ledger, so any thread may read one that has ended."""
        return self.archive.read(trial)

    def result_of(self, item: ItemRecord) -> TrialRecord:
        """The trial behind an item's decision, as of that record. Any thread may ask."""
        if item.vote_trial is None:
            record = flash_as_trial(item)
        else:
            record = copy(self.archive.read(item.vote_trial))
        record.describe_item(item)
        return record

    def start(self, started: events.TrialStarted, utc: str) -> None:
        """Call it before the ledger takes the event."""
        record = TrialRecord(started, utc)
        item = self._ledger.get(started.item) if started.is_queued and record.is_triaged else None
        if item and item.vote_trial is not None:
            so_far = self.archive.read(item.vote_trial).decided
            assert so_far
            record.earlier = tuple([vote for vote in so_far.votes if not vote.is_machine])
            record.abstained = item.abstained
        self.unfinished.add(started.trial)
        self._by_purpose[started.purpose].append(started.trial)
        self.archive.add(record, but_keep=self.unfinished)

    def apply(self, trial: int, event: events.Event) -> TrialRecord | None:
        """Takes an event of a trial, and returns that trial if it is known."""
        if (record := self.archive.edit(trial)) is None:
            return None
        match event:
            case events.Decided():
                record.decided = event
                if event.final:
                    self.unfinished.discard(trial)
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
            case events.EvidenceGathered():
                self.unfinished.discard(trial)
            case events.LookReturned():
                self.unfinished.discard(trial)
                record.abandoned = True
            case events.BetaMeasured():
                record.beta = event.log_power
            case events.ClassifierVoted():
                record.classifier = event.probability
            case events.Flagged() if not record.is_triaged:
                record.flagged = event.flagged
            case events.Overridden() if not record.is_triaged:
                record.override = OperatorVerdict(event.decision, event.reason, event.by, trial)
        return record

    def abandon_unfinished(self) -> None:
        for trial in self.unfinished:
            if record := self.archive.edit(trial):
                record.abandoned = record.is_judged
        self.unfinished.clear()

    def snapshot(self) -> TrialsSnapshot:
        """All but the archive's records."""
        by_purpose = {purpose: own.tolist() for purpose, own in self._by_purpose.items() if own}
        return TrialsSnapshot(list(self), by_purpose, self.unfinished, self.has_marks)

    def restore(self, snapshot: TrialsSnapshot) -> None:
        self.archive.numbers.extend(snapshot.numbers)
        for purpose, numbers in snapshot.by_purpose.items():
            self._by_purpose[purpose].extend(numbers)
        self.unfinished = snapshot.unfinished
        self.has_marks = snapshot.has_marks
