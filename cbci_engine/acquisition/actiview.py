"""Bridges ActiView's TCP server to LSL, in the layout of BioSemi's own connector."""

import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np

from cbci_engine.acquisition import lsl
from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError, explain
from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.signals.triggers import signed_24_bit

_MICROVOLTS_PER_COUNT = 1 / 32
_PACKETS_PER_S = 128
_SILENCE_S = 5.0
_JUDGE_AFTER_S = 4.0
_STEADY_STATUS_BITS = 0xAE0000  # the model and the speed mode


@dataclass(frozen=True)
class ActiViewLayout:
    """The packets have no header, so this must match ActiView's TCP Server tab."""

    eeg: int
    rate_hz: int
    ex: bool = True
    other: int = 0
    status: bool = True

    @property
    def channels(self) -> tuple[Channel, ...]:
        labels = [("Trig1", "Trigger")] * self.status
        labels += [(f"{ascii_uppercase[n // 32]}{n % 32 + 1}", "EEG") for n in range(self.eeg)]
        labels += [(f"EX{n + 1}", "EXG") for n in range(8 * self.ex)]
        labels += [(f"AUX{n + 1}", "AUX") for n in range(self.other)]
        return tuple(Channel(label, kind, "microvolts") for label, kind in labels)


class PacketDecoder:
    """Takes bytes however TCP cuts them, and gives whole samples with the status word first."""

    def __init__(self, layout: ActiViewLayout) -> None:
        self._layout, self._width = layout, len(layout.channels)
        self._rest = b""

    def push(self, received: bytes) -> Floats:
        content = self._rest + received
        whole = len(content) - len(content) % (3 * self._width)
        self._rest = content[whole:]
        triples = np.frombuffer(content[:whole], np.uint8).reshape(-1, self._width, 3)
        counts = signed_24_bit(triples)
        if not self._layout.status:
            return counts * _MICROVOLTS_PER_COUNT
        if len(np.unique(counts[:, -1].astype(int) & _STEADY_STATUS_BITS)) > 2:
            raise InputError(
                f"ActiView does not send {self._width} channels with the status last. "
                "Match --channels, --ex, --other and --status to its TCP Server tab."
            )
        return np.hstack([counts[:, -1:], counts[:, :-1] * _MICROVOLTS_PER_COUNT])


def bridge(
    host: str, port: int, layout: ActiViewLayout, name: str, say: Callable[[str], None]
) -> None:
    """Runs until stopped. ActiView closes its server between recordings, so it reconnects."""
    try:
        connection = socket.create_connection((host, port), _SILENCE_S)
    except OSError as error:
        cause = f"ActiView does not answer at {host}:{port}: {explain(error)}"
        raise InputError(f"{cause} Start it, with its TCP server on.") from None
    origin = socket.gethostname() if host in ("127.0.0.1", "localhost") else host
    spec = StreamSpec(
        name, "EEG", layout.rate_hz, layout.channels, False, origin, cms_in_range_bit=1
    )
    outlet = lsl.open_outlet(spec)
    while True:
        say(f"Streaming {spec.source} from ActiView. Ctrl+C stops.")
        with connection:
            _relay(connection, layout, outlet)
        say("ActiView has stopped sending. Waiting for it.")
        connection = _reconnect(host, port)


def _relay(
    connection: socket.socket, layout: ActiViewLayout, outlet: "lsl.pylsl.StreamOutlet"
) -> None:
    decoder, first_t, count = PacketDecoder(layout), None, 0
    while True:
        try:
            received = connection.recv(1 << 20)
        except OSError:
            return
        if not received:
            return
        now, samples = lsl.clock(), decoder.push(received)
        outlet.push_chunk(samples, now - 0.5 / _PACKETS_PER_S)
        count += len(samples) if first_t else 0
        first_t = first_t or now
        if now - first_t > _JUDGE_AFTER_S:
            if not 0.75 < (true_hz := count / (now - first_t)) / layout.rate_hz < 1.33:
                raise InputError(
                    f"ActiView sends about {true_hz:.0f} samples a second, not {layout.rate_hz}. "
                    "Match --rate and --channels to its settings."
                )
            first_t = float("inf")


def _reconnect(host: str, port: int) -> socket.socket:
    while True:
        time.sleep(1.0)
        try:
            return socket.create_connection((host, port), _SILENCE_S)
        except OSError:
            continue
