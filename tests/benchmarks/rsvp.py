"""Rapid presentation on simulated viewers: AUCs beside the papers', and training time."""

import time

import numpy as np
from msgspec.structs import replace

from cbci_engine.profile import Rsvp
from cbci_engine.rsvp.calibration import calibrate_viewers
from cbci_engine.simulation.calibration import synthesise_bursts
from cbci_engine.simulation.members import simulated_member
from cbci_engine.storage.profiles import find_profile, load_profile


def run(people=6):
    members = tuple(simulated_member(f"M{n}", str(n)) for n in range(people))
    profile = replace(load_profile(find_profile("rsvp")), members=members)
    flashes = synthesise_bursts(profile, 0, 24, 100)
    for detector in ("svm-e28", "ensemble"):
        start = time.perf_counter()
        trained = calibrate_viewers(
            flashes, replace(profile, rsvp=Rsvp(detector=detector)), {}, True
        )
        seconds = (time.perf_counter() - start) / people
        reports = [each.report for each in trained.viewers.values()]
        found, side, r = np.median([(r.auc, r.side_auc, r.position_r) for r in reports], axis=0)
        print(
            f"{detector}, simulated, 6 Hz, median of {people}: detection {found:.2f}, "
            f"side {side:.2f}, position r {r:.2f}; {seconds:.1f} s a member for 2,400 images"
        )
