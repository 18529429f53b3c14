"""How a console or station finds a running engine and talks to it."""

import os
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec
import psutil
import zmq
from filelock import BaseFileLock, FileLock, Timeout

from cbci_engine.errors import InputError
from cbci_engine.events import Entry
from cbci_engine.folders import user_folder, write_whole
from cbci_engine.protocol import messages
from cbci_engine.protocol.pairing import Pairing

Incoming = TypeVar("Incoming")


class Ticket(msgspec.Struct, frozen=True):
    """A private file that says where an engine listens. Its keys say who is speaking."""

    address: str
    pid: int
    started: float
    session: str
    console_key: str
    station_keys: dict[str, str]
    opened_at: int = 0  # the first entry of the log that this engine wrote

    @staticmethod
    def issue(address: str, session: Path, members: Sequence[str], opened_at: int = 0) -> "Ticket":
        return Ticket(
            address=address,
            pid=os.getpid(),
            started=psutil.Process().create_time(),
            session=str(session),
            console_key=secrets.token_hex(16),
            station_keys={},
            opened_at=opened_at,
        ).for_team(members)

    def for_team(self, members: Sequence[str]) -> "Ticket":
        keys = {name: self.station_keys.get(name) or secrets.token_hex(16) for name in members}
        return msgspec.structs.replace(self, station_keys=keys)

    @property
    def path(self) -> Path:
        return user_folder("engines") / f"{self.address.rpartition(':')[2]}.json"

    def publish(self) -> None:
        write_whole(self.path, msgspec.json.encode(self))

    def withdraw(self) -> None:
        self.path.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.with_suffix(".lock").unlink()

    def lock(self) -> BaseFileLock:
        """The engine holds it for as long as it runs."""
        return FileLock(self.path.with_suffix(".lock"))

    def engine_is_alive(self) -> bool:
        try:
            process = psutil.Process(self.pid)
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            if abs(process.create_time() - self.started) < 5:
                return True
        except psutil.Error:
            return False
        # Either another process has its number now, or the system's clock has been set.
        try:
            with self.lock().acquire(blocking=False):
                return False
        except Timeout:
            return True


def running_engines() -> list[Ticket]:
    """This user's engines, newest first."""
    tickets = []
    for path in user_folder("engines").glob("*.json"):
        with suppress(OSError, msgspec.DecodeError):  # an engine may be closing right now
            ticket = msgspec.json.decode(path.read_bytes(), type=Ticket)
            if ticket.engine_is_alive():
                tickets.append(ticket)
            else:
                ticket.withdraw()
    return sorted(tickets, key=lambda ticket: -ticket.started)


def engine_of(session: Path) -> Ticket | None:
    wanted = session.resolve()
    return next((each for each in running_engines() if Path(each.session) == wanted), None)


def find_engine(session: Path | None) -> Ticket:
    ticket = engine_of(session) if session else next(iter(running_engines()), None)
    if ticket is None:
        where = f" for {session}" if session else ""
        raise InputError(f"No engine is running{where}. Start one with `cbci run PROFILE`.")
    return ticket


class Link(Generic[Incoming]):
    """One end of a conversation with the engine. Sending never blocks."""

    def __init__(
        self, address: str, key: str, incoming: Any, paired: Pairing | None = None
    ) -> None:
        self.said_goodbye = False
        self._key = key.encode()
        self._decoder = msgspec.msgpack.Decoder(incoming)
        self._heard = time.monotonic()
        self._beaten = -float("inf")
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._socket.setsockopt(zmq.LINGER, 200)
        if paired:
            paired.secure(self._socket, "station")
        self._socket.connect(address)

    def send(self, message: messages.Command | messages.Report) -> None:
        with suppress(zmq.Again):  # only a dead engine lets the queue fill, and that is reported
            self._socket.send_multipart([self._key, msgspec.msgpack.encode(message)], zmq.NOBLOCK)

    def beat(self, heartbeat: messages.Attach | messages.Seated) -> None:
        if time.monotonic() - self._beaten >= messages.HEARTBEAT_S:
            self._beaten = time.monotonic()
            self.send(heartbeat)

    def receive(self, wait_s: float = 0.0) -> Iterator[Incoming]:
        while self._socket.poll(int(wait_s * 1000)):
            wait_s = 0.0
            message = self._decoder.decode(self._socket.recv())
            self._heard = time.monotonic()
            self.said_goodbye |= isinstance(message, messages.Goodbye)
            yield message

    @property
    def descriptor(self) -> int:
        """Turns readable when a message may have come. A send can swallow that signal."""
        return int(self._socket.getsockopt(zmq.FD))

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard

    @property
    def ended(self) -> bool:
        return self.said_goodbye

    def close(self) -> None:
        self._socket.close()


class LocalLink(Link[Incoming]):
    """On the engine's own computer, where its death can be told from its silence."""

    def __init__(self, ticket: Ticket, key: str, incoming: Any) -> None:
        super().__init__(ticket.address, key, incoming)
        self.ticket = ticket

    @property
    def ended(self) -> bool:
        quiet = self.silent_s > 2 * messages.HEARTBEAT_S
        return self.said_goodbye or (quiet and not self.ticket.engine_is_alive())


class StationLink(LocalLink[messages.Cue]):
    def __init__(self, ticket: Ticket, member: str) -> None:
        keys = {name.casefold(): (name, key) for name, key in ticket.station_keys.items()}
        if member.casefold() not in keys:
            team = ", ".join(ticket.station_keys)
            raise InputError(f"{member} is not in this team. Its members are: {team}.")
        self.member, key = keys[member.casefold()]
        super().__init__(ticket, key, messages.Cue)


class ConsoleLink(LocalLink[messages.Update]):
    """Delivers each entry of the log exactly once and in order, however late it attaches."""

    def __init__(
        self, ticket: Ticket, wants_displays: bool, is_operator: bool = True, entries_held: int = 0
    ) -> None:
        super().__init__(ticket, ticket.console_key, messages.Update)
        self._role = (wants_displays, is_operator)
        self._entries_held = entries_held
        self.watches_contact = False

    def updates(self, wait_s: float = 0.0) -> Iterator[messages.Update | Entry]:
        self.beat(messages.Attach(self._entries_held, *self._role, self.watches_contact))
        for update in self.receive(wait_s):
            if not isinstance(update, messages.Logged):
                yield update
                continue
            for entry in update.entries:
                if entry.seq == self._entries_held:
                    self._entries_held += 1
                    yield entry
