"""The engine's end of every conversation: who is there, and who may say what."""

import hmac
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import zmq

from cbci_engine import messages
from cbci_engine.acquisition.lsl import clock
from cbci_engine.events import Entry
from cbci_engine.link import Ticket

MAX_MESSAGE_BYTES = 64_000
_DISPLAY_WITHIN_S = 3 * messages.HEARTBEAT_S
_FORGET_CONSOLE_S = 5.0
_LOG_BATCH = 500
_LOG_WINDOW = 10_000
_MESSAGES_PER_POLL = 500


@dataclass
class Console:
    route: bytes
    heard_t: float = 0.0
    wants_displays: bool = False
    entries_held: int = 0
    entries_sent: int = 0


@dataclass
class Seat:
    route: bytes
    heard_t: float
    ready_token: int | None = None
    refresh_hz: float = 60.0
    lacks: str = ""
    preloaded: int | None = None
    burst_images_sent: tuple[int, int] = (0, 0)  # the burst, and how many


class Switchboard:
    def __init__(self, session: Path, members: Sequence[str]) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
        self._socket.setsockopt(zmq.LINGER, 500)
        self._socket.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self._socket.bind("tcp://127.0.0.1:*")
        address: str = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.ticket = Ticket.issue(address, session, members)
        self.consoles: dict[bytes, Console] = {}
        self.seats: dict[str, Seat] = {}
        self.dropped = 0
        self.console_heard_t = clock()
        self._commands = msgspec.msgpack.Decoder(messages.Command)
        self._reports = msgspec.msgpack.Decoder(messages.Report)
        self._welcome: messages.Welcome | None = None

    def open(self, welcome: messages.Welcome) -> None:
        self._welcome = welcome
        self.ticket.publish()

    def receive(
        self, wait_s: float
    ) -> Iterator[tuple[Console, messages.Command] | tuple[str, messages.Report]]:
        """Commands with their console, and reports with their member."""
        for _ in range(_MESSAGES_PER_POLL):
            if not self._socket.poll(int(wait_s * 1000)):
                return
            wait_s = 0.0
            try:
                route, key, payload = self._socket.recv_multipart()
                if hmac.compare_digest(key, self.ticket.console_key.encode()):
                    command = self._commands.decode(payload)
                    yield self._hear_console(route, command), command
                else:
                    member, report = self._member_with(key), self._reports.decode(payload)
                    if self._hear_station(route, member, report):
                        yield member, report
            except (ValueError, PermissionError):
                self.dropped += 1

    def seated(self) -> list[str]:
        """The members whose stations are answering, in the team's order."""
        since_t = clock() - messages.SILENCE_S
        present = {member for member, seat in self.seats.items() if seat.heard_t > since_t}
        return [member for member in self.ticket.station_keys if member in present]

    def cue(self, member: str, cue: messages.Cue) -> None:
        self._send(self.seats[member].route, msgspec.msgpack.encode(cue))

    def reply(self, console: Console, update: messages.Update) -> None:
        self._send(console.route, msgspec.msgpack.encode(update))

    def announce(self, update: messages.Update, is_display: bool = False) -> None:
        """A console that falls behind misses pictures of the present, and so catches up."""
        if listeners := self._listeners(is_display):
            payload = msgspec.msgpack.encode(update)
            for console in listeners:
                self._send(console.route, payload)

    def share_log(self, entries: Sequence[Entry]) -> None:
        for console in list(self.consoles.values()):
            stop = min(console.entries_sent + _LOG_BATCH, console.entries_held + _LOG_WINDOW)
            if batch := tuple(entries[console.entries_sent : stop]):
                self.reply(console, messages.Logged(batch))
                console.entries_sent += len(batch)
            if clock() - console.heard_t > _FORGET_CONSOLE_S:
                del self.consoles[console.route]

    def close(self) -> None:
        self.ticket.withdraw()
        for route in (*self.consoles, *(seat.route for seat in self.seats.values())):
            self._send(route, msgspec.msgpack.encode(messages.Goodbye()))
        self._socket.close()

    def _listeners(self, is_display: bool) -> list[Console]:
        since_t = clock() - _DISPLAY_WITHIN_S
        awake = [console for console in self.consoles.values() if console.heard_t > since_t]
        return [console for console in awake if console.wants_displays or not is_display]

    def _member_with(self, key: bytes) -> str:
        for member, own in self.ticket.station_keys.items():
            if hmac.compare_digest(key, own.encode()):
                return member
        raise PermissionError

    def _hear_console(self, route: bytes, command: messages.Command) -> Console:
        console = self.consoles.get(route, Console(route))
        console.heard_t = clock()
        if isinstance(command, messages.Attach):
            if route not in self.consoles and self._welcome:
                self.consoles[route] = console
                self.reply(console, self._welcome)
                console.entries_sent = command.entries_held
            elif command.entries_held == console.entries_held:
                console.entries_sent = command.entries_held  # no progress: a batch may be lost
            console.entries_held = command.entries_held
            console.wants_displays = command.wants_displays
            if command.is_operator:
                self.console_heard_t = console.heard_t
        return console

    def _hear_station(self, route: bytes, member: str, report: messages.Report) -> bool:
        seat = self.seats.get(member)
        if seat is None or (seat.route != route and member not in self.seated()):
            seat = self.seats[member] = Seat(route, clock())
        if seat.route != route:
            taken = messages.Screen("This seat is taken", f"{member} has another station open.")
            self._send(route, msgspec.msgpack.encode(taken))
            return False
        seat.heard_t = clock()
        if isinstance(report, messages.Seated):
            seat.ready_token, seat.refresh_hz = report.ready_token, report.refresh_hz
            seat.lacks = report.lacks
        return True

    def _send(self, route: bytes, payload: bytes) -> None:
        self._socket.send_multipart([route, payload], zmq.NOBLOCK)
