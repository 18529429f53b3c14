"""The ledger's items by rank and by place. Each change costs only its own item."""

from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbci_engine import events
from cbci_engine.events import Answer, Place, Verdict
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.ledger.status import NOT_SEARCHED, Status, status_of
from cbci_engine.storage.session.state import SessionState


@dataclass(frozen=True, slots=True)
class Result:
    """An item's record, in the terms that the pages show."""

    record: ItemRecord
    status: Status

    @property
    def item(self) -> str:
        return self.record.name

    @property
    def place(self) -> Place | None:
        return self.record.place

    @property
    def look(self) -> events.Look | None:
        return self.record.flash

    @property
    def probability(self) -> float:
        return self.record.decision.probability if self.record.decision else 0.0

    @property
    def review(self) -> Answer | None:
        """The operator's verdict."""
        return self.record.verdict.decision if self.record.verdict else None

    @property
    def final(self) -> Verdict:
        return self.record.final or "undecided"

    @property
    def is_searched(self) -> bool:
        return self.status not in NOT_SEARCHED

    @property
    def is_in_doubt(self) -> bool:
        return self.status is Status.IN_DOUBT

    @property
    def is_settled(self) -> bool:
        return not self.record.is_waiting


def rank_key(result: Result) -> tuple[int, float, str]:
    """What the operator has confirmed comes first, and what they have rejected last."""
    return {"yes": 0, None: 1, "no": 2}[result.review], -result.probability, result.item


def place_in(ranking: Sequence[Result], result: Result) -> int:
    """Where it is, or would be."""
    return bisect_left(ranking, rank_key(result), key=rank_key)


class SceneTiles:
    """The tiles of one scene."""

    def __init__(self, size: tuple[int, int]) -> None:
        self.size = size
        self.results: list[Result] = []
        self.changes: list[int] = []  # places in `results`, so that a map can catch up
        self._boxes, self._places = np.zeros((64, 4), dtype=np.int64), dict[str, int]()

    def take(self, result: Result, box: events.PixelBox) -> None:
        place = self._places.setdefault(result.item, len(self.results))
        if place == len(self._boxes):
            self._boxes = np.resize(self._boxes, (2 * place, 4))
        self._boxes[place], self.results[place : place + 1] = box, [result]
        self.changes.append(place)

    def within(self, left: float, top: float, right: float, bottom: float) -> list[int]:
        x1, y1, x2, y2 = self._boxes[: len(self.results)].T
        places: list[int] = np.flatnonzero(
            (x1 < right) & (x2 > left) & (y1 < bottom) & (y2 > top)
        ).tolist()
        return places


class Results:
    """It follows the ledger by itself. `ranking` has the items with a decision."""

    def __init__(self, state: SessionState) -> None:
        self.state = state
        self.by_item: dict[str, Result] = {}
        self.scenes: dict[str, SceneTiles] = {}
        for record in state.ledger.records():
            self._take(Result(record, status_of(record)))
        decided = (result for result in self.by_item.values() if result.record.decision)
        self.ranking = sorted(decided, key=rank_key)
        self.changes = 0
        state.ledger.watchers.append(self._follow)

    def not_searched(self) -> list[Result]:
        return sorted((r for r in self.by_item.values() if not r.is_searched), key=rank_key)

    def _follow(self, before: ItemRecord | None, record: ItemRecord) -> None:
        old, new = self.by_item.get(record.name), Result(record, status_of(record))
        if old and old.record.decision:
            del self.ranking[place_in(self.ranking, old)]
        if record.decision:
            insort(self.ranking, new, key=rank_key)
        self._take(new)
        self.changes += 1

    def _take(self, result: Result) -> None:
        self.by_item[result.item] = result
        if (place := result.place) and not place.is_whole:
            if place.scene not in self.scenes or self.scenes[place.scene].size != place.size:
                self.scenes[place.scene] = SceneTiles(place.size)
            self.scenes[place.scene].take(result, place.box)
