"""Faults of a whole stream, as real connectors have them, for a technician to practise on."""

import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.signals.stream import Channel, StreamSpec

KINDS = (
    *("bursts", "unix-time", "losses", "jump"),
    *("namesake", "same-label", "unlabelled", "volts", "counts", "codes"),
)
_BURST_S = (0.03, 0.12)
_LOSS_S, _LOSS_EVERY_S = 0.2, 2.0
_JUMP_S, _JUMP_EVERY_S = 15.0, 20.0
_CODES = ((0.0, 11), (0.6, 1), (3.0, 12), (3.7, 2))  # seconds into a cycle, and the code
_CYCLE_S, _PULSE_S = 6.0, 0.02
_STAMP_JITTER_S = 0.001  # the connector stamps each chunk with the host's clock


class Connector:
    """Publishes an amplifier's samples, with the faults of `kinds`."""

    def __init__(self, spec: StreamSpec, kinds: Collection[str], rng: np.random.Generator) -> None:
        self._kinds, self._rng = kinds, rng
        spec = _described(spec, kinds)
        self._outlets = [lsl.open_outlet(spec) for _ in range(1 + ("namesake" in kinds))]
        self._start_t = self._burst_t = lsl.clock()
        self._waiting: list[Chunk] = []

    def send(self, chunk: Chunk) -> None:
        kinds, now = self._kinds, lsl.clock()
        elapsed_s, samples = chunk.times - self._start_t, chunk.samples
        if "losses" in kinds and elapsed_s[-1] % _LOSS_EVERY_S > _LOSS_EVERY_S - _LOSS_S:
            return
        if "codes" in kinds or "volts" in kinds or "counts" in kinds:
            samples = samples.copy()
            samples[:, 1:] *= 1e-6 if "volts" in kinds else 32 if "counts" in kinds else 1
        if "codes" in kinds:  # on a cable of eight bits, so that the other inputs idle high
            samples[:, 0] += 0xFF00
            for at_s, code in _CODES:
                samples[(elapsed_s - at_s) % _CYCLE_S < _PULSE_S, 0] += code
        stamp_t = chunk.times[-1] + self._rng.normal(0, _STAMP_JITTER_S)
        if "bursts" in kinds:
            self._waiting.append(Chunk(chunk.times, samples))
            if now < self._burst_t:
                return
            samples, self._waiting = Chunk.joined(self._waiting).samples, []
            stamp_t, self._burst_t = now, now + self._rng.uniform(*_BURST_S)
        if "unix-time" in kinds:
            stamp_t += time.time() - lsl.clock()
        if "jump" in kinds and elapsed_s[-1] // _JUMP_EVERY_S % 2:
            stamp_t += _JUMP_S
        for outlet in self._outlets:
            outlet.push_chunk(samples, [stamp_t] * len(samples) if "bursts" in kinds else stamp_t)


def _described(spec: StreamSpec, kinds: Collection[str]) -> StreamSpec:
    channels = list(spec.channels)
    if "counts" in kinds:
        channels = [each._replace(unit="counts") for each in channels]
    if "same-label" in kinds:
        channels[-1] = channels[1]
    if "unlabelled" in kinds:
        return replace(spec, kind="Data", channels=(Channel(""),) * len(channels))
    return replace(spec, channels=tuple(channels))
