"""Chooses each analyst's next item while the work goes on, and says when an item is settled.

Every first look earns the budget for some later ones, which go to the most doubtful items.
A few more items wait than the budget can serve, so that there is a choice. The rest are settled.
"""

import math
from collections import Counter, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cbci_engine.profile import MOST_LOOKS

_FEWEST_SPARE, _MOST_SPARE = 8, 256  # items that wait beyond the budget
_SPARE_SHARE = 0.25  # of the items begun
_LATER_LOOKS_IN_A_ROW = 8  # a member's pace is followed on first looks, so everyone needs some
_UNANSWERED = math.inf  # the doubt of an item that has no vote


@dataclass(frozen=True)
class Assignment:
    """One item, held for one member until their look at it ends."""

    item: str
    member: str
    credit: float  # the later looks that it earns, or −1 for one that it spends
    seen_by: int = 0  # a bit for each member
    doubt: float = _UNANSWERED

    @property
    def is_first(self) -> bool:
        return self.doubt == _UNANSWERED


class Router:
    """`looks` is the mean effort, and `sure` settles an item sooner. Either may be None.

    An item's doubt is that of `Decided`. `shares` says how much of the budget an item earns,
    where that is not one.
    """

    def __init__(
        self,
        members: Sequence[str],
        unseen: Iterable[str],
        looks: float | None,
        sure: float | None = None,
        credit: float = 0.0,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        self.looks, self.sure = looks, sure
        self._bits = {member: 1 << place for place, member in enumerate(members)}
        self._unseen, self._shares, self._credit = deque(unseen), shares or {}, credit
        self._waiting = _WaitingItems()
        self._unanswered = len(self._unseen)
        self._begun = self._held = self._held_credit = 0
        self._later_in_a_row = Counter[str]()

    @property
    def in_doubt(self) -> int:
        """How many items have been handed out, and are not settled."""
        return len(self._waiting) + self._held

    @property
    def is_idle(self) -> bool:
        return not self._held

    def restore(self, item: str, seen_by: Collection[str], doubt: float | None) -> None:
        """An item that an earlier run left unsettled. Its doubt is None if it has no vote."""
        seen = sum(self._bits[member] for member in seen_by)
        self._waiting.add(item, seen, _UNANSWERED if doubt is None else doubt)
        self._begun, self._unanswered = self._begun + 1, self._unanswered + (doubt is None)

    def has_work_for(self, member: str) -> bool:
        return bool(self._unseen) or self._waiting_place(member) is not None

    def assign(self, member: str) -> Assignment | None:
        if (place := self._waiting_place(member)) is not None:
            item, seen, doubt = self._waiting.pop(place)
        elif self._unseen:
            item, seen, doubt = self._unseen.popleft(), 0, _UNANSWERED
            self._begun += 1
        else:
            return None
        is_first, credit = doubt == _UNANSWERED, 0.0
        if self.looks is not None:
            credit = (self.looks - 1) * self._shares.get(item, 1.0) if is_first else -1.0
        self._later_in_a_row[member] = 0 if is_first else self._later_in_a_row[member] + 1
        self._held, self._held_credit = self._held + 1, self._held_credit + (credit < 0)
        return Assignment(item, member, credit, seen, doubt)

    def give_back(self, look: Assignment, was_shown: bool) -> list[str]:
        """A look that got no answer costs nothing. Returns the items that are now settled."""
        self._release(look)
        return self._wait(look.item, look.seen_by | self._bits[look.member] * was_shown, look.doubt)

    def complete(self, look: Assignment, doubt: float, is_last: bool = False) -> list[str]:
        """Takes the doubt that is left after a vote. Returns the items that are now settled."""
        self._release(look)
        self._credit, self._unanswered = (
            self._credit + look.credit,
            self._unanswered - look.is_first,
        )
        seen = sum(self._bits.values()) if is_last else look.seen_by | self._bits[look.member]
        return self._wait(look.item, seen, doubt)

    def drop(self, look: Assignment) -> None:
        """The item cannot be shown, or needs no further look."""
        self._release(look)
        self._unanswered -= look.is_first

    def review(self) -> list[str]:
        """Settles whatever no longer needs to wait, as after a change of effort."""
        waiting, self._waiting = self._waiting, _WaitingItems()
        by_doubt = sorted(waiting.all(), key=lambda each: -each[2])
        return [item for each in by_doubt for item in self._wait(*each)]

    def _release(self, look: Assignment) -> None:
        self._held, self._held_credit = self._held - 1, self._held_credit - (look.credit < 0)

    def _waiting_place(self, member: str) -> int | None:
        place = self._waiting.most_doubtful(self._bits[member])
        if place is None or self._waiting.doubt[place] == _UNANSWERED:
            return place
        # While new items are left, some budget is kept back, so that there is a choice.
        reserve = min(_FEWEST_SPARE, self._begun) if self._unseen else 0
        if self.looks is not None and self._credit - self._held_credit < reserve + 0.5:
            return None
        is_due = self._unseen and self._later_in_a_row[member] >= _LATER_LOOKS_IN_A_ROW
        return None if is_due else place

    def _wait(self, item: str, seen: int, doubt: float) -> list[str]:
        is_sure = self.sure is not None and doubt <= 1 - self.sure
        is_exhausted, settled = seen.bit_count() >= min(len(self._bits), MOST_LOOKS), []
        if not (is_sure or is_exhausted):
            self._waiting.add(item, seen, doubt)
        elif doubt == _UNANSWERED:
            self._unanswered -= 1  # it is left for another run
        else:
            settled.append(item)
        if self.looks is not None:
            spare = min(max(_SPARE_SHARE * self._begun, _FEWEST_SPARE), _MOST_SPARE)
            room = self._credit + min(spare, (self.looks - 1) * self._unanswered)
            settled += self._waiting.remove_surest(keep=max(math.floor(room + 0.5), 0))
        return settled


class _WaitingItems:
    """In arrays, since one analyst who works alone can leave a whole folder waiting."""

    def __init__(self) -> None:
        self._items: list[str] = []
        self._seen, self.doubt = np.zeros(64, dtype=np.uint32), np.zeros(64)
        self._unanswered = 0

    def __len__(self) -> int:
        return len(self._items)

    def all(self) -> list[tuple[str, int, float]]:
        return list(zip(self._items, self._seen.tolist(), self.doubt.tolist(), strict=False))

    def add(self, item: str, seen: int, doubt: float) -> None:
        if (count := len(self)) == len(self.doubt):
            self._seen, self.doubt = (
                np.resize(self._seen, 2 * count),
                np.resize(self.doubt, 2 * count),
            )
        self._seen[count], self.doubt[count] = seen, doubt
        self._items.append(item)
        self._unanswered += doubt == _UNANSWERED

    def pop(self, place: int) -> tuple[str, int, float]:
        taken = (self._items[place], int(self._seen[place]), float(self.doubt[place]))
        last = len(self) - 1
        self._seen[place], self.doubt[place] = self._seen[last], self.doubt[last]
        self._items[place] = self._items[last]
        self._items.pop()
        self._unanswered -= taken[2] == _UNANSWERED
        return taken

    def most_doubtful(self, unseen_by: int) -> int | None:
        is_open = self._seen[: len(self)] & np.uint32(unseen_by) == 0
        if not is_open.any():
            return None
        return int(np.where(is_open, self.doubt[: len(self)], -1.0).argmax())

    def remove_surest(self, keep: int) -> list[str]:
        """Those that have no vote stay, and do not count."""
        excess = range(len(self) - self._unanswered - keep)
        return [self.pop(int(self.doubt[: len(self)].argmin()))[0] for _ in excess]
