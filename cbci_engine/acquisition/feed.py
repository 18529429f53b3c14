"""A stream that is wanted: found, opened, watched, and found again when it goes."""

from collections.abc import Iterable
from concurrent.futures import Future
from functools import partial
from typing import Any, Literal

from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.discovery import choose
from cbci_engine.acquisition.inlet import Chunk, Inlet
from cbci_engine.acquisition.watch import StreamWatch
from cbci_engine.errors import InputError
from cbci_engine.profile import Source
from cbci_engine.threads import meanwhile

_NAMESAKES_S = 0.7
State = Literal["searching", "live", "silent", "faulty"]


class Feed:
    """`sparse` streams, such as markers, may rightly say nothing for hours. None leaves that to
    the stream's own rate.
    """

    def __init__(self, source: Source, sparse: bool | None) -> None:
        self.source = source
        self._sparse = sparse
        self.inlet: Inlet | None = None
        self.watch = StreamWatch(0.0, lsl.clock())
        self.wanted_t = lsl.clock()
        self.obstacle = ""  # why a stream that was found is not open
        self.was_found = False
        self._candidate = ("", 0.0)
        self._opening: Future[Inlet] | None = None

    @property
    def sparse(self) -> bool:
        if self._sparse is None and self.inlet:
            return self.inlet.spec.is_text or self.inlet.spec.rate_hz < 10
        return bool(self._sparse)

    def state(self, now: float) -> State:
        if self.inlet is None:
            return "silent" if self.was_found else "searching"
        if self.sparse:
            return "live"
        if self.watch.is_silent(now):
            return "silent"
        return "live" if self.watch.clock_error_s is None else "faulty"

    def is_wanting(self, now: float) -> bool:
        return self._opening is None and self.state(now) in ("searching", "silent")

    def look(self, found: Iterable[Any]) -> None:
        """Starts to open the stream that matches, if there is none or it has been replaced."""
        try:
            info = choose(self.source, found)
        except InputError as error:
            self.obstacle, self._candidate = str(error), ("", 0.0)
            return
        if info is None or (self.inlet and info.uid() == self.inlet.uid):
            self.obstacle = ""
            return
        if info.uid() != self._candidate[0]:
            self.obstacle, self._candidate = "", (info.uid(), lsl.clock())
        # Namesakes answer one by one, and the first may be another person's.
        is_certain = self.source.host and self.source.host == info.source_id()
        if is_certain or lsl.clock() - self._candidate[1] > _NAMESAKES_S:
            self._opening = meanwhile(partial(Inlet, info))

    def adopt_opened(self) -> bool:
        """Whether a new inlet has just taken over."""
        if not (self._opening and self._opening.done()):
            return False
        opening, self._opening = self._opening, None
        if failure := opening.exception():
            self.obstacle = self._explain(failure)
            return False
        self.close()
        self.obstacle = ""
        self.inlet, self.was_found = opening.result(), True
        spec = self.inlet.spec
        evenly = spec.rate_hz > 0 and spec.kind.casefold() != "gaze"
        self.watch = StreamWatch(spec.rate_hz, lsl.clock(), evenly)
        return True

    def pull(self) -> Chunk | None:
        if self.inlet is None:
            return None
        try:
            return self.inlet.pull()
        except lsl.LostError:
            self.close()
            return None

    def close(self) -> None:
        if inlet := self.inlet:
            self.inlet = None
            meanwhile(inlet.close)

    def _explain(self, failure: BaseException) -> str:
        if isinstance(failure, lsl.LostError):
            return ""  # a stream that has just ended is listed for a few seconds more
        if isinstance(failure, lsl.TimeoutError):
            return f"{self.source} is found, but does not answer. Is a firewall in LSL's way?"
        return f"{self.source} is found, but cannot be read: {failure}"
