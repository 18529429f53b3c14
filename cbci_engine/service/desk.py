"""Starts and ends runs, and knows why one cannot start."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from cbci_engine import events, messages
from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.rig import Rig
from cbci_engine.analysis.playback import labelled_observations
from cbci_engine.errors import InputError
from cbci_engine.events import Purpose, RunKind
from cbci_engine.folders import operator_name
from cbci_engine.fusion.calibration import Calibrated
from cbci_engine.models.votes import LabelledObservation, VoteTable
from cbci_engine.profile import CLASSIFIER
from cbci_engine.service.background import Background
from cbci_engine.service.conductor import Conductor
from cbci_engine.service.displays import Displays
from cbci_engine.service.due import Due
from cbci_engine.service.follower import Follower
from cbci_engine.service.library import Library, Stock
from cbci_engine.service.model_store import ModelStore
from cbci_engine.service.recorder import Recorder
from cbci_engine.service.run import Run
from cbci_engine.service.switchboard import Switchboard
from cbci_engine.service.trials import Trials
from cbci_engine.service.voting_mode import VotingMode, VotingModels
from cbci_engine.storage.session import Session
from cbci_engine.storage.shelf import Shelf
from cbci_engine.tasks.agenda import Agenda
from cbci_engine.tasks.items import Item


class Desk:
    kinds: tuple[RunKind, ...] = ("calibration", "triage")
    _nothing_left = "Every item is decided."

    def __init__(
        self,
        session: Session,
        rig: Rig,
        switchboard: Switchboard,
        background: Background,
        shelf: Shelf,
    ) -> None:
        self._session, self._rig, self._profile = session, rig, session.profile
        self._switchboard, self._background = switchboard, background
        self._votes: VotingModels = ModelStore(
            session, shelf, background, VotingMode(session, shelf)
        )
        self.models: ModelStore[Any, Any, Any] = self._votes  # those that a calibration trains
        self.recorder = Recorder(session, rig)
        self.displays = Displays(rig, switchboard)
        self.library = Library(session, background)
        self.trials = Trials(session, rig, self._votes, self.recorder, self.share_log)
        self.run: Run | None = None
        self.items_left: int | None = None
        self._chore = ""  # background work that every run must wait for
        self._check_shortage = ""
        self._has_run = False

    def blocker(self, kind: RunKind, second_look: bool = False) -> str:
        if self.run:
            return f"The {self.run.kind} is running."
        if reason := self.recorder.disk_stop() or self.stock_of(kind).blocker:
            return reason
        if self.library.stock["triage"].is_pending:  # its names decide those of labelled images
            return self.library.stock["triage"].blocker
        if self._chore:
            return self._chore
        if self.models.progress is not None:
            return "The models are being trained."
        if connecting := self._rig.still_connecting(clock()):
            return f"Connecting to {connecting[0].stream}…"
        if markers := self._profile.markers:
            if kind == "calibration" and not (markers.target and markers.nontarget):
                return "Calibration needs `target` and `nontarget` labels under [markers]."
        elif not self._switchboard.seated():
            return "No station is open. Open one for each analyst."
        for member in self._switchboard.seated():
            if lacks := self._switchboard.seats[member].lacks:
                return f"{member}'s station {lacks}"
        if not self.library.task.takes_answers:
            done = self._nothing_left if self.items_left == 0 else ""
            return "This task needs no calibration." if kind == "calibration" else done
        return self._triage_blocker(second_look) if kind == "triage" else ""

    def _triage_blocker(self, second_look: bool) -> str:
        if self._votes.team is None:
            return f"Nobody has a model yet. {self._votes.why_none() or 'Run a calibration first.'}"
        people = [each for each in self._votes.models.values() if not each.model.machine]
        if people and all(each.report.has_failed for each in people):
            return "Everyone's calibration has failed. Calibrate again, or discard it."
        if self._profile.decision.check_share and self.library.stock["calibration"].blocker:
            return f"Check items need labelled images. {self.library.stock['calibration'].blocker}"
        if second_look and self._profile.markers:
            return "Your own presentation software decides what is shown again."
        if second_look:
            return "" if self._session.ledger.second_looks else "No item is due for a second look."
        return self._nothing_left if self.items_left == 0 else ""

    def stock_of(self, kind: RunKind) -> Stock:
        return self.library.stock["calibration" if kind == "calibration" else "triage"]

    def has_model(self, member: str) -> bool:
        return member in self.models.models or not self.library.task.takes_answers

    @property
    def can_extend(self) -> bool:
        return self._session.ledger.calibration.began is not None and self._has_trials()

    @property
    def due(self) -> Due:
        return self.trials.due

    def share_log(self) -> None:
        self._switchboard.share_log(self._session.writer.read)

    def refresh_models(self) -> None:
        if self.library.task.takes_answers:
            self._votes.refresh(self._rig.members)

    def alarms(self) -> Iterator[events.AlarmRaised]:
        for member, text in (self._votes.problems() | self.models.problems()).items():
            yield events.AlarmRaised(f"model/{member}", member, text)
        for run, read in self._session.ledger.folders.items():
            if read.warnings and not self._has_run:
                yield events.AlarmRaised(f"images/{run}", "", " ".join(read.warnings))
        yield from self.trials.losses.alarms()
        if self.run:
            yield from self.run.alarms()
        if self.run and self._check_shortage:
            yield events.AlarmRaised("checks", "", self._check_shortage)

    def obey(self, command: messages.Message) -> None:
        match command:
            case messages.StartCalibration():
                self.start_calibration()
            case messages.ExtendCalibration():
                self.extend_calibration(command.blocks)
            case messages.AcceptRtOnly():
                self._votes.accept_awaited(Calibrated.as_rt_only)
            case messages.DiscardCalibration():
                self.discard_calibration(command.member, command.stored_too)
            case messages.StartTriage():
                self.start_triage(command.limit, command.second_look)
            case messages.SetStakes():
                stakes = (command.target_share, command.miss_cost, operator_name())
                self._session.log(events.StakesSet(*stakes))
                self._votes.regroup()
            case messages.StartRecording():
                self.start_recording()
            case messages.Pause():
                self.require_run().pause("Paused by the operator")
            case messages.Resume():
                self.resume()
            case messages.Abort():
                self.require_run().abort()
            case messages.StartScreening() | messages.ChooseTeam() | messages.Review():
                raise InputError("That needs a profile for rapid presentation.")

    def hear(self, member: str, report: messages.Message) -> None:
        match report:
            case messages.Shown():
                self.trials.shown(report.trial, member, report.onset_t, report.late_s, report.stamp)
            case messages.Hidden() if report.trial in self._session.ledger.trials:
                timing = (report.duration_s, report.on_time)
                self._session.log(events.StimulusEnded(report.trial, member, *timing))
                self.trials.viewed(report.trial, member)
            case messages.CutShown() if report.trial in self.trials.open:
                at_t = report.at_t + self._profile.task.display_latency_ms / 1000
                self._session.log(events.CutSeen(report.trial, member, report.frame, at_t))
            case messages.Answered():
                answer = (report.answer, report.answer_t, report.rating)
                self.trials.answered(report.trial, member, *answer)

    def spoil(self, member: str, signal: str, reason: str) -> None:
        self.trials.spoil(member, signal, reason)

    def start_recording(self) -> None:
        if not self.recorder.recording:
            self.recorder.start()
            for rig in self._rig.members.values():
                rig.restart("eeg")
                rig.restart("gaze")

    def start_calibration(self) -> None:
        self._require_clear("calibration")
        self.trials.calibration.clear()
        self._votes.awaiting.clear()
        plan, library = self._profile.calibration, self.library
        self._start(
            "calibration",
            lambda: library.task.calibration(library.deck(), library.rng),
            plan.blocks * plan.block_trials,
        )

    def extend_calibration(self, blocks: int) -> None:
        self._require_clear("calibration")
        profile, library = self._profile, self.library

        def steps() -> Agenda:
            more = library.task.blocks(blocks, library.deck(), library.rng)
            return [*library.task.opening("calibration"), *more]

        self._start("calibration", steps, blocks * profile.calibration.block_trials, extends=True)

    def discard_calibration(self, member: str, stored_too: bool) -> None:
        if member not in self._profile.member_names:
            raise InputError(f"{member} is not in this team.")
        if self.run or self._chore or self.models.progress is not None:
            raise InputError("A calibration can be discarded only while nothing is running.")
        self.models.discard(member, stored_too)
        self._votes.drop(member)
        self._session.write_tables()

    def start_triage(self, limit: int | None, second_look: bool) -> None:
        self._require_clear("triage", second_look)
        profile, library = self._profile, self.library
        if library.classifier and CLASSIFIER not in self._votes.models:
            self._votes.adopt(CLASSIFIER, library.classifier.calibrated)
        if library.classifier and CLASSIFIER in self._votes.models:
            self.trials.classifier = library.classifier.probabilities
        planned: list[tuple[Item, Purpose]]
        if second_look:
            due = filter(None, map(library.named, self._session.ledger.second_looks))
            planned = [(item, "second look") for item in due][:limit]
        else:
            planned = [(item, "triage") for item in library.items_left()[:limit]]
            if planned and profile.decision.check_share:
                seen = {item for each in self._votes.models.values() for item in each.items_seen}
                planned, self._check_shortage = library.with_checks(planned, seen)
        self._start("triage", lambda: library.task.triage(planned), limit or 0)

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

    def close(self) -> None:
        """Decides with the evidence that is in, and ends the run and the recording."""
        if self.run:
            self.run.abort()
            self.tick(float("inf"))
        elif self.displays.contacts:
            self._session.log(self.displays.snapshot())
        self.recorder.close()

    def end_run(self, run: Run) -> None:
        self.run = self.items_left = None
        self._has_run |= run.kind != "calibration"
        self._check_shortage = ""
        self._session.log(self.displays.snapshot())
        self._session.log(events.RunEnded(run.kind, run.aborted))
        self._session.write_tables()
        if run.kind == "calibration" and not run.aborted:
            self.models.train(self._trials_to_train_on())

    def restore_calibration(self) -> None:
        """One that a restart left unfinished lives on in the recording, and can be carried on."""
        calibration = self._session.ledger.calibration
        if not (calibration.began and calibration.is_unfinished):
            return

        def restored(trials: Any) -> None:
            self._chore = ""
            self._take_restored(trials)
            if calibration.awaiting:
                self.models.train(self._trials_to_train_on(), set(calibration.awaiting))

        def failed(reason: str) -> None:
            self._chore = ""
            self.models.report_trouble(f"The interrupted calibration is lost: {reason}")

        self._chore = "Restoring the interrupted calibration…"
        entries = self._session.writer.read()
        read = partial(self._read_calibration, entries, calibration.began.seq)
        self._background.run(read, restored, failed)

    def _read_calibration(self, entries: list[events.Entry], from_seq: int) -> Any:
        return labelled_observations(self._session.folder, entries, from_seq, ["calibration"])

    def _take_restored(self, trials: Any) -> None:
        self.trials.calibration = trials

    def _has_trials(self) -> bool:
        return bool(self.trials.calibration)

    def _trials_to_train_on(self) -> dict[str, Any]:
        counts = self._session.ledger.calibration.counts
        by_member: dict[str, list[LabelledObservation]] = {}
        for each in self.trials.calibration:
            if counts((vote := each.observation.vote).member, vote.trial):
                by_member.setdefault(vote.member, []).append(each)
        return {member: VoteTable.of(own) for member, own in by_member.items()}

    def _require_clear(self, kind: RunKind, second_look: bool = False) -> None:
        if reason := self.blocker(kind, second_look):
            if self.stock_of(kind).failed:
                self.library.check(
                    "calibration" if kind == "calibration" else "triage"
                )  # the operator may have mended the folder since
            raise InputError(reason)

    def _prepare_run(self) -> None:
        self.items_left = None
        self.start_recording()
        self._session.log(self.displays.snapshot())

    def _begin(self, run: Run, extends: bool) -> None:
        self.run = run
        extends = extends and self.can_extend
        self._session.log(events.RunStarted(run.kind, run.total, extends))

    def _start(
        self, kind: RunKind, plan: Callable[[], Agenda], followed_trials: int, extends: bool = False
    ) -> None:
        session, markers = self._session, self._profile.markers
        steps = [] if markers else plan()  # other software brings its own items
        self._prepare_run()
        if markers:
            self._begin(Follower(kind, followed_trials, markers, session, self.trials), extends)
        else:
            parts = (self.trials, self.library, self._switchboard, self._background)
            self._begin(Conductor(kind, steps, session, *parts), extends)
