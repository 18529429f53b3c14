"""A session's items by rank and by place, with their tally. Each change costs only its own item."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cbci_engine import events
from cbci_engine.events import Answer, Place, Verdict
from cbci_engine.storage.session.results import result_record
from cbci_engine.storage.session.state import SessionState


@dataclass(frozen=True, slots=True)
class Result:
    item: str
    probability: float
    decision: Verdict
    majority: Verdict
    review: Answer | None  # the operator's, by a review or an override
    truth: Answer | None
    is_in_doubt: bool
    is_settled: bool
    place: Place | None
    look: events.Look | None  # where it was flashed

    @property
    def final(self) -> Verdict:
        return self.review or self.decision


def rank_key(result: Result) -> tuple[float, str]:
    return -result.probability, result.item


def place_in(ranking: Sequence[Result], result: Result) -> int:
    """Where it is, or would be."""
    return bisect_left(ranking, rank_key(result), key=rank_key)


class SceneTiles:
    """Those of one scene that have a result."""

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
    def __init__(self, state: SessionState) -> None:
        self.state = state
        self.by_item: dict[str, Result] = {}
        self.scenes: dict[str, SceneTiles] = {}
        self.counts = Counter[str]()
        for item in dict.fromkeys([*state.screening.looks, *state.items]):
            self._take(item)
        self.ranking = sorted(self.by_item.values(), key=rank_key)
        self.changes = 0

    def follow(self, event: events.Event) -> None:
        """Call it once the state has taken the event."""
        items: Iterable[str] = ()
        match event:
            case events.Decided(final=True) | events.Overridden():
                record = self.state.trials[event.trial]
                items = [record.started.item] * record.is_triaged
            case events.Reviewed():
                items = [event.item]
            case events.Settled():
                items = event.items
            case events.BurstClosed():
                items = [look.item for look in event.looks]
        for item in items:
            if old := self.by_item.get(item):
                del self.ranking[place_in(self.ranking, old)]
            if new := self._take(item):
                insort(self.ranking, new, key=rank_key)
            self.changes += 1

    def _take(self, item: str) -> Result | None:
        record = result_record(self.state, item)
        if not (record and (final := record.final)):
            return None
        look, place = self.state.screening.looks.get(item), record.started.place
        comes_again = bool(look and look.again and item not in self.state.items)
        review = record.override.decision if record.override else None
        is_in_doubt = not review and (
            comes_again or final.uncertain or final.decision == "undecided"
        )
        found = (final.probability, final.decision, final.majority, review, record.started.truth)
        result = Result(item, *found, is_in_doubt, record.is_settled, place, look)
        if old := self.by_item.get(item):
            self._count(old, -1)
        self._count(result, 1)
        self.by_item[item] = result
        if place and not place.is_whole:
            if place.scene not in self.scenes:
                self.scenes[place.scene] = SceneTiles(place.size)
            self.scenes[place.scene].take(result, place.box)
        return result

    def _count(self, result: Result, change: int) -> None:
        """Errors are counted in halves, since a tie is half of one."""
        counts = self.counts
        counts["found"] += change * (result.final == "yes")
        counts["in doubt"] += change * result.is_in_doubt
        if truth := result.truth:
            counts[f"truth {truth}"] += change
            for who, said in (("team", result.decision), ("majority", result.majority)):
                counts[f"{who} wrong on {truth}"] += change * (
                    (said != truth) * 2 - (said == "undecided")
                )

    def errors(self, who: str, truth: str) -> float:
        """`who` is "team" or "majority". The operator's corrections count for neither."""
        return self.counts[f"{who} wrong on {truth}"] / 2
