"""The team's models for one mode: found, checked against the work, trained and kept."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Generic, Protocol, TypeVar

from cbci_engine import events
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.conditions import TaskConditions
from cbci_engine.errors import InputError, explain
from cbci_engine.folders import file_stem, operator_name
from cbci_engine.rsvp.flashes import Flashes
from cbci_engine.service.background import Background
from cbci_engine.storage.models.files import load, save
from cbci_engine.storage.models.repository import M, ModelRepository
from cbci_engine.storage.session.folder import Session, file_within
from cbci_engine.voting.calibration import Progress
from cbci_engine.voting.votes import VoteTable

T = TypeVar("T", VoteTable, Flashes)
C = TypeVar("C")
C_co = TypeVar("C_co", covariant=True)
CapLayout = tuple[tuple[str, ...], str]  # a cap's electrodes, and their reference
Electrodes = dict[str, tuple[str, ...]]  # by member


@dataclass(frozen=True)
class Training(Generic[M, T]):
    models: dict[str, M]
    trials: dict[str, T]  # those behind each member's model
    announcement: events.AnyEvent | None = None
    problems: dict[str, str] = field(default_factory=dict)


class Trainer(Protocol[M, T, C_co]):
    """How one mode's models are checked, trained and combined."""

    model_type: type[M]
    noun: str
    file_suffix: str
    work: TaskConditions
    needs_eeg: bool  # so that a model for another cap is of no use at all
    is_optional: bool  # so that having none is no cause for an alarm

    def session_files(self) -> Mapping[str, str]: ...
    def adoption(self, member: str, file: str, model: M) -> Iterator[events.AnyEvent]: ...
    def combine(self, models: Mapping[str, M]) -> C_co: ...
    def misfit(self, model: M) -> str: ...
    def failure(self, model: M) -> str: ...
    def needs_choice(self, model: M) -> bool: ...
    def outdated(self, models: Mapping[str, M], bad: Electrodes) -> list[str]: ...
    def stored_trials(self, member: str, model: M) -> T | None: ...

    def train(
        self, trials: dict[str, T], began: str, bad: Electrodes, progress: Progress
    ) -> Training[M, T]: ...

    def retrain(
        self, models: dict[str, M], trials: dict[str, T], bad: Electrodes, progress: Progress
    ) -> Training[M, T]: ...


class ModelStore(Generic[M, T, C]):
    def __init__(
        self,
        session: Session,
        repository: ModelRepository,
        background: Background,
        trainer: Trainer[M, T, C],
    ) -> None:
        self._session, self._repository, self._background = session, repository, background
        self._trainer: Trainer[M, T, C] = trainer
        self._trials: dict[str, T] = {}
        self._bad: Electrodes = {}
        self._caps: dict[str, CapLayout] = {}
        self._searched: dict[str, object] = {}  # what each member's last search found
        self._passed_over: dict[str, str] = {}
        self._trouble: dict[str, str] = {}  # by member, or "" for the team
        self._retrained_for: object = None
        self.models: dict[str, M] = {}
        self.awaiting: dict[str, tuple[M, T]] = {}  # until the operator chooses what to do
        self.progress: float | None = None  # while training
        self.regroup()

    def regroup(self) -> None:
        """Takes up a change of models, of stakes or of who takes part."""
        self.team: C = self._trainer.combine(dict(self.models))

    def refresh(self, rigs: Mapping[str, MemberRig]) -> None:
        """Finds the models still lacking, and retrains those that have become outdated."""
        team = self._session.state.team
        # A replay has the models of those who have left, and they shape the team's calibration.
        files = self._trainer.session_files()
        former: list[str] = [member for member in team.former if member in files]
        self._bad = {name: team.bad_electrodes.get(name, ()) for name in former}
        self._bad |= {name: rig.bad for name, rig in rigs.items()}
        pipelines = {name: rig.signals.eeg for name, rig in rigs.items()}
        self._caps |= {m: (eeg.montage.scalp, eeg.reference) for m, eeg in pipelines.items() if eeg}
        for member in (*rigs, *former):
            if member not in self.models:
                self._find(member)
        outdated = self._trainer.outdated(self.models, self._bad)
        if outdated and self.progress is None and self._retrained_for != (self._bad, outdated):
            self._retrained_for = (self._bad, outdated)
            work = partial(self._retrain, dict(self.models), dict(self._trials), outdated)
            self._start(work, partial(self._retrained, outdated))

    def cap_misfit(self, member: str) -> str:
        """Why the member's model cannot read the EEG that is arriving, or ""."""
        model, cap = self.models.get(member), self._caps.get(member)
        return model.origin.cap_misfit(*cap) if model and cap else ""

    def problems(self) -> dict[str, str]:
        """What is wrong or doubtful about whose model, or under "" about the team's."""
        found = {} if self._trainer.is_optional else dict(self._passed_over)
        for member in self._session.profile.member_names:
            if member in self.models and (text := self._doubts_about(member)):
                found[member] = text
        former = self._session.state.team.former
        return {name: text for name, text in (found | self._trouble).items() if name not in former}

    def report_trouble(self, text: str) -> None:
        self._trouble[""] = text

    def why_none(self) -> str:
        return next((f"{name}: {text}" for name, text in self._passed_over.items()), "")

    def train(self, trials: dict[str, T], only_await: Collection[str] = ()) -> None:
        """With `only_await`, brings back the choice that a restart took from those members."""
        began = self._session.state.calibration.began
        assert began
        self.awaiting.clear()
        then = partial(self._await, only_await) if only_await else self._trained
        self._start(partial(self._trainer.train, trials, began.utc), then)

    def train_newcomer(self, member: str, trials: T, if_too_few: Callable[[M], M]) -> None:
        """The others keep their models, and nobody is asked to choose."""

        def keep(training: Training[M, T]) -> None:
            model = training.models[member]
            if self._trainer.needs_choice(model):
                model = if_too_few(model)
            self._keep(member, model, training.trials[member])

        began_utc = self._session.state.calibration.began_utc(member)
        assert began_utc
        self._start(partial(self._trainer.train, {member: trials}, began_utc), keep)

    def accept_awaited(self, amend: Callable[[M], M]) -> None:
        if not self.awaiting:
            raise InputError("No calibration is waiting for that choice.")
        for member in list(self.awaiting):
            model, trials = self.awaiting.pop(member)
            self._keep(member, amend(model), trials)

    def discard(self, member: str, stored_too: bool) -> None:
        """Drops this session's calibration of the member. `stored_too` drops earlier ones."""
        began_utc = self._session.state.calibration.began_utc(member)
        model = self.models.get(member)
        if stored_too:
            stored = self._repository.models(member, self._trainer.model_type, self._is_simulated)
            for each in stored:
                if not isinstance(each, InputError) and each.origin.task == self._trainer.work:
                    self._repository.forget(member, each)
            if model and model.simulated == self._is_simulated:
                self._repository.forget(member, model)
        elif began_utc is None:
            raise InputError(f"{member} has not been calibrated in this session.")
        elif model and model.date == began_utc:
            self._repository.discard(member, model)
        self._session.log(events.CalibrationDiscarded(member, stored_too, operator_name()))
        self.drop(member)

    def drop(self, member: str) -> None:
        """Follows a discarding, so that the repository is searched anew."""
        for each in (self.models, self.awaiting, self._trials, self._trouble, self._searched):
            each.pop(member, None)
        self.models.pop(events.TEAM, None)  # it was made from their signals too
        self._retrained_for = None
        self.regroup()

    def adopt(self, member: str, model: M) -> None:
        try:
            stem = f"models/{file_stem(member)}{self._trainer.file_suffix}"
            save(path := self._session.unused_path(stem, ".npz"), model)
        except OSError as error:
            self._trouble[member] = f"The model could not be saved, so is unused: {explain(error)}"
            return
        file = path.relative_to(self._session.folder).as_posix()
        for event in self._trainer.adoption(member, file, model):
            self._session.log(event)
        self._use(member, model)

    @property
    def _is_simulated(self) -> bool:
        return self._session.state.simulated

    def _use(self, member: str, model: M) -> None:
        self.models[member] = model
        self._passed_over.pop(member, None)
        self.regroup()

    def _find(self, member: str) -> None:
        """A resumed session keeps its own. A real one never gets simulated ones."""
        cap = self._caps.get(member)
        try:
            files = [
                (path, path.stat().st_mtime_ns) for path in self._repository.model_files(member)
            ]
            if self._searched.get(member) == (seen := (files, cap, self._is_simulated)):
                return
            self._searched[member] = seen
            if file := self._trainer.session_files().get(member):
                self._use(
                    member, load(file_within(self._session.folder, file), self._trainer.model_type)
                )
            elif cap or not self._trainer.needs_eeg:
                self._choose_stored(member, cap or ((), ""))
        except (InputError, OSError) as error:
            self._passed_over[member] = explain(error)

    def _choose_stored(self, member: str, cap: CapLayout) -> None:
        """Of those that fit: a real one first, then the least doubtful, then the newest."""
        trainer, fitting, reasons = self._trainer, list[M](), []
        for simulated in (False, True)[: 1 + self._is_simulated]:
            for model in self._repository.models(member, trainer.model_type, simulated):
                if isinstance(model, InputError):
                    reasons.append(explain(model))
                elif misfit := (
                    model.origin.misfit(trainer.work)
                    or trainer.misfit(model)
                    or model.origin.cap_misfit(*cap) * trainer.needs_eeg
                ):
                    reasons.append(
                        f"The stored {trainer.noun} {misfit}, so it is not used. Calibrate."
                    )
                else:
                    fitting.append(model)
        self._passed_over.pop(member, None)
        if fitting:
            self.adopt(member, min(fitting, key=lambda m: (m.simulated, len(self._cautions(m)))))
        elif reasons:
            self._passed_over[member] = reasons[0]

    def _cautions(self, model: M) -> list[str]:
        misfit = model.origin.misfit(
            self._trainer.work
        )  # a session of format 1 may have adopted it
        return [misfit] if misfit else model.origin.cautions(self._trainer.work, datetime.now(UTC))

    def _doubts_about(self, member: str) -> str:
        model, noun = self.models[member], self._trainer.noun
        if failure := self._trainer.failure(model):
            return f"{failure} The calibration is not kept. Calibrate again, or discard it."
        if misfit := self.cap_misfit(member):
            return f"The {noun} {misfit}, so EEG is left out. Calibrate again."
        if cautions := self._cautions(model):
            return f"The {noun} in use {' and '.join(cautions)}. Calibrate if the work has changed."
        return ""

    def _start(
        self,
        work: Callable[[Electrodes, Progress], Training[M, T]],
        then: Callable[[Training[M, T]], None],
    ) -> None:
        def finished(training: Training[M, T]) -> None:
            self.progress = None
            then(training)
            self._trouble |= training.problems

        def failed(reason: str) -> None:
            self.progress = None
            self._trouble[""] = f"Training failed: {reason}"

        self.progress = 0.0
        self._trouble.pop("", None)
        report = partial(setattr, self, "progress")
        self._background.run(partial(work, dict(self._bad), report), finished, failed)

    def _trained(self, training: Training[M, T]) -> None:
        self._retrained_for = None
        if training.announcement:
            self._session.log(training.announcement)
        for member, model in training.models.items():
            if member not in training.trials:
                self.adopt(member, model)
            elif self._trainer.needs_choice(model):
                self.awaiting[member] = (model, training.trials[member])
            else:
                self._keep(member, model, training.trials[member])

    def _await(self, members: Collection[str], training: Training[M, T]) -> None:
        for member in training.models.keys() & set(members):
            self.awaiting[member] = (training.models[member], training.trials[member])

    def _keep(self, member: str, model: M, trials: T) -> None:
        """A failed calibration serves this session, where it gives its member next to no say."""
        self._trouble.pop(member, None)
        self._trials[member] = trials
        self.adopt(member, model)
        try:
            if not self._trainer.failure(model):
                self._repository.keep(member, model, trials)
        except OSError as error:
            self._trouble[member] = f"The model works, but could not be kept: {explain(error)}"

    def _retrain(
        self,
        models: dict[str, M],
        trials: dict[str, T],
        outdated: list[str],
        bad: Electrodes,
        progress: Progress,
    ) -> Training[M, T]:
        for member in models.keys() & set(self._session.profile.member_names) - trials.keys():
            if (stored := self._trainer.stored_trials(member, models[member])) is not None:
                trials[member] = stored
            elif member in outdated:
                raise InputError(f"the trials behind {member}'s model are gone. Calibrate again.")
        return self._trainer.retrain(models, dict(sorted(trials.items())), bad, progress)

    def _retrained(self, outdated: list[str], training: Training[M, T]) -> None:
        """The result serves this session only: tomorrow the cap is fitted anew."""
        if training.announcement:
            self._session.log(training.announcement)
        for member in outdated:
            if member in training.models:
                self.adopt(member, training.models[member])
