"""The load of every live benchmark: simulated members with 73 channels at 2048 Hz, and gaze."""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
from msgspec.structs import replace

from cbci_engine.simulation.calibration import store_simulated_models
from cbci_engine.simulation.members import simulated_member
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.profiles import find_profile, load_profile
from tests.support.devices import unique
from tests.support.operating import Lab


@contextmanager
def simulated_team(count=10, name="bars", calibrated=True, simulate=None, **sections):
    """Yields a lab with the simulator running, and the team's profile."""
    host, profile = unique("load"), load_profile(find_profile(name))
    members = tuple(simulated_member(f"Sim {n}", f"{host}-{n}") for n in range(1, count + 1))
    changed = {key: replace(getattr(profile, key), **own) for key, own in sections.items()}
    profile = replace(profile, members=members, **changed)
    if calibrated:
        store_simulated_models(profile, 0, ModelRepository())
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        (simulate or Lab.spawn)(lab, "simulate", "--members", count, "--host", host)
        yield lab, profile


def core_share(pid, spend=time.sleep, seconds=15):
    process, start = psutil.Process(pid), time.monotonic()
    before = sum(process.cpu_times()[:2])
    spend(seconds)
    return (sum(process.cpu_times()[:2]) - before) / (time.monotonic() - start)


def await_streams(operator):
    members = operator.until(lambda: operator.status.members)
    operator.until(
        lambda: (
            sum(s.state == "live" for m in operator.status.members for s in m.streams)
            == 2 * len(members)
        )
    )


def lost_samples(operator):
    return sum(s.lost_samples for m in operator.status.members for s in m.streams)
