"""A stream that is wanted: found, opened, watched, and found again when it goes."""

import re
from collections.abc import Iterable
from concurrent.futures import Future
from functools import partial
from typing import Any, Literal

from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.discovery import choose
from cbci_engine.acquisition.inlet import Chunk, Inlet
from cbci_engine.acquisition.timing import Gap, StreamTiming
from cbci_engine.acquisition.watch import StreamWatch
from cbci_engine.errors import InputError
from cbci_engine.profile import EegSource, Source
from cbci_engine.signals.channels import counter_column, may_hold_eeg, named_channels
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.threads import in_thread

_NAMESAKES_S = 0.7
State = Literal["searching", "live", "silent", "faulty"]


class Feed:
    """`sparse` streams, such as markers, may rightly say nothing for hours. None leaves that to
    the stream's own description.
    """

    def __init__(self, source: Source, sparse: bool | None) -> None:
        self.source = source
        self._sparse = sparse
        self.inlet: Inlet | None = None
        self.watch = StreamWatch(0.0, lsl.clock())
        self.wanted_t = lsl.clock()
        self.obstacle = ""  # why a stream that was found is not open
        self.doubt = ""  # why the open stream may be another person's
        self.refusal = ""  # why it will never be read
        self.was_found = False
        self.eeg: EegSource | None = None  # how a member reads it, if one does
        self._candidate = ("", 0.0)
        self._opening: Future[Inlet] | None = None
        self._timing: StreamTiming | None = None
        self._gaps: list[Gap] = []
        self._first: StreamSpec | None = None
        self._namesakes: set[str] = set()  # which ran beside this one, and so are others'
        self._ended: set[str] = set()  # streams stay listed for some seconds after they end

    @property
    def sparse(self) -> bool:
        if self._sparse is None and self.inlet:
            return self.inlet.spec.is_sparse
        return bool(self._sparse)

    @property
    def is_clocked(self) -> bool:
        return self._timing is not None

    def state(self, now: float) -> State:
        if self.inlet is None:
            return "silent" if self.was_found else "searching"
        if not self.sparse and self.watch.is_silent(now):
            return "silent"
        return "live" if self.watch.clock_error_s is None and not self.doubt else "faulty"

    def is_wanting(self, now: float) -> bool:
        return self._opening is None and self.state(now) in ("searching", "silent")

    def look(self, found: Iterable[Any]) -> None:
        """Starts to open the stream that matches, if there is none or it has been replaced."""
        found = [each for each in found if each.uid() not in self._ended]
        try:
            info = choose(self.source, found)
            if info and self._first:
                self._require_same_sender(info, self._first)
        except InputError as error:
            self.obstacle, self._candidate = str(error), ("", 0.0)
            self.doubt = self.obstacle if self.inlet else ""
            if self.inlet and not self.watch.is_silent(lsl.clock()):
                self._namesakes |= {each.uid() for each in found} - {self.inlet.uid}
            return
        self.doubt = ""
        if info is None or (self.inlet and info.uid() == self.inlet.uid):
            self.obstacle = ""
            return
        if not self.is_wanting(lsl.clock()):
            return
        if info.uid() != self._candidate[0]:
            self.obstacle, self._candidate = "", (info.uid(), lsl.clock())
        # Namesakes answer one by one, and the first may be another person's.
        is_certain = self.was_found or self.source.host.startswith("cbci-")
        if is_certain or lsl.clock() - self._candidate[1] > _NAMESAKES_S:
            self._opening = in_thread(partial(Inlet, info))

    def adopt_opened(self) -> bool:
        """Whether a new inlet has just taken over."""
        if not (self._opening and self._opening.done()):
            return False
        opening, self._opening = self._opening, None
        if failure := opening.exception():
            self.obstacle = self._explain(failure)
            return False
        self.close()
        self.obstacle = self.refusal = ""
        self.inlet, self.was_found = opening.result(), True
        spec = self.inlet.spec
        self._first = self._first or spec
        self.watch = StreamWatch(spec.rate_hz, lsl.clock(), spec.samples_evenly)
        self._timing = None
        if spec.samples_evenly and (self.eeg or (self._sparse is None and may_hold_eeg(spec))):
            own = self.eeg if self.eeg and len(self.eeg.labels) <= len(spec.channels) else None
            counter = counter_column(named_channels(spec, own))
            self._timing = StreamTiming(spec.rate_hz, self.watch, counter)
        return True

    def pull(self) -> Chunk | None:
        """As its sender stamped it."""
        if (inlet := self.inlet) is None:
            return None
        try:
            chunk = inlet.pull()
        except (lsl.LostError, NotImplementedError) as error:
            if isinstance(error, NotImplementedError):
                self.refusal = (
                    f"{self.source} cannot be read on this system ({error}). "
                    "Make its sender use int32, float32 or text."
                )
            self._ended.add(inlet.uid)
            self.close()
            return None
        if chunk and self._timing:
            self._timing.note_arrival(chunk, lsl.clock())
        elif chunk and not self.sparse:
            self._gaps += self.watch.see(chunk.times, lsl.clock())
        return chunk

    def timed(self, chunk: Chunk | None, is_last: bool = False) -> Chunk | None:
        """What was pulled, on an amplifier's sample clock, which may hold some of it back."""
        if (timing := self._timing) is None:
            return chunk
        parts = [timing.push(chunk, now := lsl.clock())]
        parts += [timing.flush(now)] if is_last or self.inlet is None else []
        return Chunk.joined(timed) if (timed := list(filter(None, parts))) else None

    def take_gaps(self) -> list[Gap]:
        gaps = self._timing.gaps if self._timing else self._gaps
        taken, gaps[:] = list(gaps), []
        return taken

    def close(self) -> None:
        if inlet := self.inlet:
            self.inlet, self.doubt = None, ""
            in_thread(inlet.close)

    def _require_same_sender(self, info: Any, first: StreamSpec) -> None:
        """A namesake must not take the place of a stream that has ended."""
        ids = {
            re.sub(r"^replay-.*", "replay", each) for each in (info.source_id(), first.source_id)
        }
        is_named_by_computer = self.source.host.casefold() == first.hostname.casefold()
        is_other = info.hostname() != first.hostname or info.uid() in self._namesakes
        if is_other or (len(ids) > 1 and not is_named_by_computer):
            raise InputError(
                f"{self.source} came from {first.hostname}/{first.source_id}. The stream of that "
                f"name from {info.hostname()}/{info.source_id()} may be another person's, so it is "
                "not used. Bring the first back, or start a new session."
            )

    def _explain(self, failure: BaseException) -> str:
        if isinstance(failure, lsl.LostError):
            return ""  # a stream that has just ended is listed for a few seconds more
        if isinstance(failure, lsl.TimeoutError):
            return f"{self.source} is found, but does not answer. Is a firewall in LSL's way?"
        return f"{self.source} is found, but cannot be read: {failure}"
