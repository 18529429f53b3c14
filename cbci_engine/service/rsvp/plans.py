"""Which images go into each burst."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from cbci_engine.events import Purpose
from cbci_engine.profile import Profile
from cbci_engine.storage.session.rsvp_state import RsvpState
from cbci_engine.tasks.bursts import burst_truths
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.schedule import Deck

_FILLERS_PER_DOUBT = 3


class Plan(Protocol):
    @property
    def images_left(self) -> int: ...

    def next_burst(self, in_flight: set[str]) -> tuple[Purpose, list[Item]] | None: ...


class CalibrationPlan:
    def __init__(
        self, profile: Profile, practice: int, bursts: int, deck: Deck, rng: np.random.Generator
    ) -> None:
        self._deck, self._rng, self._share = deck, rng, profile.calibration.target_share
        self._bursts: deque[tuple[Purpose, int]] = deque(
            [("practice", practice)] if practice else []
        )
        self._bursts += [("calibration", profile.calibration.block_trials)] * bursts

    @property
    def images_left(self) -> int:
        return sum(count for _, count in self._bursts)

    def next_burst(self, in_flight: set[str]) -> tuple[Purpose, list[Item]] | None:
        if not self._bursts:
            return None
        purpose, count = self._bursts.popleft()
        return purpose, [self._deck(truth) for truth in burst_truths(count, self._share, self._rng)]


class ScreeningPlan:
    """New images, with those due for another look mixed in.

    Doubtful images are often targets, and a target gives a P300 only if it is rare. Once the new
    images run out, plain non-targets are shown again around them.
    """

    def __init__(
        self,
        unseen: Callable[[], Iterable[Item]],
        limit: int | None,
        size: int,
        state: RsvpState,
        named: Callable[[str], Item | None],
        rng: np.random.Generator,
    ) -> None:
        self._list_unseen, self._limit = unseen, limit
        self._size, self._state = size, state
        self._named, self._rng = named, rng
        self._begun: set[str] = set()
        self._due: dict[str, None] = {}
        self._noted_burst = 0
        self._plan(in_flight=set())

    @property
    def images_left(self) -> int:
        """At least one while the plan is out of date, so that the run does not end on it."""
        return len(self._unseen) + len(self._due_items()) or int(not self._is_planned)

    def review(self) -> None:
        self._is_planned = False

    def next_burst(self, in_flight: set[str]) -> tuple[Purpose, list[Item]] | None:
        if not self._is_planned:
            self._plan(in_flight)
        due = [item for item in self._due_items() if item.name not in in_flight]
        due = due[: max(1, self._size // (1 + _FILLERS_PER_DOUBT))]
        if not self._unseen and (in_flight or not due):
            return None
        count = min(self._size - len(due), len(self._unseen))
        items = due + [self._unseen.popleft() for _ in range(count)]
        self._begun.update(item.name for item in items[len(due) :])
        if (lacking := _FILLERS_PER_DOUBT * len(due) - count) > 0:
            taken = in_flight | {item.name for item in items}
            plain = [
                look.item
                for look in self._state.ranking()[::-1][: 4 * self._size]
                if look.decision == "no" and look.item not in taken
            ]
            items += filter(None, map(self._named, plain[:lacking]))
        for item in items:
            self._due.pop(item.name, None)
            self._waiting.discard(item.name)
        return "triage", [items[index] for index in self._rng.permutation(len(items))]

    def _plan(self, in_flight: set[str]) -> None:
        unseen = [item for item in self._list_unseen() if item.name not in in_flight]
        if self._limit is not None:
            self._begun -= {item.name for item in unseen}
            unseen = unseen[: max(self._limit - len(self._begun), 0)]
        self._unseen = deque(unseen)
        self._waiting = {item.name for item in unseen}  # some were shown before, to no avail
        self._is_planned = True

    def _due_items(self) -> list[Item]:
        state = self._state
        while self._noted_burst < len(state.closed):
            for look in state.closed[self._noted_burst].looks:
                self._due.pop(look.item, None)
                if look.again:
                    self._due[look.item] = None
            self._noted_burst += 1
        names = (name for name in self._due if name in state.looks and name not in self._waiting)
        unreviewed = (name for name in names if state.verdict(name) is None)
        return list(filter(None, map(self._named, unreviewed)))
