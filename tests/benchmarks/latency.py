"""From the arrival of the last needed sample to the result at a console's end of the link.

An inlet of the benchmark's own, on each member's streams, notes when that sample arrives.
"""

import threading
from bisect import bisect_left

import numpy as np

from cbci_engine import events, messages
from cbci_engine.acquisition import lsl
from cbci_engine.signals import epochs, gaze
from tests.benchmarks._load import simulated_team

SIGNALS = {
    "eeg": (epochs.STIMULUS.stop_s, epochs.RESPONSE.stop_s),
    "gaze": (gaze.STIMULUS_STOP_S, gaze.RESPONSE_STOP_S),
}


class Arrivals:
    def __init__(self, source):
        wanted = f"name='{source.stream}' and source_id='{source.host}'"
        self._inlet = lsl.pylsl.StreamInlet(lsl.pylsl.resolve_bypred(wanted, timeout=30)[0])
        self._stamps, self._arrived = [], []

    def poll(self):
        times = self._inlet.pull_chunk(max_samples=256, as_numpy=True)[1]
        if len(times):
            self._stamps.append(times[-1])
            self._arrived.append(lsl.clock())

    def of(self, stamp_t):
        return self._arrived[bisect_left(self._stamps, stamp_t)]


def watch(lab, profile):
    arrivals = {(m.name, s): Arrivals(getattr(m, s)) for m in profile.members for s in SIGNALS}
    stop = threading.Event()

    def poll():
        while not stop.wait(0.002):
            for each in arrivals.values():
                each.poll()

    (thread := threading.Thread(target=poll)).start()
    lab.callback(thread.join)
    lab.callback(stop.set)
    return arrivals


def heard_times(operator, is_done):
    """Runs until done. Returns each event with the time at which it came."""
    heard = []

    def note():
        heard.extend((event, lsl.clock()) for event in operator.events[len(heard) :])
        return is_done()

    while not note():
        operator.tick()
    operator.idle(0.2)
    return heard


def kept_stamps(operator, member):
    """Epochs are cut from one EEG sample in sixteen. The traces say which."""
    traces = [t for t in operator.received(messages.Traces) if t.member == member]
    return np.frombuffer(b"".join(each.times for each in traces if each.signal == "eeg"))


def decisions(trials=40):
    with simulated_team() as (lab, profile):
        operator, arrivals = lab.engine(profile), watch(lab, profile)
        operator.until(lambda: all(member.has_model for member in operator.status.members))
        operator.start("triage", trials)
        heard = heard_times(operator, lambda: operator.ledger.run is None)
        kept_t = {member: kept_stamps(operator, member) for member in profile.member_names}

        def arrival_t(vote, signal):
            stimulus_s, response_s = SIGNALS[signal]
            due_t = max(vote.onset_t + stimulus_s, vote.answer_t + response_s) + epochs.MARGIN_S
            if signal == "eeg":
                due_t = kept_t[vote.member][np.argmax(kept_t[vote.member] >= due_t)] - 1e-6
            return arrivals[vote.member, signal].of(due_t)

        delays_ms = []
        for event, heard_t in heard:
            if isinstance(event, events.Decided) and event.final:
                votes = operator.ledger.trials[event.trial].votes.values()
                if len(votes) == len(profile.members):  # or else the deadline was waited for
                    needed_t = max(arrival_t(vote, signal) for vote in votes for signal in SIGNALS)
                    delays_ms.append(1000 * (heard_t - needed_t))
        median, high = np.percentile(delays_ms, [50, 95])
        print(f"{len(delays_ms)} decisions: median {median:.1f} ms, 95th percentile {high:.1f} ms")


def gallery():
    with simulated_team(name="rsvp", rsvp={"rate_hz": 15.0, "max_looks": 1}) as (lab, profile):
        operator = lab.engine(profile)
        operator.until(lambda: all(member.has_model for member in operator.status.members))
        operator.start("screening", 300)
        last_t, delays_s = {}, []
        for event, heard_t in heard_times(operator, lambda: operator.ledger.run is None):
            if isinstance(event, events.BurstShown):
                last_t[event.burst] = max(last_t.get(event.burst, 0), *event.onsets_t)
            elif isinstance(event, events.BurstClosed):
                delays_s.append(heard_t - last_t[event.burst] - epochs.FLASH.stop_s)
        print(f"Bursts at 15 Hz are final {np.round(delays_s, 2)} s after the last epoch's end")


def run():
    decisions()
    gallery()
