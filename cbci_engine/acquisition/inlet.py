"""One open LSL stream."""

import socket
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.foreign_clock import ForeignClock
from cbci_engine.arrays import Floats
from cbci_engine.signals.stream import StreamSpec

_OPEN_TIMEOUT_S = 5.0
_BUFFER_S = 60
_SAME_CLOCK_S = 0.0005
_CHUNK_S = 0.02


class Chunk(NamedTuple):
    times: Floats  # on this machine's LSL clock
    samples: NDArray[Any]  # (samples, channels); bytes for a text stream

    @staticmethod
    def joined(parts: "list[Chunk]") -> "Chunk":
        return (
            parts[0] if len(parts) == 1 else Chunk(*map(np.concatenate, zip(*parts, strict=True)))
        )


class Inlet:
    """Opening blocks for about a second, so do it off the acquisition thread.

    liblsl's own recovery is off: it would turn a dead source into endless silence, and accept a
    replacement with other labels or another rate.
    """

    def __init__(self, found: Any) -> None:
        self.uid: str = found.uid()
        # Or else a sender on an older liblsl may hold its samples back for seconds.
        chunk = max(1, round(_CHUNK_S * found.nominal_srate()))
        if found.channel_count() == 1 and found.type().casefold() != "eeg":
            chunk = 1  # it may be markers, whatever rate it claims
        self._inlet = lsl.pylsl.StreamInlet(found, _BUFFER_S, max_chunklen=chunk, recover=False)
        self.xml: str = self._inlet.info(_OPEN_TIMEOUT_S).as_xml()
        self.spec = StreamSpec.from_xml(self.xml)
        self._inlet.open_stream(_OPEN_TIMEOUT_S)
        self._offset_s = self._measure_offset(_OPEN_TIMEOUT_S)
        self._measured_t = lsl.clock()
        self._foreign_clock = ForeignClock(
            self.spec.hostname == socket.gethostname(), self.spec.is_sparse
        )
        if self.spec.source_id.startswith("replay-"):  # at another speed, its stamps run ahead
            self._foreign_clock.is_foreign = False

    def pull(self) -> Chunk | None:
        """All that has arrived. Raises `lsl.LostError` once the source is gone, whereupon liblsl
        withholds whatever it had yet to hand over.
        """
        parts = []
        most = 64 if self.spec.is_text else 1024
        try:
            while True:
                samples, times = self._inlet.pull_chunk(max_samples=most, as_numpy=True)
                if len(times):
                    parts.append(Chunk(times, samples))
                if len(times) < most:
                    break
        except lsl.LostError:
            if not parts:  # or else the next pull says so
                raise
        if not parts:
            return None
        times, samples = Chunk.joined(parts)
        return Chunk(self._to_local_clock(times), samples)

    def close(self) -> None:
        """Can block for half a second, as liblsl's destructor waits for its threads."""
        self._inlet.close_stream()
        del self._inlet

    def _to_local_clock(self, times: Floats) -> Floats:
        now = lsl.clock()
        if now - self._measured_t > 1.0:  # liblsl's own sync goes stale on sparse streams
            self._measured_t = now
            with suppress(lsl.LostError):
                self._offset_s = self._measure_offset(0.0)
        foreign_s = self._foreign_clock.offset_s(float(times[-1]) + self._offset_s, now)
        return times + (self._offset_s + foreign_s)

    def _measure_offset(self, timeout_s: float) -> float:
        offset_s = float(self._inlet.time_correction(timeout_s))
        return 0.0 if abs(offset_s) < _SAME_CLOCK_S else offset_s
