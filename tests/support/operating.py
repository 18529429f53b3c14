"""Drives real cbci processes as a console and its stations would."""

import csv
import io
import subprocess
import time
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from unittest import mock

import numpy as np
import pytest

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.station_markers import StationMarkers
from cbci_engine.profile import TaskSettings
from cbci_engine.protocol import link, messages
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.profiles import write_profile
from cbci_engine.storage.session.state import SessionState
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from console.cli import run_command
from console.client.processes import cbci_command
from tests.support.tables import random_votes

PATIENCE_S = 120  # only a failing test waits this long
OFFLINE = {"decide", "detect", "erase", "evaluate", "export", "film", "forget", "inspect"}
OFFLINE |= {"alertness", "erps", "truth", "what-if"}
OFFLINE |= {"models", "preview", "report", "status", "study", "verify"}
QUICK = TaskSettings(
    kind="bars", fixation_s=0.05, exposure_s=0.05, mask_s=0, gap_s=0, answer_within_s=20
)


def cbci(*arguments):
    """Runs a command. Those that only read and write files run here, which spares the imports."""
    if arguments[0] in OFFLINE or "--from" in arguments:
        return _in_this_process([*map(str, arguments)])
    return subprocess.run(
        cbci_command(*arguments),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=220,
    )


def _in_this_process(arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch("sys.stdin", io.StringIO()),
        pytest.raises(SystemExit) as ended,
    ):
        run_command(arguments)
    return subprocess.CompletedProcess(arguments, ended.value.code, out.getvalue(), err.getvalue())


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_decisions_follow_from_votes(folder):
    votes = read_csv(folder / "votes.csv")
    for item in read_csv(folder / "items.csv"):
        own = [vote for vote in votes if vote["item"] == item["item"]]
        total = float(item["prior_log_odds"])
        total += sum(float(v["weight"]) * (1 if v["answer"] == "yes" else -1) for v in own)
        expected = "undecided" if not own or abs(total) < 1e-9 else "yes" if total > 0 else "no"
        if not any(float(vote["weight"]) or vote["answer"] == expected for vote in own):
            expected = "undecided"
        assert item["decision"] == expected


def wait_until(done, step=lambda: time.sleep(0.01)):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := done()):
        if time.monotonic() > deadline:
            pytest.fail("the awaited state never came")
        step()
    return result


def store_models(profile, eeg_labels=None):
    table = random_votes(profile.member_names, 120, eeg_labels=eeg_labels, eeg_effect=1.0)
    calibrated = calibrate_team(table, TrainingConfig.of(profile), simulated=False)
    for member, rows in table.by_member():
        ModelRepository().put(member, calibrated[member], table[rows])


def scripted_rt_s(trial):
    return 0.11 + 0.015 * (trial * 3 % 7)


class ScriptedStation:
    """Answers each trial with `answer(trial)`, or not at all where that gives None."""

    def __init__(self, own_link, answer, clock=clock):
        self.link, self.answer, self._clock = own_link, answer, clock
        self.cues, self.silent, self.gets_ready = [], False, True
        self._token, self._due, self.shown = None, None, []
        self._markers = StationMarkers()

    def tick(self):
        if self.silent:
            return
        self.link.beat(messages.Seated(ready_token=self._token if self.gets_ready else None))
        for cue in self.link.receive():
            self.cues.append(cue)
            if isinstance(cue, messages.Screen):
                self._token = cue.ready_token
                self._markers.follow(cue)
            elif isinstance(cue, messages.Present):
                self.link.send(
                    messages.Shown(cue.trial, onset_t := self._clock(), 0.0, "window flush")
                )
                self._due = (cue.trial, onset_t + scripted_rt_s(cue.trial))
                self.shown.append((cue.trial, onset_t))
        if self._due and self._clock() > self._due[1]:
            (trial, answer_t), self._due = self._due, None
            if answer := self.answer(trial):
                self.link.send(messages.Answered(trial, answer, answer_t))


class Operator:
    def __init__(self, process, folder):
        self.process, self.folder = process, folder
        self.ticket = wait_until(lambda: process.poll() is not None or link.engine_of(folder))
        assert process.poll() is None
        self.link = link.ConsoleLink(self.ticket, wants_displays=True)
        self.state, self.events, self.updates = SessionState(), [], []
        self.status, self.stations = None, {}

    def seat(self, member, answer=lambda trial: "yes"):
        self.stations[member] = ScriptedStation(link.StationLink(self.ticket, member), answer)
        return self.stations[member]

    def answers(self, wrong_every=None, swapped=False):
        """For `seat`: someone who knows the truth, and errs on each trial of such a number."""

        def answer(trial):
            wait_until(lambda: trial in self.state.trials, self._take_updates)
            is_wrong = bool(wrong_every and trial % wrong_every == 0) != swapped
            return "yes" if (self.state.trials[trial].started.truth == "yes") != is_wrong else "no"

        return answer

    def tick(self):
        self._take_updates()
        for station in self.stations.values():
            station.tick()

    def _take_updates(self):
        for update in self.link.updates(wait_s=0.005):
            if isinstance(update, events.Entry):
                self.state.apply(update)
                self.events.append(update.event)
            elif isinstance(update, messages.Status):
                self.status = update
            else:
                self.updates.append(update)

    def until(self, done):
        return wait_until(lambda: self.status and done(), self.tick)

    def idle(self, seconds):
        """For benchmarks. A test waits for a condition."""
        end_t = clock() + seconds
        self.until(lambda: clock() > end_t)

    def statuses(self, count):
        """Lets the engine report so many times, to show that something does not happen."""
        for _ in range(count):
            self.until(lambda last=self.status: self.status is not last)

    def eeg_for(self, seconds, since_t=None):
        """Until that much more EEG has come through, as an epoch needs some before its onset."""
        end_t = (since_t or clock()) + seconds
        wearers = {m.name for m in self.status.members for s in m.streams if s.signal == "eeg"}

        def reached():
            traces = (trace for trace in self.traces if trace.signal == "eeg")
            return {trace.member for trace in traces if np.frombuffer(trace.times)[-1] > end_t}

        self.until(lambda: reached() >= wearers)

    def logged(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def received(self, kind):
        return [update for update in self.updates if isinstance(update, kind)]

    @property
    def traces(self):
        return [trace for update in self.received(messages.Traces) for trace in update.traces]

    @property
    def finals(self):
        return [decided for decided in self.logged(events.Decided) if decided.final]

    def start(self, run, limit=None, command=None):
        def ready():
            seated = {member.name for member in self.status.members if member.seated}
            live = all(s.state == "live" for member in self.status.members for s in member.streams)
            has_simulated = self.state.simulated and len(seated) < len(self.status.members)
            everyone = seated >= self.stations.keys() and not has_simulated
            return live and everyone and not self.status.blockers[run]

        self.until(ready)
        before = len(self.logged(events.RunStarted))
        starts = {"triage": messages.StartTriage, "screening": messages.StartScreening}
        self.link.send(
            command or (starts[run](limit) if run in starts else messages.StartCalibration())
        )
        self.until(lambda: len(self.logged(events.RunStarted)) > before)

    def extend(self):
        self.start("calibration", command=messages.ExtendCalibration())

    def finish_run(self):
        self.until(lambda: self.state.run is None and self.status.run is None)

    def refusal_of(self, command):
        before = len(self.received(messages.Refused))
        self.link.send(command)
        return self.until(lambda: self.received(messages.Refused)[before:])[0].text

    def end(self):
        self.link.send(messages.Shutdown())
        assert self.process.wait(PATIENCE_S) == 0

    def close(self):
        self.link.close()
        for station in self.stations.values():
            station.link.close()


def start_command(*arguments):
    return subprocess.Popen(cbci_command(*arguments), stdout=subprocess.DEVNULL)


class Lab(ExitStack):
    def __init__(self, folder, start=start_command):
        super().__init__()
        self._folder, self._start, self._sessions = folder, start, 0

    def spawn(self, *arguments):
        process = self._start(*arguments)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def engine(self, profile, *arguments):
        """Seeded, so that no test rests on the luck of the items' order."""
        self._sessions += 1
        if profile.task.seed is None and "--seed" not in arguments:
            arguments = (*arguments, "--seed", self._sessions)
        write_profile(profile, path := self._folder / f"profile-{self._sessions}.toml")
        session = self._folder / f"session-{self._sessions}"
        return self.attach(self.spawn("engine", path, "--out", session, *arguments), session)

    def resume(self, session):
        return self.attach(self.spawn("engine", "--resume", session), session)

    def attach(self, process, session):
        operator = Operator(process, session)
        self.callback(operator.close)
        return operator
