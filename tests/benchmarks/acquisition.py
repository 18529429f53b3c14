"""The engine's CPU while it acquires, filters, checks contact and records, beside two baselines."""

import statistics
import subprocess
import sys
import time
from collections import defaultdict

from cbci_engine.protocol import link, messages
from tests.benchmarks._load import await_streams, core_share, lost_samples, simulated_team

STATES = {
    "engine alone": (False, False),
    "with a console": (True, False),
    "with its Contact page open": (True, True),
}


def baseline(name, profile):
    hosts = [member.eeg.host for member in profile.members]
    command = [sys.executable, "-W", "ignore", "-m", "tests.benchmarks._baselines", name, *hosts]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            while process.stdout.readline().strip():
                pass
            time.sleep(2)
            if process.poll() is not None:
                sys.exit(f"The baseline {name} failed.")
            return core_share(process.pid, seconds=10)
        finally:
            process.kill()


def engine(lab, profile):
    """Its share of a core in each state, and the samples lost."""
    operator, shares = lab.engine(profile), {}
    await_streams(operator)
    operator.link.send(messages.StartRecording())
    for state, (wants_displays, watches_contact) in STATES.items():
        operator.link.close()
        operator.link = link.ConsoleLink(operator.ticket, wants_displays)
        operator.link.watches_contact = watches_contact
        operator.idle(2)
        operator.updates.clear()
        shares[state] = core_share(operator.process.pid, operator.idle, 10)
    checks = len(operator.received(messages.Contacts)) / len(profile.members) / 10
    print(f"  each head map is refreshed {checks:.1f} times a second")
    lost = lost_samples(operator)
    operator.end()
    return shares, lost


def run(rounds=3):
    for count in (10, 1, 32):
        shares, lost = defaultdict(list), 0
        with simulated_team(count, calibrated=False) as (lab, profile):
            for _ in range(rounds if count == 10 else 1):  # in turns, as a machine's speed wanders
                own, own_lost = engine(lab, profile)
                lost += own_lost
                own |= {
                    name: baseline(name, profile) for name in ("bare", "mne-lsl") * (count == 10)
                }
                for name, share in own.items():
                    shares[name].append(share)
        print(f"{count} members, {lost} samples lost")
        for name, own in shares.items():
            ratio = f": {sum(own) / sum(shares['bare']):.2f} times bare" if count == 10 else ""
            print(f"  {name}, {statistics.mean(own):.1%} of a core{ratio}", flush=True)
