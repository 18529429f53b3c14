"""Chooses each analyst's next item while the work goes on, and settles items.

Every first look earns the budget for some later ones, which go to the most doubtful items.
A few more items wait than the budget can serve, so that there is a choice. The rest are settled.

What is known of an item is in the ledger. The router adds an index and the looks in flight.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from cbci_engine import events
from cbci_engine.ledger.ledger import Ledger
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.ledger.status import needs_vote
from cbci_engine.profile import Decision
from cbci_engine.voting.team.order import FolderOrder, Order
from cbci_engine.voting.team.settling import (
    doubt_of,
    is_owed_a_look,
    is_seen_by_all,
    items_to_reopen,
    reason_to_settle,
)
from cbci_engine.voting.team.waiting import OWED, WaitingItems

_FEWEST_SPARE, _MOST_SPARE = 8, 256  # items that wait beyond the budget
_SPARE_SHARE = 0.25  # of the items begun
_LATER_LOOKS_IN_A_ROW = 8  # a member's pace is followed on first looks, so everyone needs some
_ITEMS_AN_EVENT = 1000


@dataclass(frozen=True)
class Assignment:
    """One item, held for one member until their look at it ends."""

    item: str
    member: str
    share: float  # of the budget, which its first vote earns
    is_first: bool  # the item has no vote that counts
    is_charged: bool  # to the budget


class Router:
    """The queue of one session.

    `log` must pass each event on to the ledger. Of `effort`, `looks` is the mean number of votes
    an item, and `sure` settles an item sooner. Either may be None.
    """

    def __init__(
        self,
        ledger: Ledger,
        log: Callable[[events.AnyEvent], None],
        effort: Decision,
        team: Sequence[str],
    ) -> None:
        self._ledger = ledger
        self._log = log
        self._order: Order = FolderOrder()
        self._limit: int | None = None
        self._begun: set[str] = set()  # in a run with a limit
        self._unseen: deque[str] = deque()
        self._shares: Mapping[str, float] = {}
        self._in_flight: dict[str, Assignment] = {}
        self._changed: dict[str, None] = {}  # the items to look at again, in order
        self._later_in_a_row = Counter[str]()
        self.review(effort, team)
        ledger.watchers.append(self._note_change)

    @property
    def under_way(self) -> int:
        """How many items have been handed out, and are not settled."""
        return len(self._waiting) + len(self._in_flight)

    @property
    def left(self) -> int:
        return len(self._unseen) + self.under_way

    @property
    def is_idle(self) -> bool:
        return not self._in_flight

    def review(self, effort: Decision, team: Sequence[str]) -> None:
        """Takes up another effort, team or folder. With no change, it changes nothing."""
        self._effort = effort
        self._team = team
        self._waiting = WaitingItems(team)
        self._reopen(items_to_reopen(self._ledger, effort, team))
        self._list_unseen()
        self._changed = {item.name: None for item in self._ledger.records() if item.is_open}
        self.catch_up()

    def start_run(self, order: Order, limit: int | None, seated: Collection[str]) -> None:
        """`limit` is the most unseen items to begin. Those that are open always go on."""
        self._order = order
        self._limit = limit
        self._begun = set()
        self._reopen(self._let_pass_by(seated))
        self.review(self._effort, self._team)

    def end_run(self) -> None:
        self._in_flight.clear()
        self._order = FolderOrder()
        self._limit = None
        self.review(self._effort, self._team)

    def can_start_with(self, seated: Collection[str]) -> bool:
        if any(self.has_work_for(member) for member in seated):
            return True
        return bool(self._let_pass_by(seated))

    def has_work_for(self, member: str) -> bool:
        self.catch_up()
        return bool(self._unseen) or self._waiting_item_for(member) is not None

    def assign(self, member: str) -> Assignment | None:
        self.catch_up()
        if (name := self._waiting_item_for(member)) is not None:
            self._waiting.discard(name)
        elif self._unseen:
            name = self._unseen.popleft()
            if self._limit is not None:
                self._begun.add(name)
        else:
            return None
        item = self._ledger[name]
        look = Assignment(
            item=name,
            member=member,
            share=self._shares.get(name, 1.0),
            is_first=not item.looks,
            is_charged=not is_owed_a_look(item),
        )
        self._in_flight[name] = look
        self._later_in_a_row[member] = 0 if look.is_first else self._later_in_a_row[member] + 1
        return look

    def release(self, look: Assignment) -> None:
        """The look has ended, and the ledger has whatever came of it."""
        if self._in_flight.get(look.item) is not look:
            return  # its run ended while its picture was being drawn
        del self._in_flight[look.item]
        if _is_unseen(self._ledger[look.item]):
            self._unseen.appendleft(look.item)
        self._changed[look.item] = None
        self.catch_up()
        if not self.left and self._effort.looks is not None:
            self._spend_what_is_left(self._effort.looks)

    def catch_up(self) -> None:
        """Files each item that has changed as waiting, or settles it."""
        changed, self._changed = self._changed, {}
        settled = defaultdict[events.SettlingReason, list[str]](list)
        for name in changed:
            item = self._ledger[name]
            self._waiting.discard(name)
            if name in self._in_flight or not item.is_waiting:
                continue
            if reason := reason_to_settle(item, self._effort, self._team):
                settled[reason].append(name)
            elif not is_seen_by_all(item, self._team):
                priority = OWED if is_owed_a_look(item) else doubt_of(item)
                self._waiting.add(name, priority, seen_by=item.shown_to)
        if changed:
            settled["budget"] = self._waiting.surest(self._beyond_the_budget())
        for reason, names in settled.items():
            self._settle(names, reason)

    def _note_change(self, old: ItemRecord | None, new: ItemRecord) -> None:
        if new.is_open or (old and old.is_open):
            self._changed[new.name] = None

    def _let_pass_by(self, members: Collection[str]) -> list[str]:
        """The items with no vote that these have all been shown. As in lock-step, they return."""
        return [
            item.name
            for item in self._ledger.records()
            if item.is_waiting
            and not item.voters
            and len(item.shown_to) > len(item.abstained)
            and is_seen_by_all(item, members)
        ]

    def _list_unseen(self) -> None:
        names = [
            item.name
            for item in self._ledger.records()
            if _is_unseen(item) and item.name not in self._in_flight
        ]
        names = self._order.arrange(names)
        if self._limit is not None:
            returned = [name for name in names if name in self._begun]
            new = (name for name in names if name not in self._begun)
            names = returned + list(islice(new, self._limit - len(self._begun)))
        self._unseen = deque(names)
        self._shares = {**self._shares, **self._order.shares(names)}

    def _waiting_item_for(self, member: str) -> str | None:
        name = self._waiting.first_for(member)
        if name is None or is_owed_a_look(self._ledger[name]):
            return name
        if self._unseen and self._later_in_a_row[member] >= _LATER_LOOKS_IN_A_ROW:
            return None
        if self._effort.looks is None:
            return name
        # While new items are left, some budget is kept back, so that there is a choice.
        reserve = _FEWEST_SPARE if self._unseen else 0
        reserve = min(reserve, self._ledger.budget.first_looks)
        return name if self._budget_left(self._effort.looks) >= reserve + 0.5 else None

    def _budget_left(self, looks: float) -> float:
        charged = sum(look.is_charged for look in self._in_flight.values())
        return self._ledger.budget.left(looks) - charged

    def _beyond_the_budget(self) -> int:
        """How many of the waiting items are too many."""
        if (looks := self._effort.looks) is None:
            return 0
        first_in_flight = sum(look.is_first for look in self._in_flight.values())
        still_to_earn = (looks - 1) * (len(self._unseen) + self._waiting.owed + first_in_flight)
        spare = _SPARE_SHARE * self._ledger.budget.first_looks
        spare = min(max(spare, _FEWEST_SPARE), _MOST_SPARE, still_to_earn)
        room = max(math.floor(self._ledger.budget.left(looks) + spare + 0.5), 0)
        return len(self._waiting) - self._waiting.owed - room

    def _spend_what_is_left(self, looks: float) -> None:
        """The items that waited may have run out of people before the budget ran out."""
        if self._budget_left(looks) >= 0.5:
            self._reopen(items_to_reopen(self._ledger, self._effort, self._team))
            self.catch_up()

    def _settle(self, names: list[str], reason: events.SettlingReason) -> None:
        for start in range(0, len(names), _ITEMS_AN_EVENT):
            self._log(events.Settled(tuple(names[start : start + _ITEMS_AN_EVENT]), reason))
        for name in names:
            self._waiting.discard(name)
            self._changed.pop(name, None)

    def _reopen(self, names: list[str]) -> None:
        for start in range(0, len(names), _ITEMS_AN_EVENT):
            self._log(events.Reopened(tuple(names[start : start + _ITEMS_AN_EVENT])))


def _is_unseen(item: ItemRecord) -> bool:
    return needs_vote(item) and not (item.is_open or item.voters or item.abstained)
