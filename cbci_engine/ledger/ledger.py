"""The ledger: every item's record, and how each event changes it."""

from collections.abc import Callable, Iterator, Mapping
from sys import intern
from typing import Any

import msgspec
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.ledger.budget import Budget
from cbci_engine.ledger.counts import Counts, ErrorCounts, RunningCounts
from cbci_engine.ledger.records import ItemRecord, OperatorVerdict, TeamDecision
from cbci_engine.ledger.status import Status

Watcher = Callable[[ItemRecord | None, ItemRecord], None]  # a name's record, before and after
_REVIEWED = "reviewed in the gallery"  # stored tables hold this as a review's reason


class LedgerSnapshot(msgspec.Struct):
    records: list[ItemRecord]
    replaced: dict[str, list[ItemRecord]]
    had_replacements: bool
    budget: Budget
    is_listed: bool


class Ledger(Mapping[str, ItemRecord]):
    """The items of the work by name, in the order in which they were found.

    A record whose file was replaced moves to `replaced`, unless nobody had seen it.
    """

    def __init__(self) -> None:
        self._records: dict[str, ItemRecord] = {}
        self.replaced: dict[str, list[ItemRecord]] = {}
        self.had_replacements = False
        self.budget = Budget()
        self.watchers: list[Watcher] = []
        self.is_listed = False  # formats 1 and 2 did not log what the folder held
        self._counts = RunningCounts()
        self.format = events.SESSION_FORMAT  # whose rules are in force
        self._old_overrides: dict[str, OperatorVerdict] = {}

    def __getitem__(self, name: str) -> ItemRecord:
        return self._records[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def records(self) -> list[ItemRecord]:
        return list(self._records.values())

    def replaced_results(self) -> list[ItemRecord]:
        return [item for own in self.replaced.values() for item in own if item.decision]

    @property
    def counts(self) -> Counts:
        return self._counts.now()

    @property
    def needing_vote(self) -> int:
        return self._counts.needing_vote

    @property
    def empty_tiles(self) -> int:
        return self._counts.by_status[Status.EMPTY]

    @property
    def errors(self) -> ErrorCounts:
        return self._counts.errors

    def shown_in(self, started: events.TrialStarted) -> ItemRecord | None:
        """The record of the picture that a trial showed. A check item, say, has none."""
        current = self._records.get(started.item)
        if current is None or started.trial in current.showings:
            return current
        earlier = self.replaced.get(started.item, ())
        return next((each for each in earlier if started.trial in each.showings), None)

    def snapshot(self) -> LedgerSnapshot:
        return LedgerSnapshot(
            self.records(), self.replaced, self.had_replacements, self.budget, self.is_listed
        )

    def restore(self, snapshot: LedgerSnapshot) -> None:
        """Its watchers are not told."""
        self._records = {item.name: item for item in snapshot.records}
        self.replaced = snapshot.replaced
        self.had_replacements = snapshot.had_replacements
        self.budget = snapshot.budget
        self.is_listed = snapshot.is_listed
        self._counts = RunningCounts()
        for item in (*snapshot.records, *self.replaced_results()):
            self._counts.add(item, 1)

    def apply(self, event: events.Event) -> None:
        """Takes an event that names its items."""
        match event:
            case events.TrialStarted() if event.purpose in events.WORK:
                self._start_trial(event)
            case events.Settled():
                for name in event.items:
                    self._change(self[name], is_open=False, is_sent_again=False)
            case events.Reopened():
                for item in map(self.__getitem__, event.items):
                    self._change(item, is_open=True, shown_to=item.voters + item.abstained)
            case events.SentAgain():
                for name in event.items:
                    self._send_again(self[name])
            case events.Reviewed():
                self._review(event)
            case events.ItemsFound():
                self._list(event)
            case events.ItemSkipped(run="triage"):
                item = self._named(event.item)
                self._change(item, skipped=event.reason, is_empty=event.is_empty)
            case events.TruthImported():
                for name in event.truths.keys() & self._records.keys():
                    self._change(self[name], truth=event.truths[name])
            case events.EffortSet():
                self.budget.set_effort(event.looks)
            case events.SessionOpened() | events.FormatUpgraded():
                self.format = event.format

    def apply_in_trial(self, started: events.TrialStarted, event: events.Event) -> None:
        """Takes an event that names only its trial."""
        if (item := self.shown_in(started)) is None:
            return
        match event:
            case events.LookReturned(was_shown=False):
                others = tuple(member for member in item.shown_to if member != started.analyst)
                self._change(item, shown_to=others)
            case events.StimulusEnded(on_time=True) if started.purpose == "viewing":
                self._change(item, is_viewed=True, is_sent_again=False)
            case events.Flagged():
                self._change(item, is_flagged=event.flagged)
            case events.Overridden():
                verdict = OperatorVerdict(event.decision, event.reason, event.by, event.trial)
                self._change(item, verdict=verdict)
                if self.format < 3:
                    self._old_overrides[item.name] = verdict

    def apply_decision(
        self, started: events.TrialStarted, decided: events.Decided, abstained: tuple[str, ...]
    ) -> None:
        """Takes a trial's final decision. In a queue, that holds the earlier looks' votes too."""
        if (item := self.shown_in(started)) is None:
            return
        people = [vote for vote in decided.votes if not vote.is_machine]
        is_second_look = started.purpose == "second look"
        is_sent_again = item.is_sent_again and (started.is_queued or not (people or abstained))
        if is_second_look and not people:  # it takes nothing from the first look
            self._change(item, is_sent_again=is_sent_again)
            return
        looks, period = item.looks, item.effort_period
        if started.is_queued and _counts_as_look(item, people[len(item.voters) :]):
            looks += 1
            if item.looks:
                self.budget.take_later_look(period)
            else:
                period = self.budget.period
                self.budget.take_first_look(started.share)
        shown_to = item.shown_to
        if started.is_queued and started.analyst not in shown_to:  # it was reopened meanwhile
            shown_to += (started.analyst,)
        self._change(
            item,
            shown_to=shown_to,
            voters=tuple([intern(vote.member) for vote in people]),
            abstained=abstained,
            decision=TeamDecision.of_vote(decided, is_second_look),
            looks=looks,
            effort_period=period,
            is_sent_again=is_sent_again,
        )

    def apply_burst(self, started: events.BurstStarted, closed: events.BurstClosed) -> None:
        places = dict(zip(started.items, started.places, strict=False))
        truths = dict(zip(started.items, started.truths, strict=True))
        for look in closed.looks:
            item = self._named(look.item)
            is_voted = item.vote_trial is not None
            self._change(
                item,
                place=item.place or places.get(look.item),
                truth=truths.get(look.item) or item.truth,
                decision=item.decision if is_voted else TeamDecision.of_flash(look),
                flash=look,
                burst=closed.burst,
                is_screened=item.is_screened or bool(look.evidence),
            )

    def _start_trial(self, started: events.TrialStarted) -> None:
        item = self._named(started.item)
        self._change(
            item,
            place=item.place or started.place,
            truth=started.truth or item.truth,
            showings=(*item.showings, started.trial),
            shown_to=(*item.shown_to, intern(started.analyst)) if started.is_queued else (),
            is_open=started.is_queued,
        )

    def _send_again(self, item: ItemRecord) -> None:
        answered = item.voters + item.abstained
        if not (answered or item.is_viewed):
            self._change(item, skipped="")
        elif item.shown_to:  # by a queue
            self._change(item, skipped="", is_sent_again=True, is_open=True, shown_to=answered)
        else:
            self._change(item, skipped="", is_sent_again=True)

    def _review(self, review: events.Reviewed) -> None:
        if review.verdict:
            verdict = OperatorVerdict(review.verdict, _REVIEWED, review.by)
            self._change(self._named(review.item), verdict=verdict)
        elif self.format < 3:  # an Undo then brought an earlier override back
            self._change(self._named(review.item), verdict=self._old_overrides.get(review.item))
        else:
            self._change(self._named(review.item), verdict=None)

    def _list(self, listing: events.ItemsFound) -> None:
        self.is_listed = True
        for found in listing.items:
            item = self._records.get(found.name)
            if item and item.fingerprint not in (None, found.fingerprint):
                item = self._swap(item, found.fingerprint)
            self._change(
                item or ItemRecord(found.name),
                fingerprint=found.fingerprint,
                stamp=found.stamp,
                place=found.place,
                skipped=item.skipped if item and item.is_empty else "",
                is_gone=False,
                is_replaced=False,
            )
        for name in listing.gone:
            self._change(self[name], is_gone=True)

    def _swap(self, old: ItemRecord, fingerprint: str) -> ItemRecord | None:
        """Puts a record aside. Returns the earlier one with this content, if it has come back."""
        earlier = self.replaced.pop(old.name, [])
        returning = next((each for each in earlier if each.fingerprint == fingerprint), None)
        if returning:
            earlier.remove(returning)
            self._count_replaced(returning, -1)
        if old.showings or old.flash:
            earlier.append(replace(old, is_replaced=True))
            self._count_replaced(earlier[-1], 1)
            self.had_replacements = True
        if earlier:
            self.replaced[old.name] = earlier
        return returning

    def _named(self, name: str) -> ItemRecord:
        """A session that follows markers, or an old one, first names an item when it is shown."""
        return self._records.get(name) or ItemRecord(name)

    def _change(self, item: ItemRecord, **changes: Any) -> None:
        new = replace(item, **changes)
        if new.is_replaced:  # its file changed while it was on a screen
            earlier = self.replaced[item.name]
            earlier[earlier.index(item)] = new
            self._count_replaced(item, -1)
            self._count_replaced(new, 1)
            return
        old = self._records.get(new.name)
        self._records[new.name] = new
        if old:
            self._counts.add(old, -1)
        self._counts.add(new, 1)
        for watcher in self.watchers:
            watcher(old, new)

    def _count_replaced(self, item: ItemRecord, change: int) -> None:
        if item.decision:
            self._counts.add(item, change)


def _counts_as_look(item: ItemRecord, new_votes: list[events.WeightedVote]) -> bool:
    """An abstention and a benched member's vote cost nothing, nor do looks that were asked for."""
    if item.is_sent_again and item.looks:
        return False
    return any(not vote.is_benched for vote in new_votes)
