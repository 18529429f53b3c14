"""A station's link to an engine on another computer, whose clock is not the station's."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeVar

from msgspec.structs import asdict, replace

from cbci_engine.protocol import messages
from cbci_engine.protocol.link import Link
from cbci_engine.protocol.pairing import Pairing

_ECHOES_KEPT = 40  # ten seconds, in which two clocks drift by well under a millisecond
_Sent = TypeVar("_Sent", bound=messages.Message)


class ClockMatch:
    """As in NTP: an echo places the other clock to within half its round trip; take the fastest."""

    def __init__(self) -> None:
        self._echoes: deque[tuple[float, float]] = deque(maxlen=_ECHOES_KEPT)

    def add_round_trip(self, sent_t: float, engine_t: float, back_t: float) -> None:
        doubt_s, offset_s = (back_t - sent_t) / 2, engine_t - (sent_t + back_t) / 2
        if self._echoes and abs(offset_s - self.offset_s) > doubt_s + min(self._echoes)[0] + 0.002:
            self._echoes.clear()  # both cannot be true, so a clock has jumped
        self._echoes.append((doubt_s, offset_s))

    @property
    def offset_s(self) -> float:
        return min(self._echoes, default=(math.inf, 0.0))[1]


class RemoteLink(Link[messages.Cue]):
    """Reports leave on the engine's clock. It waits out any silence: the engine may return."""

    def __init__(self, pairing: Pairing, clock: Callable[[], float]) -> None:
        super().__init__(f"tcp://{pairing.place}", pairing.key, messages.Cue, pairing)
        self.member, self._clock = pairing.member, clock
        self._match = ClockMatch()
        self._onset_offset_s = 0.0
        self._was_answered = False

    def receive(self, wait_s: float = 0.0) -> Iterator[messages.Cue]:
        for cue in super().receive(wait_s):
            self._was_answered = True
            if isinstance(cue, messages.Screen) and cue.echo:
                self._match.add_round_trip(*cue.echo, self._clock())
            yield cue

    def send(self, message: messages.Command | messages.Report) -> None:
        offset_s = self._match.offset_s
        match message:
            case messages.Seated() if not self._was_answered or self.silent_s > messages.SILENCE_S:
                message = messages.Knock()  # a heartbeat that waited in a queue would echo falsely
            case messages.Seated():
                message = replace(message, sent_t=self._clock())
            case messages.Shown():
                self._onset_offset_s = offset_s
                message = _shifted(message, offset_s)
            case messages.Flashed() | messages.CutShown():
                message = _shifted(message, offset_s)
            case _:  # one offset for both ends of an RT keeps it exact
                message = _shifted(message, self._onset_offset_s)
        super().send(message)

    def is_answered(self, patience_s: float) -> bool:
        """Whether an engine takes this code. It asks without taking the member's seat."""
        self.send(messages.Knock())
        return bool(list(self.receive(patience_s)))


def _shifted(message: _Sent, offset_s: float) -> _Sent:
    """Every field whose name ends in `_t` holds one or more of the station's times."""
    times = {
        name: tuple(t + offset_s for t in own) if isinstance(own, tuple) else own + offset_s
        for name, own in asdict(message).items()
        if name.endswith("_t") and own is not None
    }
    return replace(message, **times)
