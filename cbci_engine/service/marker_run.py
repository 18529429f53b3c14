"""A run that a lab's own presentation software paces, through its markers."""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from typing import Protocol

from cbci_engine.events import AlarmRaised, Answer, Purpose
from cbci_engine.profile import Markers
from cbci_engine.protocol.messages import Marker
from cbci_engine.service.run import Run, RunRequest, Unfinished
from cbci_engine.signals.markers import MarkerMeanings
from cbci_engine.storage.session.folder import Session

REORDER_S = 0.5  # trigger codes travel with the EEG, and may arrive after a later LSL marker


class MarkerReader(Protocol):
    """Makes a mode's trials or bursts out of markers, which it gets in order."""

    @property
    def is_idle(self) -> bool: ...

    def read(self, marker: Marker, meaning: str, text: str, now: float) -> None: ...
    def tick(self, now: float) -> None: ...
    def alarms(self) -> Iterator[AlarmRaised]: ...


class MarkerRun(Run):
    def __init__(
        self,
        request: RunRequest,
        markers: Markers,
        session: Session,
        unfinished: Unfinished,
        make_reader: Callable[["MarkerRun"], MarkerReader],
    ) -> None:
        plan, is_calibration = session.profile.calibration, request.kind == "calibration"
        blocks = plan.blocks if request.more_blocks is None else request.more_blocks
        total = blocks * plan.block_trials if is_calibration else request.limit or 0
        super().__init__(request.kind, total, session, unfinished)
        self.purpose: Purpose = "calibration" if is_calibration else "triage"
        self._meanings = MarkerMeanings(markers)
        self._queue: list[tuple[float, int, Marker]] = []
        self._arrivals = count()
        self._reader = make_reader(self)

    def takes(self, truth: Answer | None) -> bool:
        """Whether an image that is shown now becomes part of the run."""
        is_unlabelled = self.kind == "calibration" and truth is None
        return not (self.paused_for or self.aborted or self.exhausted or is_unlabelled)

    def handle_marker(self, marker: Marker) -> None:
        heapq.heappush(self._queue, (marker.at_t, next(self._arrivals), marker))

    def tick(self, now: float) -> None:
        while self._queue and self._queue[0][0] < now - REORDER_S:
            marker = heapq.heappop(self._queue)[2]
            meaning, text = self._meanings.read(marker.label)
            if meaning:
                self._reader.read(marker, meaning, text, now)
        self._reader.tick(now)

    def alarms(self) -> Iterator[AlarmRaised]:
        return self._reader.alarms()

    @property
    def exhausted(self) -> bool:
        return bool(self.total) and self.done >= self.total

    def activity(self) -> tuple[bool, str]:
        return self._reader.is_idle, "Following the presentation software's markers"
