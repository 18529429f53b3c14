"""Makes bursts out of the markers of a lab's own presentation software."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cbci_engine import events
from cbci_engine.events import Answer
from cbci_engine.protocol.messages import Marker
from cbci_engine.service.marker_run import REORDER_S, MarkerRun
from cbci_engine.service.rsvp.bursts import Bursts
from cbci_engine.signals.markers import ONSET_TRUTHS

_PAUSE_S = 1.0  # with no image for this long, a burst is over
_LONGEST_S = 15.0  # well within the signals' history


class BurstMarkers:
    """Members whose markers name the same images in the same order share a burst."""

    def __init__(self, run: MarkerRun, bursts: Bursts) -> None:
        self._run, self._bursts = run, bursts
        self._seen: defaultdict[str, list[tuple[float, str, Answer | None]]] = defaultdict(list)

    @property
    def is_idle(self) -> bool:
        return not any(self._seen.values())

    def read(self, marker: Marker, meaning: str, text: str, now: float) -> None:
        if meaning in ONSET_TRUTHS and self._run.takes(ONSET_TRUTHS[meaning]):
            self._seen[marker.member].append((marker.at_t, text, ONSET_TRUTHS[meaning]))

    def alarms(self) -> Iterator[events.AlarmRaised]:
        return iter(())

    def tick(self, now: float) -> None:
        if self._run.aborted or not (seen := [own for own in self._seen.values() if own]):
            return
        size = self._run.session.profile.rsvp.burst_images
        size = min(size, self._run.total - self._run.done) if self._run.total else size
        times = [flash[0] for own in seen for flash in (own[0], own[-1])]
        is_over = now - REORDER_S - max(times) > _PAUSE_S or np.ptp(times) > _LONGEST_S
        if is_over or min(map(len, seen)) >= size:
            self._close_burst(size if is_over or len(seen) == 1 else min(size, *map(len, seen)))

    def _close_burst(self, size: int) -> None:
        taken = {member: own[:size] for member, own in self._seen.items() if own}
        for own in self._seen.values():
            del own[:size]
        times, names, truths = zip(*max(taken.values(), key=len), strict=True)
        number = self._bursts.next_number()
        items = tuple(name or f"burst-{number:04d}-{n + 1:03d}" for n, name in enumerate(names))
        rate_hz = 1 / float(np.median(np.diff(times))) if np.ptp(times) else 0.0
        started = events.BurstStarted(
            number, self._run.purpose, rate_hz, items, truths, (None,) * len(items)
        )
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
        self._run.done += len(items)
        if self._run.exhausted:
            self._seen.clear()
