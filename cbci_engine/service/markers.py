"""Puts a lab's own markers in order."""

import heapq
from collections.abc import Iterator
from itertools import count

from cbci_engine.messages import Marker
from cbci_engine.profile import Markers
from cbci_engine.signals.markers import MarkerMeanings

REORDER_S = 0.5  # trigger codes travel with the EEG, and may arrive after a later LSL marker


class MarkerQueue:
    def __init__(self, markers: Markers) -> None:
        self._meanings = MarkerMeanings(markers)
        self._queue: list[tuple[float, int, Marker]] = []
        self._arrivals = count()

    def push(self, marker: Marker) -> None:
        heapq.heappush(self._queue, (marker.at_t, next(self._arrivals), marker))

    def due(self, now: float) -> Iterator[tuple[Marker, str, str]]:
        """Each marker that has a meaning, with that meaning and its text."""
        while self._queue and self._queue[0][0] < now - REORDER_S:
            marker = heapq.heappop(self._queue)[2]
            meaning, text = self._meanings.read(marker.label)
            if meaning:
                yield marker, meaning, text
