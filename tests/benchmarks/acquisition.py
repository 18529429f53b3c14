"""The engine's CPU while it acquires, filters, checks contact and records, beside two baselines."""

import subprocess
import sys
import time

from cbci_engine import link, messages
from tests.benchmarks._load import await_streams, core_share, lost_samples, simulated_team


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
    operator = lab.engine(profile)
    await_streams(operator)
    operator.link.send(messages.StartRecording())
    operator.idle(3)
    watched = core_share(operator.process.pid, operator.idle, 10)
    operator.link.close()
    operator.link = link.ConsoleLink(operator.ticket, wants_displays=False)
    operator.idle(1)
    alone = core_share(operator.process.pid, operator.idle, 10)
    lost = lost_samples(operator)
    operator.end()
    return alone, watched, lost


def run():
    for count in (10, 1, 32):
        with simulated_team(count, calibrated=False) as (lab, profile):
            alone, watched, lost = engine(lab, profile)
            print(
                f"{count} members: engine {alone:.1%} of a core, {watched:.1%} while it feeds a "
                f"console's displays; {lost} samples lost",
                flush=True,
            )
            for name in ("bare", "mne-lsl") if count == 10 else ():
                share = baseline(name, profile)
                print(f"  {name}: {share:.1%}; the engine takes {alone / share:.2f} times that")
