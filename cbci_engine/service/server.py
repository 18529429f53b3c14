"""The engine's end of every conversation: who is there, and who may say what."""

import hmac
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from cbci_engine.acquisition.lsl import clock
from cbci_engine.events import Entry
from cbci_engine.protocol import messages
from cbci_engine.protocol.link import Ticket
from cbci_engine.protocol.pairing import Pairing
from cbci_engine.service.listeners import Listeners, Route

MAX_MESSAGE_BYTES = 64_000
_DISPLAY_WITHIN_S = 3 * messages.HEARTBEAT_S
_FORGET_CONSOLE_S = 5.0
_LOG_BATCH = 500
_LOG_WINDOW = 10_000
_MESSAGES_PER_POLL = 500


@dataclass
class Console:
    route: Route
    heard_t: float = 0.0
    wants_displays: bool = False
    watches_contact: bool = False
    entries_held: int = 0
    entries_sent: int = 0


@dataclass
class Seat:
    route: Route
    heard_t: float
    ready_token: int | None = None
    refresh_hz: float = 60.0
    lacks: str = ""
    preloaded: int | None = None
    burst_images_sent: tuple[int, int] = (0, 0)  # the burst, and how many


class Server:
    def __init__(self, session: Path, members: Sequence[str], opened_at: int = 0) -> None:
        self.listeners = Listeners(members)
        self.ticket = Ticket.issue(self.listeners.address, session, members, opened_at)
        self._alive = self.ticket.lock()
        self.consoles: dict[Route, Console] = {}
        self.seats: dict[str, Seat] = {}
        self.dropped, self.dropped_t = 0, -float("inf")
        self.console_heard_t = clock()
        self._commands = msgspec.msgpack.Decoder(messages.Command)
        self._reports = msgspec.msgpack.Decoder(messages.Report)
        self._welcome: messages.Welcome | None = None

    def open(self, welcome: messages.Welcome) -> None:
        self._welcome = welcome
        self._alive.acquire()
        self.ticket.publish()

    def follow(self, welcome: messages.Welcome) -> None:
        """Takes up another team or folder. The station of someone who has left is closed."""
        team = welcome.profile.member_names
        for member in self.seats.keys() - set(team):
            self.cue(member, messages.Goodbye())
            del self.seats[member]
        self.listeners.set_team(team)
        self.ticket = self.ticket.for_team(team)
        self.ticket.publish()
        self._welcome = welcome
        for console in self.consoles.values():
            self.reply(console, welcome)

    def receive(
        self, wait_s: float
    ) -> Iterator[tuple[Console, messages.Command] | tuple[str, messages.Report]]:
        """Commands with their console, and reports with their member."""
        for _ in range(_MESSAGES_PER_POLL):
            if not (arrivals := list(self.listeners.arrivals(wait_s))):
                return
            wait_s = 0.0
            for route, frames in arrivals:
                try:
                    member, message = self.admit(route.listener.pairing, frames)
                except (ValueError, RecursionError, PermissionError):
                    self.dropped, self.dropped_t = self.dropped + 1, clock()
                    continue
                if member is None:
                    yield self._note_console(route, message), message
                elif self._note_station(route, member, message):
                    yield member, message

    def admit(self, paired: Pairing | None, frames: list[bytes]) -> tuple[str | None, Any]:
        """The member who speaks, or None for a console. A paired listener admits one member."""
        key, payload = frames
        if len(payload) > MAX_MESSAGE_BYTES:
            raise ValueError
        if not paired and hmac.compare_digest(key, self.ticket.console_key.encode()):
            return None, self._commands.decode(payload)
        keys = {paired.member: paired.key} if paired else self.ticket.station_keys
        for member, own in keys.items():
            if hmac.compare_digest(key, own.encode()):
                return member, self._reports.decode(payload)
        raise PermissionError

    def seated(self) -> list[str]:
        """The members whose stations are answering, in the team's order."""
        since_t = clock() - messages.SILENCE_S
        present = {member for member, seat in self.seats.items() if seat.heard_t > since_t}
        return [member for member in self.ticket.station_keys if member in present]

    def cue(self, member: str, cue: messages.Cue) -> None:
        if seat := self.seats.get(member):
            seat.route.send(msgspec.msgpack.encode(cue))

    def reply(self, console: Console, update: messages.Update) -> None:
        console.route.send(msgspec.msgpack.encode(update))

    def announce(self, update: messages.Update, is_display: bool = False) -> None:
        """A console that falls behind misses pictures of the present, and so catches up."""
        if audience := self._audience(is_display):
            payload = msgspec.msgpack.encode(update)
            for console in audience:
                console.route.send(payload)

    def share_log(self, read: Callable[[int, int], list[Entry]]) -> None:
        for console in list(self.consoles.values()):
            stop = min(console.entries_sent + _LOG_BATCH, console.entries_held + _LOG_WINDOW)
            if batch := tuple(read(console.entries_sent, stop)):
                self.reply(console, messages.Logged(batch))
                console.entries_sent += len(batch)
            if clock() - console.heard_t > _FORGET_CONSOLE_S:
                del self.consoles[console.route]

    def close(self) -> None:
        self._alive.release()
        self.ticket.withdraw()
        for route in (*self.consoles, *(seat.route for seat in self.seats.values())):
            route.send(msgspec.msgpack.encode(messages.Goodbye()))
        self.listeners.close()

    @property
    def is_watched(self) -> bool:
        return bool(self._audience(is_display=True))

    @property
    def contact_is_watched(self) -> bool:
        return any(console.watches_contact for console in self._audience(is_display=True))

    def _audience(self, is_display: bool) -> list[Console]:
        since_t = clock() - _DISPLAY_WITHIN_S
        awake = [console for console in self.consoles.values() if console.heard_t > since_t]
        return [console for console in awake if console.wants_displays or not is_display]

    def _note_console(self, route: Route, command: messages.Command) -> Console:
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
            console.watches_contact = command.watches_contact
            if command.is_operator:
                self.console_heard_t = console.heard_t
        return console

    def _note_station(self, route: Route, member: str, report: messages.Report) -> bool:
        if isinstance(report, messages.Knock):
            route.send(msgspec.msgpack.encode(messages.Screen()))
            return False
        seat = self.seats.get(member)
        if seat is None or (seat.route != route and member not in self.seated()):
            seat = self.seats[member] = Seat(route, clock())
        if seat.route != route:
            taken = messages.Screen("This seat is taken", f"{member} has another station open.")
            route.send(msgspec.msgpack.encode(taken))
            return False
        seat.heard_t = clock()
        if isinstance(report, messages.Seated):
            seat.ready_token, seat.refresh_hz = report.ready_token, report.refresh_hz
            seat.lacks = report.lacks
        return True
