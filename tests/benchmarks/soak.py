"""Kills streams, stations, the console and the engine at seeded moments, and audits the log."""

import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.profile import Decision, Profile
from cbci_engine.protocol import messages
from cbci_engine.simulation.calibration import store_simulated_models
from cbci_engine.simulation.members import simulated_member
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.session.folder import read_session_log
from console.client.processes import cbci_command
from tests.support.devices import unique
from tests.support.operating import QUICK, Lab, cbci


def soak(lab, faults, rng, decision):
    hosts = {name: unique(name) for name in "ABC"[: 2 + Profile(decision=decision).is_queue]}
    members = tuple(simulated_member(name, f"{host}-1") for name, host in hosts.items())
    profile = Profile(
        task=replace(QUICK, gap_s=0.2, generated_items=5000), members=members, decision=decision
    )
    store_simulated_models(profile, 0, ModelRepository(), trials=60)
    operator = lab.engine(profile)
    session, acknowledged, running = operator.folder, {}, {}
    commands = {"console": cbci_command("run", "--resume", session)}
    for name, host in hosts.items():
        streams = ("simulate", "--members", 1, "--host", host, "--no-stations")
        commands[f"streams {name}"] = cbci_command(*streams)
        station = ("-m", "tests.benchmarks._hosts", "station", name, session)
        commands[f"station {name}"] = [sys.executable, *station]

    def kill(name):
        if process := running.pop(name, None):
            process.kill()
            process.wait()

    def carry_on(seconds):
        for name in commands.keys() - running.keys():
            running[name] = subprocess.Popen(commands[name], stderr=subprocess.DEVNULL)
        operator.until(lambda: operator.status.run or not operator.status.blockers["triage"])
        if not operator.status.run:
            operator.link.send(messages.StartTriage())
        operator.idle(seconds)
        for seq, event in enumerate(operator.events):
            assert acknowledged.setdefault(seq, event) == event, "the log was rewritten"

    lab.callback(lambda: [kill(name) for name in commands])
    others = [name for name in commands if name != "console"]
    victims = rng.choices(["engine", "console", *others], [2, 2, *[1] * len(others)], k=faults)
    for victim in victims:
        carry_on(rng.uniform(0.1, 3))
        kill("console" if victim == "engine" else victim)  # it would start an engine of its own
        if victim == "engine":
            operator.process.kill()
            operator.process.wait()
            operator = lab.resume(session)
    carry_on(5)
    operator.end()

    logged = [entry.event for entry in read_session_log(session).entries]
    lost = sum(seq >= len(logged) or logged[seq] != event for seq, event in acknowledged.items())
    votes = sum(isinstance(event, events.VoteCast) for event in acknowledged.values())
    finals = sum(isinstance(e, events.Decided) and e.final for e in acknowledged.values())
    print(f"{faults} kills: {dict(Counter(victim.split()[0] for victim in victims))}")
    print(f"Acknowledged {votes} votes and {finals} decisions; {lost} entries lost")
    if Profile(decision=decision).is_queue:
        seen = Counter((e.analyst, e.item) for e in logged if isinstance(e, events.TrialStarted))
        print(f"Images given to the same member twice: {sum(n > 1 for n in seen.values())}")
    verified = cbci("verify", session)
    print(f"cbci verify exits {verified.returncode}: {verified.stdout}{verified.stderr}")
    if lost or verified.returncode:  # the same seed seldom meets the same race again
        kept = shutil.copytree(session, tempfile.mkdtemp(prefix="cbci-soak-"), dirs_exist_ok=True)
        print(f"The session is kept in {kept}")


def run(faults=60):
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    for name, decision in (("Lock-step", Decision()), ("The queue", Decision(looks=2))):
        print(name)
        with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
            soak(lab, faults, random.Random(0), decision)
