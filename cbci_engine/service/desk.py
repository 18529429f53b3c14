"""Starts and ends runs, and knows why one cannot start."""

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.rig import Rig
from cbci_engine.errors import InputError
from cbci_engine.events import RunKind
from cbci_engine.models.votes import VoteTable
from cbci_engine.service.background import Background
from cbci_engine.service.conductor import Conductor
from cbci_engine.service.displays import Displays
from cbci_engine.service.follower import Follower
from cbci_engine.service.library import Library
from cbci_engine.service.recorder import Recorder
from cbci_engine.service.roster import Roster
from cbci_engine.service.run import Run
from cbci_engine.service.switchboard import Switchboard
from cbci_engine.service.trials import Trials
from cbci_engine.storage.session import Session
from cbci_engine.tasks import agenda
from cbci_engine.tasks.agenda import Agenda, Planned


class Desk:
    def __init__(
        self,
        session: Session,
        rig: Rig,
        switchboard: Switchboard,
        background: Background,
        roster: Roster,
    ) -> None:
        self._session, self._rig, self._profile = session, rig, session.profile
        self._switchboard, self._background, self._roster = switchboard, background, roster
        self.recorder = Recorder(session, rig)
        self.displays = Displays(rig, switchboard)
        self.library = Library(session, background)
        self.trials = Trials(session, rig, roster, self.recorder)
        self.run: Run | None = None
        self.items_left: int | None = None

    def blocker(self, kind: RunKind) -> str:
        if self.run:
            return f"The {self.run.kind} is running."
        if reason := self.recorder.disk_stop() or self.library.stock[kind].blocker:
            return reason
        if self._roster.progress is not None:
            return "The models are being trained."
        if connecting := self._rig.still_connecting(clock()):
            return f"Connecting to {connecting[0].stream}…"
        if markers := self._profile.markers:
            if kind == "calibration" and not (markers.target and markers.nontarget):
                return "Calibration needs `target` and `nontarget` labels under [markers]."
        elif not self._switchboard.seated():
            return "No station is open. Open one for each analyst."
        if kind == "triage" and self._roster.team is None:
            return "Nobody has a model yet. Run a calibration first."
        if kind == "triage" and self.items_left == 0:
            return "Every item is decided."
        return ""

    def start_recording(self) -> None:
        if not self.recorder.recording:
            self.recorder.start()
            for rig in self._rig.members.values():
                rig.restart("eeg")
                rig.restart("gaze")

    def start_calibration(self) -> None:
        self._require_clear("calibration")
        self.trials.calibration.clear()
        plan, library = self._profile.calibration, self.library
        steps = agenda.calibration_agenda(self._profile, library.deck(), library.rng)
        self._start("calibration", steps, plan.blocks * plan.block_trials)

    def extend_calibration(self, blocks: int) -> None:
        self._require_clear("calibration")
        profile, library = self._profile, self.library
        more = agenda.calibration_blocks(profile, blocks, library.deck(), library.rng)
        count = blocks * profile.calibration.block_trials
        self._start("calibration", [agenda.instructions(profile), *more], count)

    def start_triage(self, limit: int | None) -> None:
        self._require_clear("triage")
        planned = [Planned(item, "triage") for item in self.library.items_left()[:limit]]
        self._start("triage", [agenda.instructions(self._profile), *planned], limit or 0)

    def require_run(self) -> Run:
        if self.run is None:
            raise InputError("Nothing is running.")
        return self.run

    def resume(self) -> None:
        if reason := self.recorder.disk_stop():
            raise InputError(reason)
        self.require_run().resume()

    def tick(self, now: float) -> None:
        if self.run:
            if reason := self.recorder.disk_stop():
                self.run.pause(reason)
            self.run.tick(now)
        self.trials.tick(now)
        if self.run and self.run.finished:
            self.end_run(self.run)
        if self.items_left is None and not self.run and self.library.stock["triage"].items:
            self.items_left = len(self.library.items_left())

    def end_run(self, run: Run) -> None:
        self.run = self.items_left = None
        self._session.log(self.displays.snapshot())
        self._session.log(events.RunEnded(run.kind, run.aborted))
        self._session.write_tables()
        if run.kind == "calibration" and not run.aborted:
            self._roster.train(VoteTable.of(self.trials.calibration))

    def _require_clear(self, kind: RunKind) -> None:
        if reason := self.blocker(kind):
            if self.library.stock[kind].failed:
                self.library.check(kind)  # the operator may have mended the folder since
            raise InputError(reason)

    def _start(self, kind: RunKind, steps: Agenda, followed_trials: int) -> None:
        session, self.items_left = self._session, None
        self.start_recording()
        session.log(self.displays.snapshot())
        if markers := self._profile.markers:
            self.run = Follower(kind, followed_trials, markers, session, self.trials)
            return
        for step in steps:
            if isinstance(step, Planned):
                self.library.remember(step.item)
        self.run = Conductor(kind, steps, session, self.trials, self._switchboard, self._background)
