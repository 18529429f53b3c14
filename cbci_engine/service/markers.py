"""Puts a lab's own markers in order, and says what each means."""

import heapq
import re
from collections.abc import Iterator
from itertools import count

from cbci_engine.events import Answer
from cbci_engine.messages import Marker
from cbci_engine.profile import Markers

ONSET_TRUTHS: dict[str, Answer | None] = {"onset": None, "target": "yes", "nontarget": "no"}
REORDER_S = 0.5  # trigger codes travel with the EEG, and may arrive after a later LSL marker


class MarkerQueue:
    """A marker is a label, or `label/text`. After an onset's label the text names the item; after
    an answer's it names the member, for teams that share one marker stream.
    """

    def __init__(self, markers: Markers) -> None:
        self._meanings = {
            str(label).casefold(): meaning
            for meaning in markers.__struct_fields__
            for label in getattr(markers, meaning)
        }
        self._queue: list[tuple[float, int, Marker]] = []
        self._arrivals = count()

    def push(self, marker: Marker) -> None:
        heapq.heappush(self._queue, (marker.at_t, next(self._arrivals), marker))

    def due(self, now: float) -> Iterator[tuple[Marker, str, str]]:
        """Each marker that has a meaning, with that meaning and its text."""
        while self._queue and self._queue[0][0] < now - REORDER_S:
            marker = heapq.heappop(self._queue)[2]
            label, text = marker.label, ""
            if label.casefold() not in self._meanings:
                label, text = [*re.split(r"\s*[/:]\s*", label, maxsplit=1), ""][:2]
            if meaning := self._meanings.get(label.casefold()):
                yield marker, meaning, text
