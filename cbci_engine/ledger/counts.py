"""How far a job is, in figures and in words."""

from collections import Counter
from typing import Literal

import msgspec

from cbci_engine.events import Answer, Verdict
from cbci_engine.ledger.records import ItemRecord, TeamDecision
from cbci_engine.ledger.status import NOT_SEARCHED, SEARCHED, Status, needs_vote, status_of
from cbci_engine.words import counted

Decider = Literal["team", "majority"]


class Counts(msgspec.Struct, frozen=True):
    """`items` is `searched` plus `not_searched`. Empty tiles and replaced files are in neither."""

    items: int = 0
    searched: int = 0
    not_searched: int = 0
    in_doubt: int = 0
    found: int = 0
    unseen: int = 0  # these three make up `not_searched`
    cannot_judge: int = 0
    skipped: int = 0
    unsettled: int = 0  # searched, and waiting for further looks
    checked: int = 0
    replaced: int = 0

    @property
    def is_complete(self) -> bool:
        return not (self.not_searched or self.unsettled)

    def headline(self) -> str:
        text = f"{self.found:,} found in {self.searched:,}"
        return f"{text}, {self.not_searched:,} not searched" if self.not_searched else text

    def causes(self) -> str:
        """Why items were not searched."""
        causes = {
            "unseen": self.unseen,
            "that nobody could judge": self.cannot_judge,
            "skipped": self.skipped,
        }
        return ", ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)

    def in_words(self) -> str:
        text = f"Of {counted(self.items, 'item')}: {self.searched:,} searched"
        if self.not_searched:
            text += f", and {self.not_searched:,} not searched ({self.causes()})"
        text += f". {self.found:,} found, {self.in_doubt:,} in doubt."
        if self.unsettled:
            text += f" Waiting for further looks: {self.unsettled:,}."
        if self.replaced:
            text += f" Judged and then replaced, so not counted: {self.replaced:,}."
        return text


class ErrorCounts:
    """The team's and the majority's errors on items of known truth. A tie is half of one.

    The operator's verdicts count for neither.
    """

    def __init__(self) -> None:
        self.truths = Counter[Answer]()
        self._halves = Counter[tuple[Decider, Answer]]()

    @property
    def known(self) -> int:
        return self.truths.total()

    def on(self, truth: Answer, by: Decider) -> float:
        return self._halves[by, truth] / 2

    def total(self, by: Decider) -> float:
        return self.on("yes", by) + self.on("no", by)

    def add(self, decision: TeamDecision, truth: Answer, change: int) -> None:
        self.truths[truth] += change
        self._halves["team", truth] += change * _halves_wrong(decision.decision, truth)
        self._halves["majority", truth] += change * _halves_wrong(decision.majority, truth)


def _halves_wrong(said: Verdict, truth: Answer) -> int:
    if said == "undecided":
        return 1
    return 0 if said == truth else 2


class RunningCounts:
    """Keeps the counts up to date, one change at a time."""

    def __init__(self) -> None:
        self.by_status = Counter[Status]()
        self._found = 0
        self._unsettled = 0
        self.needing_vote = 0
        self.errors = ErrorCounts()

    def add(self, item: ItemRecord, change: int) -> None:
        """`change` is 1 for a record that comes, and −1 for one that goes."""
        status = status_of(item)
        self.by_status[status] += change
        if item.is_replaced:
            return
        if item.final == "yes":
            self._found += change
        if item.is_waiting and item.is_judged:
            self._unsettled += change
        if needs_vote(item):
            self.needing_vote += change
        if item.truth and item.decision:
            self.errors.add(item.decision, item.truth, change)

    def now(self) -> Counts:
        by_status = self.by_status
        searched = sum(by_status[status] for status in SEARCHED)
        not_searched = sum(by_status[status] for status in NOT_SEARCHED)
        return Counts(
            items=searched + not_searched,
            searched=searched,
            not_searched=not_searched,
            in_doubt=by_status[Status.IN_DOUBT],
            found=self._found,
            unseen=by_status[Status.UNSEEN],
            cannot_judge=by_status[Status.CANNOT_JUDGE],
            skipped=by_status[Status.SKIPPED],
            unsettled=self._unsettled,
            checked=by_status[Status.CHECKED],
            replaced=by_status[Status.REPLACED],
        )
