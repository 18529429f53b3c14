"""Starts and ends runs in any mode, and knows why one cannot start."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.errors import InputError
from cbci_engine.events import RunKind
from cbci_engine.profile import TOGETHER
from cbci_engine.protocol import messages
from cbci_engine.service.displays import Displays
from cbci_engine.service.marker_run import MarkerRun
from cbci_engine.service.mode import AwaitedSamples, Context, Mode
from cbci_engine.service.run import Run, RunRequest

_IN_WORKING_ORDER: tuple[RunKind, ...] = ("calibration", "screening", "triage")


class RunController:
    """A run goes to the first of `modes` that can do it, so that one is what is calibrated."""

    def __init__(self, context: Context, displays: Displays, modes: list[Mode]) -> None:
        self._context, self._displays, self._modes = context, displays, modes
        self._session, self._items = context.session, context.items
        self._mode_of = {kind: mode for mode in reversed(modes) for kind in mode.kinds}
        self._calibrating = self._mode_of["calibration"]
        self.kinds = tuple(kind for kind in _IN_WORKING_ORDER if kind in self._mode_of)
        self.run: Run | None = None
        self.items_left: int | None = None
        self._is_restoring = self._has_run = False
        self._work_version = 0
        self._read_at_start: dict[RunKind, events.FolderRead] = {}
        self._read_before_a_run: dict[RunKind, events.FolderRead] = {}  # their alarms have served
        self._mark_bad_electrodes()
        self._restore_calibration()

    @property
    def can_extend(self) -> bool:
        has_trials = any(self._calibrating.in_flight.calibration.values())
        return self._session.state.calibration.began is not None and has_trials

    @property
    def awaited(self) -> AwaitedSamples:
        return min(mode.in_flight.awaited for mode in self._modes)

    @property
    def training_progress(self) -> float | None:
        return self._calibrating.models.progress

    @property
    def awaiting_choice(self) -> tuple[str, ...]:
        return tuple(self._calibrating.models.awaiting)

    @property
    def forecast(self) -> tuple[messages.Forecast, ...]:
        return self._mode_of["triage"].forecast

    def model_origin(self, member: str) -> str | None:
        """None for a member who has no model."""
        model = self._calibrating.models.models.get(member)
        return str(model.origin) if model else None

    def charts_of(self, member: str) -> messages.CalibrationCharts | None:
        """Of their model for the vote, or of the one that awaits the operator's choice."""
        store = self._mode_of["triage"].models
        model = store.awaiting[member][0] if member in store.awaiting else store.models.get(member)
        return model.charts if model else None

    def blocker(self, request: RunRequest) -> str:
        context = self._context
        if self.run:
            return f"The {self.run.kind} is running."
        if reason := context.recorder.disk_stop() or self._items.blocker(request.kind):
            return reason
        if self._is_restoring:
            return "Restoring the interrupted calibration…"
        if self.training_progress is not None:
            return "The models are being trained."
        if connecting := context.rig.still_connecting(clock()):
            return f"Connecting to {connecting[0].stream}…"
        return self._pacing_blocker(request.kind) or self._mode_of[request.kind].blocker(
            request, self.items_left
        )

    def alarms(self) -> Iterator[events.AlarmRaised]:
        for mode in reversed(self._modes):  # so that the calibrated mode's alarm stands
            for member, text in mode.models.problems().items():
                yield events.AlarmRaised(f"model/{member}", member, text)
            yield from mode.alarms()
        for run, read in self._session.state.folders.items():
            if read.warnings and read is not self._read_before_a_run.get(run):
                yield events.AlarmRaised(f"images/{run}", "", " ".join(read.warnings))
        if self._items.examples_problem and not self._has_run:
            yield events.AlarmRaised("examples", "", self._items.examples_problem)
        if self._items.work.problem and self._session.state.ledger:
            yield events.AlarmRaised(events.FOLDER_ALARM, "", self._folder_stop())
        if self.run:
            yield from self.run.alarms()
            yield from self._displays.contact_alarms()

    def handle_command(self, command: messages.Message) -> None:
        match command:
            case messages.StartCalibration():
                self.start(RunRequest("calibration"))
            case messages.ExtendCalibration():
                self.start(RunRequest("calibration", more_blocks=command.blocks))
            case messages.StartTriage():
                self.start(RunRequest("triage", command.limit, command.second_look))
            case messages.StartScreening() if "screening" in self.kinds:
                self.start(RunRequest("screening", command.limit))
            case messages.DiscardCalibration():
                self._discard_calibration(command.member, command.stored_too)
            case messages.StartRecording():
                self.start_recording()
            case messages.Pause():
                self._require_run().pause("Paused by the operator")
            case messages.Resume():
                if reason := self._reason_to_stop():
                    raise InputError(reason)
                self._require_run().resume()
            case messages.Abort():
                self._require_run().abort()
            case messages.Attach():
                pass
            case _ if any(mode.handle_command(command) for mode in self._modes):
                self.review()
            case _:
                raise InputError("That needs a profile for rapid presentation.")

    def handle_report(self, member: str, report: messages.Message) -> None:
        for mode in self._modes:
            mode.in_flight.handle_report(member, report)
        if self.run:
            self.run.handle_report(member, report)

    def handle_marker(self, marker: messages.Marker) -> None:
        if self.run:
            self.run.handle_marker(marker)

    def screen(self, member: str) -> messages.Screen:
        idle = messages.Screen("Please wait", "The operator will start the next run.")
        return self.run.screen(member) if self.run else idle

    def invalidate(self, member: str, signal: str, reason: str) -> None:
        """The epochs under way cannot be trusted."""
        for mode in self._modes:
            mode.in_flight.invalidate(member, signal, reason)

    def refresh_models(self) -> None:
        for mode in self._modes if self._items.task.takes_answers else ():
            mode.models.refresh(self._context.rig.members)

    def start_recording(self) -> None:
        if not self._context.recorder.recording:
            self._context.recorder.start()
            for rig in self._context.rig.members.values():
                rig.restart("eeg")
                rig.restart("gaze")

    def start(self, request: RunRequest) -> None:
        if reason := self.blocker(request):
            self._items.retry(request.kind)  # the operator may have mended the folder since
            raise InputError(reason)
        mode, session = self._mode_of[request.kind], self._session
        if request.kind == "calibration" and request.more_blocks is None:
            mode.in_flight.calibration.clear()
            mode.models.awaiting.clear()
        mode.prepare(request)
        if markers := session.profile.markers:
            self.run = MarkerRun(request, markers, session, mode.in_flight, mode.marker_reader)
        else:
            self.run = mode.station_run(request)
        self.items_left = None
        self._read_at_start = dict(session.state.folders)
        self.start_recording()
        session.log(self._displays.snapshot())
        extends = request.more_blocks is not None and self.can_extend
        session.log(events.RunStarted(request.kind, self.run.total, extends))

    def abort(self) -> None:
        if self.run:
            self.run.abort()

    def tick(self, now: float) -> None:
        work = self._items.work
        # A burst names its images only as it closes, so none may change under it.
        screening = self._mode_of.get("screening")
        work.tick(now, may_change=not (screening and screening.in_flight.open))
        if work.version != self._work_version:
            self._work_version = work.version
            self.review()
        if self.run:
            is_work = self.run.kind != "calibration"
            if reason := self._reason_to_stop() or (work.loss if is_work else ""):
                self.run.pause(reason)
            self.run.tick(now)
        work.loss = ""
        for mode in self._modes:
            mode.tick(now)
        if self.run and self.run.finished:
            self._end(self.run)
        if self.items_left is None and not self.run and work.items:
            self.items_left = self._items.count_left()

    def review(self) -> None:
        """Takes up a change of the work, the team or the effort."""
        self.items_left = None
        for mode in self._modes:
            mode.review()
        if self.run is None:
            self._session.update_tables()

    def follow_team(self) -> None:
        self._mark_bad_electrodes()
        self._displays.follow_team()
        self.refresh_models()
        for mode in self._modes:
            mode.models.regroup()
        self.review()

    def require_team_can_change(self) -> None:
        profile = self._session.profile
        if self._is_restoring or self.training_progress is not None:
            raise InputError("The team can change once the models are ready.")
        if self.run and self.run.kind == "calibration":
            raise InputError("The team can change once the calibration has ended.")
        if self.run and (profile.markers or profile.task.kind in TOGETHER):
            raise InputError(
                "This task is done together, so the team can change only between runs."
            )

    def close(self) -> None:
        """Decides with the evidence that is in, and ends the run."""
        if self.run:
            self.run.abort()
            self.tick(float("inf"))
        elif self._displays.contacts:
            self._session.log(self._displays.snapshot())

    def _mark_bad_electrodes(self) -> None:
        for member, bad in self._session.state.team.bad_electrodes.items():
            if (rig := self._context.rig.members.get(member)) and rig.bad != bad:
                rig.mark_bad(bad)

    def _reason_to_stop(self) -> str:
        """Why the run must pause, or ""."""
        is_work = self.run is not None and self.run.kind != "calibration"
        return self._context.recorder.disk_stop() or (self._folder_stop() if is_work else "")

    def _folder_stop(self) -> str:
        if problem := self._items.work.problem:
            return f"{problem} Bring the images back, or choose where they are now."
        return ""

    def _pacing_blocker(self, kind: RunKind) -> str:
        markers, server = self._session.profile.markers, self._context.server
        if markers and kind == "calibration" and not (markers.target and markers.nontarget):
            return "Calibration needs `target` and `nontarget` labels under [markers]."
        if not (markers or server.seated()):
            return "No station is open. Open one for each analyst."
        lacking = ((member, server.seats[member].lacks) for member in server.seated())
        return next((f"{member}'s station {lacks}" for member, lacks in lacking if lacks), "")

    def _require_run(self) -> Run:
        if self.run is None:
            raise InputError("Nothing is running.")
        return self.run

    def _end(self, run: Run) -> None:
        self.run = self.items_left = None
        if run.kind != "calibration":
            self._has_run = True
            self._read_before_a_run = self._read_at_start
        self._session.log(self._displays.snapshot())
        self._session.log(events.RunEnded(run.kind, run.aborted))
        self._mode_of[run.kind].end_run()
        self._session.write_tables()
        if run.kind == "calibration" and not run.aborted:
            self._calibrating.models.train(self._calibrating.training_data())

    def _discard_calibration(self, member: str, stored_too: bool) -> None:
        if member not in self._session.profile.member_names:
            raise InputError(f"{member} is not in this team.")
        if self.run or self._is_restoring or self.training_progress is not None:
            raise InputError("A calibration can be discarded only while nothing is running.")
        self._calibrating.models.discard(member, stored_too)
        for mode in self._modes:
            mode.models.drop(member)
        self._session.write_tables()

    def _restore_calibration(self) -> None:
        """One that a restart left unfinished lives on in the recording, and can be carried on."""
        calibration, mode = self._session.state.calibration, self._calibrating
        if not (calibration.began and calibration.is_unfinished):
            return

        def restored(trials: dict[str, list[Any]]) -> None:
            self._is_restoring, mode.in_flight.calibration = False, trials
            if calibration.awaiting:
                mode.models.train(mode.training_data(), set(calibration.awaiting))

        def failed(reason: str) -> None:
            self._is_restoring = False
            mode.models.report_trouble(f"The interrupted calibration is lost: {reason}")

        self._is_restoring = True
        read = partial(mode.read_calibration, self._session.writer.stored(), calibration.began.seq)
        self._context.background.run(read, restored, failed)
