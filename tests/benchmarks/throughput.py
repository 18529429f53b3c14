"""Images a minute for six simulated analysts, in lock-step and in a queue, at the same timings."""

from datetime import datetime

from cbci_engine import events
from cbci_engine.storage.session.folder import read_session_log
from tests.benchmarks._load import lost_samples, simulated_team


def items_a_minute(looks, items):
    with simulated_team(6, "queue", decision={"looks": looks}) as (lab, profile):
        operator = lab.engine(profile)
        operator.until(lambda: all(member.has_model for member in operator.status.members))
        operator.start("triage", items)
        while operator.state.run:
            operator.tick()
        lost = lost_samples(operator)
        operator.end()
        entries = read_session_log(operator.folder).entries
    of_trials = [e for e in entries if isinstance(e.event, events.TrialStarted | events.Decided)]
    first, last = (datetime.fromisoformat(of_trials[at].utc) for at in (0, -1))
    rate = 60 * items / (last - first).total_seconds()
    print(f"  {looks or 'all'} looks: {rate:.1f} images a minute, {lost} samples lost", flush=True)
    return rate


def run():
    print(f"Simulated: {items_a_minute(2.5, 160) / items_a_minute(None, 50):.2f} times as many")
