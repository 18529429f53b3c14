"""A session of 100,000 items at 2.5 looks: its status, its listing, opening it and resuming it.

The log is written by the real router and the real deciding rule, with votes that have no EEG.
Each figure comes from a fresh process.
"""

import io
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
from PIL import Image

from cbci_engine import events
from cbci_engine.folders import user_folder
from cbci_engine.profile import Decision, Images, Member, Profile
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.session.listing import KnownItems, list_work
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.router import Router
from console.client.processes import cbci_command

MEMBERS = [f"Analyst {n}" for n in range(6)]
REASONS = ("track record", "answer given", "rt")
WINDOW = """
import os, sys, time
from pathlib import Path
os.environ["QT_QPA_PLATFORM"] = "offscreen"
from PyQt6.QtWidgets import QApplication
from console.window import MainWindow
app, session = QApplication([]), Path(sys.argv[1])
start = time.perf_counter()
window = MainWindow()
window.show()
def until(done):
    while not done():
        app.processEvents()
        time.sleep(0.01)
    print(time.perf_counter() - start, flush=True)
"""
LISTING = "window.go(window.review); until(lambda: window.review.sessions.records)"
OPENING = (
    "window.go(window.review); window.review.open(session); until(lambda: window.review.saved)"
)
RESUMING = """
window.start.continue_session(session)
until(lambda: window.live.status and window.live.status.items_left is not None)
window.shut_down()
"""


def write_session(items, rng):
    (images := user_folder("images")).mkdir(exist_ok=True)
    Image.radial_gradient("L").resize((32, 32)).save(png := io.BytesIO(), "png")
    for number in range(items):
        (images / f"{number}.png").write_bytes(png.getvalue())
    team = tuple(Member(name=name) for name in MEMBERS)
    profile = Profile(images=Images(folder=str(images)), decision=Decision(looks=2.5), members=team)
    session = Session.create(user_folder("sessions") / "long", profile)
    for event in list_work(profile, 0, KnownItems.of(session.state)).as_events():
        session.log(event)
    router, rule = Router(session.state.ledger, session.log, profile.decision, MEMBERS), Team({})
    while looks := list(filter(None, map(router.assign, MEMBERS))):
        for look in looks:
            take_look(session, look, rule, rng)
            router.release(look)
    session.close()
    return session.folder


def take_look(session, look, rule, rng):
    trial, member = len(session.state.trials) + 1, look.member
    place = session.state.ledger[look.item].place
    session.log(events.TrialStarted(trial, look.item, "triage", None, place=place, analyst=member))
    onset_t, rt_s, weight = trial / 3, rng.lognormal(0, 0.4), rng.gamma(4, 0.3)
    answer = "yes" if rng.random() < 0.3 else "no"
    session.log(events.StimulusShown(trial, member, onset_t))
    session.log(events.VoteCast(trial, member, answer, onset_t, onset_t + rt_s))
    session.log(events.StimulusEnded(trial, member, rt_s, True))
    reasons = dict(zip(REASONS, rng.normal(size=3).round(3).tolist(), strict=True))
    vote = events.WeightedVote(member, answer, rt_s, rng.random(), weight, reasons=reasons)
    votes = [*session.state.trials[trial].earlier, vote]
    for is_final in (False, True):
        session.log(rule.decide(trial, votes, is_final))


def measure(name, command, says_its_time=True):
    """The time, and the most memory of the process and of each that it starts."""
    start, most = time.perf_counter(), {}
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        root = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in (root, *root.children()):
                    most[each.pid] = max(most.get(each.pid, 0), each.memory_info().rss)
            time.sleep(0.1)
        took_s = float(process.stdout.read()) if says_its_time else time.perf_counter() - start
    sizes = " and ".join(f"{size / 1e6:.0f}" for size in most.values())
    print(f"{name}: {took_s:.1f} s, {sizes} MB", flush=True)


def run(items=100_000):
    measure_all(write_session(items, np.random.default_rng(0)))


def measure_all(session):
    print(f"The log has {(session / 'events.jsonl').stat().st_size / 1e6:.0f} MB")
    measure("cbci status", cbci_command("status", session), says_its_time=False)
    for name, steps in {
        "The console, until Review lists it": LISTING,
        "The console, until Review has opened it": OPENING,
        "The console and the engine, until it can go on": RESUMING,
    }.items():
        measure(name, [sys.executable, "-c", WINDOW + steps, session])
