"""An engine on one host, and an amplifier and station on another whose clock is 5000 s ahead.

Both hosts are network namespaces, joined only to each other. Needs Linux, with iproute2, nftables,
vde-switch and vde-wirefilter.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyxdf
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.profile import Decision, Member, Network, Profile, Source, Storage
from cbci_engine.simulation.calibration import store_simulated_models
from cbci_engine.simulation.members import simulated_member
from cbci_engine.storage.models.repository import ModelRepository
from tests.support.operating import QUICK, Lab, cbci, scripted_rt_s

ENGINE, BOOTH, SHIFT_S = "192.0.2.1", "192.0.2.2", 5000
CASES = {  # the link's faults, and the looks of a queue
    "clean": ("", ""),
    "10±3 ms each way": ("-d 10+3", ""),
    "10±3 ms and 0.2% loss": ("-d 10+3 -l 0.2", ""),
    "the same, in a queue": ("-d 10+3 -l 0.2", "1.5"),
}
CUT = """table inet cut {
    chain in { type filter hook input priority 0; iifname near drop; }
    chain out { type filter hook output priority 0; oifname near drop; }
}"""


def sh(command):
    subprocess.run(command.split(), check=True)


def start(lab, command, **options):
    lab.callback((process := subprocess.Popen(command, **options)).kill)
    return process


def wire_a_booth(lab, folder, faults):
    """Returns the prefix that runs a command on the booth's host."""
    quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    host = start(lab, ["unshare", "--net", "sleep", "600"])
    for tap in ("near", "far"):
        sh(f"ip tuntap add {tap} mode tap")
    start(lab, f"vde_switch --hub --tap near --sock {folder}/hub".split(), **quiet)
    time.sleep(0.5)
    start(lab, f"wirefilter -v {folder}/hub:tap://far {faults}".split(), **quiet)
    time.sleep(0.5)
    there = f"nsenter --net --target {host.pid}"
    sh(f"ip link set far netns {host.pid}")
    for prefix, tap, address in (("", "near", ENGINE), (there, "far", BOOTH)):
        sh(f"{prefix} ip address add {address}/30 dev {tap}")
        sh(f"{prefix} ip link set {tap} up multicast off")
        sh(f"{prefix} ip link set lo up")
    return f"{there} unshare --time --monotonic {SHIFT_S}".split()


def far_votes(operator, decisions):
    """Each once: a queue's decision repeats the item's earlier votes."""
    own = (each for each in decisions if "Far" in operator.state.trials[each.trial].votes)
    return [vote for decided in own for vote in decided.votes if vote.member == "Far"]


def cut_the_link(operator, seconds=10):
    before = len(operator.finals)
    subprocess.run(["nft", "-f", "-"], input=CUT, text=True, check=True)
    operator.idle(seconds)
    sh("nft delete table inet cut")
    during, mended_t = len(operator.finals), clock()
    operator.until(
        lambda: any(
            "eeg" not in v.missing for v in far_votes(operator, operator.finals[during + 1 :])
        )
    )
    return (
        f"{during - before} decisions in a {seconds} s cut; EEG back {clock() - mended_t:.0f} s on"
    )


def measure(lab, folder, faults, looks):
    there, origin_t = wire_a_booth(lab, folder, faults), clock()
    profile = Profile(
        task=replace(QUICK, gap_s=0.5, generated_items=500),
        members=(simulated_member("Far", "booth"), Member(name="Near")),
        decision=Decision(looks=float(looks) if looks else None),
        network=Network(peers=(BOOTH,)),
        storage=Storage(also_record=(Source("Clock"),)),
    )
    store_simulated_models(profile, 0, ModelRepository(), trials=60)
    operator = lab.engine(profile)
    operator.seat("Near")
    cbci("pair", "Far", ENGINE)
    command = [sys.executable, "-m", "tests.benchmarks._hosts", "booth", "Far", origin_t + SHIFT_S]
    booth = start(lab, [*there, *map(str, command)], stdout=subprocess.PIPE, text=True)
    operator.until(lambda: operator.status.members[0].seated)
    operator.start("triage")
    operator.until(lambda: len(far_votes(operator, operator.finals)) >= 30)
    with_eeg = sum("eeg" not in vote.missing for vote in far_votes(operator, operator.finals)[:30])
    cut = cut_the_link(operator)
    operator.end()
    if looks:
        trials = (
            operator.state.trials[each.trial] for each in operator.logged(events.TrialStarted)
        )
        seen = [(member, each.started.item) for each in trials for member in each.shown]
        cut += f"; {len(seen) - len(set(seen))} images shown to someone twice"

    true_t = {int(line.split()[0]): float(line.split()[1]) + origin_t for line in booth.stdout}
    votes = [vote for vote in operator.logged(events.VoteCast) if vote.member == "Far"]
    onset_ms = 1000 * np.abs([vote.onset_t - true_t[vote.trial] for vote in votes]).max()
    rt_ms = 1000 * max(abs(vote.rt_s - scripted_rt_s(vote.trial)) for vote in votes)
    raw = {"synchronize_clocks": False, "dejitter_timestamps": False}
    streams = pyxdf.load_xdf(next(operator.folder.glob("*.xdf")), [{"name": "Clock"}], **raw)[0]
    errors = [s["time_stamps"] - origin_t - s["time_series"][:, 0] for s in streams]
    print(
        f"worst error: RT {rt_ms:.3f} ms, onset {onset_ms:.1f} ms, sample stamps "
        f"{1000 * np.abs(np.concatenate(errors)).max():.1f} ms; epochs in {with_eeg} of 30; {cut}"
    )


def run():
    if absent := [t for t in ("unshare", "ip", "nft", "wirefilter") if not shutil.which(t)]:
        print(f"Not run: needs {', '.join(absent)}.")
        return
    for name, case in CASES.items():
        print(f"{name}: ", end="", flush=True)
        inside = [sys.executable, "-m", "tests.benchmarks.network", *case]
        subprocess.run(["unshare", "--map-root-user", "--net", *inside], check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Lab(Path(scratch)) as own_lab:
        measure(own_lab, scratch, *sys.argv[1:])
