"""From the last needed sample leaving its amplifier, to the result on a real console."""

import json
import subprocess
import sys
import tempfile
from bisect import bisect_left
from collections import defaultdict
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QEvent, QObject, QTimer

from cbci_engine import events
from cbci_engine.acquisition import lsl
from cbci_engine.protocol import messages
from cbci_engine.signals import epochs, gaze
from cbci_engine.storage import xdf
from cbci_engine.storage.session.folder import read_session_log
from tests.benchmarks._console import application, console_of, spin
from tests.benchmarks._load import simulated_team

SIGNALS = {
    "eeg": (epochs.STIMULUS.stop_s, epochs.RESPONSE.stop_s),
    "gaze": (gaze.STIMULUS_STOP_S, gaze.RESPONSE_STOP_S),
}


class Onlooker(QObject):
    """Notes when each final decision has been painted and handed to the window system."""

    def __init__(self, window):
        super().__init__()
        self._window, self.shown_t = window, {}
        self.kept_t = defaultdict(set)  # epochs are cut from one EEG sample in sixteen
        self._painting = None
        window.live.logged.connect(self._painted)  # after the page's own connection
        window.triage.decision.installEventFilter(self)

    def eventFilter(self, view, event):
        if event.type() == QEvent.Type.Paint and view.record and view.record.final:
            self._painting = view.record.started.trial
            QTimer.singleShot(0, self._painted)
        return False

    def note_stamps(self):
        for (member, signal), own in self._window.live.signals.items():
            if signal == "eeg":
                self.kept_t[member].update(own.history.times[-1000:].tolist())

    def _painted(self, *_):
        self.shown_t.setdefault(self._painting, lsl.clock())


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


def watch_triage(trials, departures):
    def simulate(lab, *arguments):
        command = [sys.executable, "-m", "tests.benchmarks._timed_simulator", departures]
        process = lab.enter_context(subprocess.Popen([*command, *map(str, arguments)]))
        lab.callback(process.terminate)

    with simulated_team(simulate=simulate) as (lab, profile):
        operator = lab.engine(profile)
        operator.until(lambda: all(m.has_model and m.seated for m in operator.status.members))
        with console_of(operator) as window:
            onlooker = Onlooker(window)
            window.go(window.triage)
            window.live.send(messages.StartTriage(trials))
            for _ in range(trials):  # a trial takes about 3 s
                spin(5)
                onlooker.note_stamps()
                if not window.live.state.run:
                    break
            spin(1)
            onlooker.note_stamps()
            state = window.live.state
        logged = [entry.event for entry in read_session_log(operator.folder).entries]
        recorded = {
            e.member: recorded_times(operator.folder, e)
            for e in logged
            if isinstance(e, events.StreamRecorded) and e.signal == "eeg"
        }
        return profile, state, onlooker, recorded


def recorded_times(folder, stream):
    """The clock's time of every sample, and the first samples by which to find their chunks."""
    chunks = xdf.read_own_stream(folder / stream.file, stream.stream_id)[1]
    first_t, first = next(chunks)
    return np.concatenate([first_t, *(times.copy() for times, _ in chunks)]), first[:, 1:5].tolist()


def on_the_clock(chunks, times, first):
    """The EEG chunks that were recorded, each with the clock's time in place of its stamp."""
    at = next(at for at, chunk in enumerate(chunks) if chunk[3] in first)
    ends = first.index(chunks[at][3]) + np.cumsum([0, *(chunk[2] for chunk in chunks[at + 1 :])])
    return [
        [times[end], chunk[1]]
        for end, chunk in zip(ends, chunks[at:], strict=True)
        if end < len(times)
    ]


def decisions(trials=100):
    with tempfile.TemporaryDirectory() as folder:
        profile, state, onlooker, recorded = watch_triage(
            trials, path := Path(folder, "departures")
        )
        departures = json.loads(path.read_text())
    for member in profile.members:
        departures[str(member.eeg)] = on_the_clock(
            departures[str(member.eeg)], *recorded[member.name]
        )
    kept_t = {member: sorted(stamps) for member, stamps in onlooker.kept_t.items()}

    def left_t(member, vote, signal):
        stimulus_s, response_s = SIGNALS[signal]
        due_t = max(vote.onset_t + stimulus_s, vote.answer_t + response_s) + epochs.MARGIN_S
        if signal == "eeg":
            due_t = kept_t[member.name][bisect_left(kept_t[member.name], due_t)] - 1e-6
        chunks = departures[str(getattr(member, signal))]
        return chunks[bisect_left(chunks, [due_t])][1]

    needed_t = {
        trial: max(left_t(m, record.votes[m.name], s) for m in profile.members for s in SIGNALS)
        for trial, record in state.trials.items()
        if len(record.votes) == len(profile.members)  # or else the deadline was waited for
    }
    trusted = sum("eeg" in report.uses for report in state.models.reports.values())
    delays_ms = [1000 * (onlooker.shown_t[trial] - needed_t[trial]) for trial in needed_t]
    median, high, worst = np.percentile(delays_ms, [50, 95, 100])
    print(f"{len(needed_t)} decisions, with the EEG of {trusted} members in use")
    print(f"  median {median:.1f} ms, 95th percentile {high:.1f} ms, worst {worst:.1f} ms")


def gallery():
    with simulated_team(name="rsvp", rsvp={"rate_hz": 15.0, "max_looks": 1}) as (lab, profile):
        operator = lab.engine(profile)
        operator.until(lambda: all(member.has_model for member in operator.status.members))
        operator.start("screening", 300)
        last_t, delays_s = {}, []
        for event, heard_t in heard_times(operator, lambda: operator.state.run is None):
            if isinstance(event, events.BurstShown):
                last_t[event.burst] = max(last_t.get(event.burst, 0), *event.onsets_t)
            elif isinstance(event, events.BurstClosed):
                delays_s.append(heard_t - last_t[event.burst] - epochs.FLASH.stop_s)
        print(f"Bursts at 15 Hz are final {np.round(delays_s, 2)} s after the last epoch's end")


def run():
    application()
    decisions()
    gallery()
