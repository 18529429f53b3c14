"""The sockets on which the engine listens: loopback, and one more for each paired station."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple
from uuid import uuid4

import zmq

from cbci_engine.errors import InputError
from cbci_engine.protocol import pairing
from cbci_engine.protocol.pairing import Pairing

_CUT_OFF_BYTES = 64_000_000  # ZeroMQ hangs up on a larger frame before it is read
_BAD_HANDSHAKES = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH


@dataclass(eq=False)
class Listener:
    socket: "zmq.Socket[bytes]"
    monitor: "zmq.Socket[bytes]"  # tells of peers that never got as far as a message
    pairing: Pairing | None = None


class Route(NamedTuple):
    listener: Listener
    peer: bytes

    def send(self, payload: bytes) -> None:
        if not self.listener.socket.closed:
            self.listener.socket.send_multipart([self.peer, payload], zmq.NOBLOCK)


class Listeners:
    def __init__(self, members: Sequence[str]) -> None:
        self._members: Sequence[str] = ()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._poller = zmq.Poller()
        self._listeners: dict[zmq.Socket[bytes], Listener] = {}
        self.address: str = self._open(None).socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.problems: dict[str, str] = {}  # member -> why their paired station cannot connect
        self.set_team(members)

    def set_team(self, members: Sequence[str]) -> None:
        for member in set(self._members) - set(members):
            self.problems.pop(member, None)
            if listener := self._listener_of(member):
                self._close_one(listener)
        joining = [member for member in members if member not in self._members]
        self._members = members
        known = pairing.remembered("engine")
        for member in joining:
            if earlier := known.get(member.casefold()):
                try:
                    self._open(Pairing(member, earlier.host, earlier.port, earlier.code))
                except InputError as error:
                    self.problems[member] = f"{error} Pair the station again, or unpair it."

    def arrivals(self, wait_s: float) -> Iterator[tuple[Route, list[bytes]]]:
        """One message from each listener that has any, so that no peer can starve another.

        A handshake that failed comes as a message of no frames.
        """
        for socket, _ in self._poller.poll(math.ceil(wait_s * 1000)):
            if listener := self._listeners.get(socket):
                peer, *frames = socket.recv_multipart()
                yield Route(listener, peer), frames
            elif listener := next(
                (d for d in self._listeners.values() if d.monitor is socket), None
            ):
                socket.recv_multipart()
                yield Route(listener, b""), []

    def place_of(self, member: str) -> str:
        listener = self._listener_of(member)
        return listener.pairing.place if listener and listener.pairing else ""

    def pair(self, member: str, host: str | None) -> Pairing | None:
        """Makes any earlier code void. No `host` only unpairs."""
        if member not in self._members:
            raise InputError(f"{member} is not in this team.")
        if host is not None and host not in (own := pairing.own_addresses()):
            raise InputError(f"{host} is no address of this computer, which has {', '.join(own)}.")
        issued = self._open_on_a_free_port(member, host) if host else None
        for listener in list(self._listeners.values()):
            if (
                listener.pairing
                and listener.pairing.member == member
                and listener.pairing != issued
            ):
                self._close_one(listener)
        self.problems.pop(member, None)
        pairing.remember("engine", member, issued)
        return issued

    def close(self) -> None:
        for listener in list(self._listeners.values()):
            self._close_one(listener)
        self._context.term()  # only this waits for the last messages to leave

    def _listener_of(self, member: str) -> Listener | None:
        listeners = self._listeners.values()
        return next((d for d in listeners if d.pairing and d.pairing.member == member), None)

    def _open_on_a_free_port(self, member: str, host: str) -> Pairing | None:
        taken = {each.port for each in pairing.remembered("engine").values()}
        for tried, port in enumerate(p for p in count(pairing.FIRST_PORT) if p not in taken):
            try:
                return self._open(Pairing.issue(member, host, port)).pairing
            except InputError:
                if tried == 20:
                    raise
        return None

    def _open(self, paired: Pairing | None) -> Listener:
        socket: zmq.Socket[bytes] = self._context.socket(zmq.ROUTER)
        socket.setsockopt(zmq.LINGER, 500)
        socket.setsockopt(zmq.MAXMSGSIZE, _CUT_OFF_BYTES)
        place = paired.place if paired else "127.0.0.1:*"
        if paired:
            paired.secure(socket, "engine")
        try:
            socket.bind(f"tcp://{place}")
        except zmq.ZMQError as error:
            socket.close(0)
            raise InputError(
                f"Cannot listen on {place}: {zmq.strerror(error.errno or 0)}."
            ) from None
        monitor = socket.get_monitor_socket(_BAD_HANDSHAKES, f"inproc://{uuid4()}")
        listener = self._listeners[socket] = Listener(socket, monitor, paired)
        for each in (socket, monitor):
            self._poller.register(each, zmq.POLLIN)
        return listener

    def _close_one(self, listener: Listener) -> None:
        del self._listeners[listener.socket]
        listener.socket.disable_monitor()
        for socket in (listener.monitor, listener.socket):
            self._poller.unregister(socket)
            socket.close()
