"""Follows rapid presentation that a lab's own software paces, through its markers."""

from collections import defaultdict

import numpy as np

from cbci_engine import events
from cbci_engine.events import Answer, Purpose, RunKind
from cbci_engine.messages import Marker
from cbci_engine.profile import Markers
from cbci_engine.service.markers import REORDER_S, MarkerQueue
from cbci_engine.service.rapid.bursts import Bursts
from cbci_engine.service.run import Run
from cbci_engine.signals.markers import ONSET_TRUTHS
from cbci_engine.storage.session import Session

_PAUSE_S = 1.0  # with no image for this long, a burst is over
_LONGEST_S = 15.0  # well within the signals' history


class BurstFollower(Run):
    """Members whose markers name the same images in the same order share a burst."""

    def __init__(
        self, kind: RunKind, total: int, markers: Markers, session: Session, bursts: Bursts
    ) -> None:
        super().__init__(kind, total, session, bursts)
        self._bursts, self._markers = bursts, MarkerQueue(markers)
        self._seen: defaultdict[str, list[tuple[float, str, Answer | None]]] = defaultdict(list)

    def hear(self, marker: Marker) -> None:
        self._markers.push(marker)

    def tick(self, now: float) -> None:
        for marker, meaning, text in self._markers.due(now):
            unlabelled = self.kind == "calibration" and meaning == "onset"
            if meaning in ONSET_TRUTHS and not (self.paused_for or self.exhausted or unlabelled):
                self._seen[marker.member].append((marker.at_t, text, ONSET_TRUTHS[meaning]))
        if self.aborted or not (seen := [own for own in self._seen.values() if own]):
            return
        size = self.session.profile.rsvp.burst_images
        size = min(size, self.total - self.done) if self.total else size
        times = [flash[0] for own in seen for flash in (own[0], own[-1])]
        is_over = now - REORDER_S - max(times) > _PAUSE_S or np.ptp(times) > _LONGEST_S
        if is_over or min(map(len, seen)) >= size:
            self._close_burst(size if is_over or len(seen) == 1 else min(size, *map(len, seen)))

    @property
    def exhausted(self) -> bool:
        return bool(self.total) and self.done >= self.total

    def activity(self) -> tuple[bool, str]:
        return not any(self._seen.values()), "Following the presentation software's markers"

    def _close_burst(self, size: int) -> None:
        taken = {member: own[:size] for member, own in self._seen.items() if own}
        for own in self._seen.values():
            del own[:size]
        times, names, truths = zip(*max(taken.values(), key=len), strict=True)
        number = self._bursts.next_number()
        items = tuple(name or f"burst-{number:04d}-{n + 1:03d}" for n, name in enumerate(names))
        rate_hz = 1 / float(np.median(np.diff(times))) if np.ptp(times) else 0.0
        purpose: Purpose = "calibration" if self.kind == "calibration" else "triage"
        started = events.BurstStarted(number, purpose, rate_hz, items, truths, (None,) * len(items))
        # A member who missed a marker would have every later epoch paired with the wrong image.
        agreeing = {
            m: own
            for m, own in taken.items()
            if [f[1:] for f in own] == list(zip(names, truths, strict=True))
        }
        for member in taken.keys() - agreeing.keys():
            self._bursts.losses.add(member, ["markers differ from the team's"] * len(items))
        self._bursts.start(started, list(agreeing))
        for member, own in agreeing.items():
            self._bursts.flashed(number, member, [f[0] for f in own], [False] * len(own), "marker")
        self.done += len(items)
        if self.exhausted:
            self._seen.clear()
