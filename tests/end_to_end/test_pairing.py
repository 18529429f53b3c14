"""Stations that join as from another computer. `bench network` repeats this across real hosts."""

import os
import re
import socket
import subprocess
import tempfile
from pathlib import Path

import msgspec
import psutil
import pytest
import zmq

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.profile import Decision, Member, Profile
from cbci_engine.protocol import messages, pairing
from cbci_engine.protocol.remote import ClockMatch, RemoteLink
from console.client.processes import cbci_command
from tests.support.operating import QUICK, ScriptedStation, cbci, scripted_rt_s, store_models

TEAM = Profile(task=QUICK, members=(Member(name="A"), Member(name="B")))


def paired(member):
    said = cbci("pair", member, "127.0.0.1").stdout
    place, code = re.search(r"--engine (\S+).*code ([\w-]+)", said, re.DOTALL).groups()
    return pairing.Pairing.typed(member, place, code.lower())


def paired_beforehand(member):
    with socket.create_server(("127.0.0.1", 0)) as probe:  # other tests would take a usual port
        own = pairing.Pairing.issue(member, *probe.getsockname())
    pairing.remember("engine", member, own)
    return own


def listening(operator):
    sockets = psutil.Process(operator.process.pid).net_connections("tcp")
    return [each.laddr for each in sockets if each.status == psutil.CONN_LISTEN]


def test_a_shifted_clock_changes_no_time_and_pairing_outlives_the_engine(lab):
    def shifted():
        return clock() + 4321.0

    own = paired_beforehand("A")
    store_models(TEAM)
    operator = lab.engine(TEAM)
    station = ScriptedStation(RemoteLink(own, shifted), lambda trial: "yes", shifted)
    operator.stations["A"], before_t = station, clock()
    operator.start("triage", limit=2)
    operator.finish_run()
    votes = operator.logged(events.VoteCast)
    assert [vote.rt_s for vote in votes] == pytest.approx([*map(scripted_rt_s, (1, 2))], abs=1e-6)
    assert all(before_t < vote.onset_t < clock() for vote in votes)

    operator.process.kill()
    operator.process.wait()
    again = lab.resume(operator.folder)
    again.stations = operator.stations
    again.until(lambda: again.status.members[0].seated)


def test_a_station_on_another_clock_works_in_a_queue_and_takes_back_a_slip(lab):
    def shifted():
        return clock() - 4321.0

    def answer(trial):
        count, now = len(station.shown), shifted()
        reports = {
            1: [messages.Answered(trial, "yes", now), messages.TakenBack(trial, now + 0.1)],
            2: [messages.Answered(trial, "yes", now, taken_back_t=now + 0.1)],
            3: [messages.CannotJudge(trial, now)],
        }
        for report in reports[count]:
            station.link.send(report)

    own, before_t = paired_beforehand("A"), clock()
    task = msgspec.structs.replace(QUICK, take_back_s=3)
    operator = lab.engine(Profile(task=task, members=TEAM.members[:1], decision=Decision(looks=1)))
    station = operator.stations["A"] = ScriptedStation(RemoteLink(own, shifted), answer, shifted)
    operator.start("triage", limit=3)
    operator.finish_run()
    decided = sorted((each.trial, each.decision) for each in operator.finals)
    assert [decision for _, decision in decided] == ["no", "no", "undecided"]
    timed = operator.logged(events.VoteCorrected | events.Abstained)
    assert [before_t < each.at_t < clock() for each in timed] == [True] * 3


def test_a_code_opens_one_seat_and_nothing_else(lab):
    operator = lab.engine(TEAM)
    assert [address.ip for address in listening(operator)] == ["127.0.0.1"]
    own, other = paired("A"), paired("B")
    shutdown, seated = map(msgspec.msgpack.encode, (messages.Shutdown(), messages.Seated()))
    refused = [
        [own.key.encode(), shutdown],
        [operator.ticket.console_key.encode(), shutdown],
        [other.key.encode(), seated],
        [own.key.encode(), msgspec.msgpack.encode({"type": "Seated", "pad": "x" * 70_000})],
        [own.key.encode(), bytes(5_000_000)],
    ]
    with zmq.Context.instance().socket(zmq.DEALER) as peer:
        own.secure(peer, "station")
        peer.connect(f"tcp://{own.place}")
        for frames in [*refused, [own.key.encode(), seated]]:
            peer.send_multipart(frames)
        operator.until(lambda: operator.status.members[0].seated)
    assert operator.status.dropped_messages == len(refused)
    assert not operator.status.members[1].seated

    wrong = RemoteLink(msgspec.structs.replace(other, port=own.port), clock)
    lab.callback(wrong.close)
    operator.until(lambda: operator.status.dropped_messages > len(refused))
    assert not wrong.is_answered(0.5)

    assert "unpaired" in cbci("pair", "A", "--undo").stdout
    operator.until(lambda: own.port not in [address.port for address in listening(operator)])
    assert list(pairing.remembered("engine")) == ["b"]


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="changing user needs root")
def test_another_account_cannot_read_the_keys(lab, monkeypatch):
    with tempfile.TemporaryDirectory() as shared:
        Path(shared).chmod(0o755)
        (open_to_all := Path(shared, "note")).write_text("readable")
        open_to_all.chmod(0o644)
        monkeypatch.setenv("CBCI_HOME", shared)
        paired_beforehand("A")
        operator = lab.engine(TEAM)
        files = [open_to_all, operator.ticket.path, Path(shared, "pairings", "engine.json")]
        assert all(file.is_file() for file in files)
        read = [subprocess.run(["cat", file], user=65534, capture_output=True) for file in files]
        operator.end()
    assert [each.stdout for each in read] == [b"readable", b"", b""]


def test_the_station_command_keeps_only_a_code_that_works(lab):
    operator = lab.engine(TEAM)
    own = paired("A")
    command = cbci_command("station", "A", "--engine", own.place, "--pair", "--windowed")
    mistyped = subprocess.run(command, input="ABC\n", capture_output=True, text=True)
    assert "four groups" in mistyped.stderr
    assert not pairing.remembered("station")
    station = lab.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, text=True))
    lab.callback(station.kill)
    print(own.code, file=station.stdin, flush=True)
    operator.until(lambda: operator.status.members[0].seated)
    operator.end()
    assert station.wait(60) == 0
    assert pairing.remembered("station") == {"a": own}


def test_the_fastest_echo_sets_the_clock_until_it_jumps():
    match = ClockMatch()
    for sent_t, out_s, back_s in [(0, 0.09, 0.01), (1, 0.002, 0.002), (2, 0.01, 0.3)]:
        match.add_round_trip(sent_t, sent_t + out_s + 50, sent_t + out_s + back_s)
    assert match.offset_s == pytest.approx(50)
    match.add_round_trip(3, 3.01 - 7, 3.02)
    assert match.offset_s == pytest.approx(-7)


def test_heartbeats_from_before_the_engine_started_never_reach_it(lab):
    own = paired_beforehand("A")
    station = RemoteLink(own, clock)
    station.send(messages.Seated(simulated=True))
    operator = lab.engine(TEAM)
    operator.stations["A"] = ScriptedStation(station, lambda trial: None)
    operator.until(lambda: operator.status.members[0].seated)
    assert not operator.state.simulated
