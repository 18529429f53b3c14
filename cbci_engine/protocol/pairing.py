"""A short code that lets one member's station, on another computer, reach the engine.

Each pairing has its own port and its own CURVE keys, all derived from the code. So the code proves
each end to the other, and tells its holder nothing about another member's link.
"""

import hashlib
import secrets
import socket
from typing import Any, Literal

import msgspec
import psutil
import zmq
from zmq.utils import z85

from cbci_engine.errors import InputError
from cbci_engine.folders import user_folder, write_whole

FIRST_PORT = 17600  # above LSL's range
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_LOOKALIKES = str.maketrans("OIL", "011", "- \t")
_CODE_LENGTH = 16  # 80 bits
_DEAD_LINK_MS = 3000

Side = Literal["engine", "station"]


class Pairing(msgspec.Struct, frozen=True):
    member: str
    host: str
    port: int
    code: str

    @staticmethod
    def issue(member: str, host: str, port: int) -> "Pairing":
        code = "".join(secrets.choice(_ALPHABET) for _ in range(_CODE_LENGTH))
        return Pairing(member, host, port, code)

    @staticmethod
    def typed(member: str, place: str, code: str) -> "Pairing":
        code = code.strip().upper().translate(_LOOKALIKES)
        if len(code) != _CODE_LENGTH or not set(code) <= set(_ALPHABET):
            raise InputError("A pairing code is four groups of four letters and digits.")
        return Pairing(member, *split_place(place), code)

    @property
    def place(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def key(self) -> str:
        return self._derive("key").hex()

    @property
    def instructions(self) -> str:
        code = "-".join(self.code[at : at + 4] for at in range(0, _CODE_LENGTH, 4))
        return (
            f"On that computer, run:\n\n"
            f'    cbci station "{self.member}" --engine {self.place} --pair\n\n'
            f"and type the code {code}. From then on, leave out --engine and --pair."
        )

    def secure(self, end: "zmq.Socket[bytes]", side: Side) -> None:
        """The engine's public key never travels, so no handshake starts without the code."""
        engine_secret, station_secret = (z85.encode(self._derive(s)) for s in ("engine", "station"))
        options: dict[int, Any] = {zmq.CURVE_SECRETKEY: engine_secret, zmq.CURVE_SERVER: 1}
        if side == "station":
            options = {
                zmq.CURVE_SECRETKEY: station_secret,
                zmq.CURVE_PUBLICKEY: zmq.curve_public(station_secret),
                zmq.CURVE_SERVERKEY: zmq.curve_public(engine_secret),
                zmq.CONNECT_TIMEOUT: 1000,
            }
        # Left alone, TCP would back off for minutes after a cut.
        for option, value in (options | {zmq.TCP_MAXRT: _DEAD_LINK_MS}).items():
            end.setsockopt(option, value)

    def _derive(self, use: str) -> bytes:
        return hashlib.sha256(f"cbci/{use}/{self.code}/{self.member.casefold()}".encode()).digest()


def split_place(place: str) -> tuple[str, int]:
    host, _, port = place.rpartition(":")
    is_host = host.isascii() and host.replace(".", "").replace("-", "").isalnum()
    if not (is_host and host[0].isalnum() and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"{place} is not an address and a port, as in 192.0.2.1:{FIRST_PORT}.")
    return host, int(port)


def own_addresses() -> list[str]:
    """This computer's IPv4 addresses, loopback last."""
    found = [
        each.address
        for addresses in psutil.net_if_addrs().values()
        for each in addresses
        if each.family == socket.AF_INET
    ]
    return sorted(found, key=lambda address: address.startswith("127."))


def remembered(side: Side) -> dict[str, Pairing]:
    """By the member's case-folded name. A damaged file means pairing again."""
    try:
        content = (user_folder("pairings") / f"{side}.json").read_bytes()
        return msgspec.json.decode(content, type=dict[str, Pairing])
    except (FileNotFoundError, msgspec.DecodeError):
        return {}


def remember(side: Side, member: str, pairing: Pairing | None) -> None:
    kept = {name: own for name, own in remembered(side).items() if name != member.casefold()}
    if pairing:
        kept[member.casefold()] = pairing
    write_whole(user_folder("pairings") / f"{side}.json", msgspec.json.encode(kept))
