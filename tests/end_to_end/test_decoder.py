import msgspec
import pytest

from cbci_engine.protocol import link, messages
from cbci_engine.service.server import Server

GOOD = [
    messages.Seated(True, 3, 60.0, "é", 1.0),
    messages.Answered(1, "yes", 2.0, 50.0),
    messages.Flashed(1, (1.0, 2.0), (False, True), "frame swap"),
    messages.Override(1, "no", "why"),
    messages.ChooseTeam(("A",)),
]


@pytest.mark.parametrize("role", ["console", "station"])
def test_any_damaged_message_is_either_well_typed_or_counted(role, rng, tmp_path):
    board = Server(tmp_path, ["A"])
    key = board.ticket.console_key if role == "console" else board.ticket.station_keys["A"]
    sender = link.Link(board.ticket.address, key, messages.Cue)
    deep = b"\x82\xa4type\xa6Seated\xa1x" + b"\x91" * 50_000 + b"\x00"
    payloads = [deep, msgspec.msgpack.encode(messages.Answered(1, "yes", float("nan")))]
    for _ in range(3000):
        damaged = bytearray(msgspec.msgpack.encode(GOOD[rng.integers(len(GOOD))]))
        for at in rng.integers(len(damaged), size=rng.integers(3)):
            damaged[at : at + rng.integers(3)] = rng.bytes(rng.integers(3))
        payloads.append(bytes(damaged))
    taken = []
    for payload in payloads:
        sender._socket.send_multipart([key.encode(), payload])
        taken += [message for _, message in board.receive(30)]
    sender.close()
    board.close()
    assert len(taken) + board.dropped == len(payloads)
    assert min(len(taken), board.dropped) > 300
    allowed = messages.Command if role == "console" else messages.Report
    assert all(isinstance(message, allowed) and "nan" not in repr(message) for message in taken)
