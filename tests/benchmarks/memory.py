"""The engine's memory through thirty minutes of triage by ten members. Writes about 11 GB."""

import time

import psutil

from tests.benchmarks._load import lost_samples, simulated_team


def run(minutes=30):
    with simulated_team(task={"generated_items": 2000}) as (lab, profile):
        operator = lab.engine(profile)
        operator.until(lambda: all(member.has_model for member in operator.status.members))
        operator.start("triage")
        start, engine = time.monotonic(), psutil.Process(operator.process.pid)
        for minute in range(1, minutes + 1):
            while time.monotonic() < start + 60 * minute:
                operator.tick()
                operator.updates.clear()
            if minute in (1, 2) or minute % 5 == 0:
                print(
                    f"minute {minute}: {engine.memory_info().rss / 1e6:.0f} MB, "
                    f"{len(operator.finals)} decisions, {lost_samples(operator)} samples lost",
                    flush=True,
                )
