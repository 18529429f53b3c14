"""Streams a recording over LSL, as if its devices were in the room."""

import os
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cbci_engine.acquisition import lsl
from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.storage.recordings.reading import RecordedStream, Recording

_TICK_S = 1 / 64
_READ_AHEAD = 8192
_OTHER_LISTENERS_S = 1.5
_DELIVERY_S = 1.0
_APART_S = 1e6


class _Player:
    def __init__(self, stream: RecordedStream) -> None:
        self.stream = stream
        self.outlet = lsl.open_outlet(stream.spec)
        self._due = np.maximum.accumulate(stream.times)
        self.rewind()

    def rewind(self) -> None:
        self._next = self._block_start = 0
        self._block = self.stream.read(0, min(_READ_AHEAD, len(self._due)))

    def play_until(self, elapsed_s: float, start_t: float) -> None:
        stop = int(np.searchsorted(self._due, elapsed_s, side="right"))
        while self._next < stop:
            if self._next == self._block_start + len(self._block):
                self._block_start = self._next
                self._block = self.stream.read(
                    self._next, min(self._next + _READ_AHEAD, len(self._due))
                )
            samples = self._block[self._next - self._block_start : stop - self._block_start]
            times = self.stream.times[self._next : self._next + len(samples)]
            self.outlet.push_chunk(samples, (start_t + times).tolist())
            self._next += len(samples)


def streams_to_replay(recording: Recording, name: str | None) -> list[RecordedStream]:
    """A file's streams under their own names, or the first under `name`, and its events."""
    streams = [stream for stream in recording.streams if len(stream.times)]
    # A stream on a clock of its own would otherwise begin years later.
    streams = [
        replace(s, times=s.times - s.times[0]) if s.times[0] > _APART_S else s for s in streams
    ]
    if name and streams:
        streams[0] = replace(streams[0], spec=replace(streams[0].spec, name=name))
    if recording.events and not recording.events_are_streams:
        times, labels = zip(*recording.events, strict=True)
        spec = StreamSpec(
            f"{streams[0].spec.name}-markers", "Markers", 0.0, (Channel("marker"),), True
        )
        streams.append(
            RecordedStream(spec, np.array(times), lambda a, b: [[s] for s in labels[a:b]])
        )
    return [
        replace(stream, spec=replace(stream.spec, source_id=f"replay-{os.getpid()}-{number}"))
        for number, stream in enumerate(streams, start=1)
    ]


def replay(
    streams: list[RecordedStream],
    speed: float = 1.0,
    loop: bool = False,
    wait_s: float = 0.0,
    announce: Callable[[], None] = lambda: None,
) -> None:
    """Stamps keep their recorded spacing, so at any other `speed` they leave the wall clock."""
    players = [_Player(stream) for stream in streams]
    announce()
    _wait(lambda: any(player.outlet.have_consumers() for player in players), wait_s)
    _wait(lambda: all(p.outlet.have_consumers() for p in players), min(wait_s, _OTHER_LISTENERS_S))
    length_s = max(s.times.max() + 1 / (s.spec.rate_hz or np.inf) for s in streams) or 1.0
    began_t, laps = lsl.clock(), 0
    while True:
        elapsed_s = (lsl.clock() - began_t) * speed - laps * length_s
        for player in players:
            player.play_until(elapsed_s, began_t + laps * length_s)
        if elapsed_s < length_s:
            time.sleep(_TICK_S)
        elif loop:
            laps += 1
            for player in players:
                player.rewind()
        else:
            break
    time.sleep(_DELIVERY_S)  # closing an outlet discards what its listeners have yet to read


def _wait(done: Callable[[], bool], seconds: float) -> None:
    deadline_t = lsl.clock() + seconds
    while not done() and lsl.clock() < deadline_t:
        time.sleep(0.02)
