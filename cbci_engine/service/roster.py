"""The team's models: loaded, trained in the background, and kept."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from cbci_engine import events
from cbci_engine.errors import InputError, explain
from cbci_engine.folders import file_stem
from cbci_engine.fusion.calibration import MIN_ITEMS, Calibrated, calibrate_team
from cbci_engine.fusion.team import Team
from cbci_engine.models.alertness import StateModel
from cbci_engine.models.recipe import Recipe
from cbci_engine.models.votes import VoteTable
from cbci_engine.profile import CLASSIFIER
from cbci_engine.service.background import Background
from cbci_engine.storage import models
from cbci_engine.storage.session import Session, file_within

Trained = Callable[[VoteTable, dict[str, Calibrated]], None]
_REMEMBERED_TRIALS = 640


class Roster:
    def __init__(self, session: Session, shelf: models.Shelf, background: Background) -> None:
        self._session, self._shelf, self._background = session, shelf, background
        self._calibrated: dict[str, Calibrated] = {}
        self._trials: dict[str, VoteTable] = {}
        self._earlier: list[VoteTable] | None = None
        self._recipe = Recipe.of(session.profile)
        self._refitted_for: Recipe | None = None
        self.team: Team | None = None
        self.awaiting: dict[str, tuple[Calibrated, VoteTable]] = {}  # too few errors
        self.progress: float | None = None  # while training
        self.trouble: dict[str, str] = {}  # by member, or "" for the team
        self.regroup()

    def load(self) -> None:
        """Looks for the models still lacking.

        A resumed session keeps its own. A real one never gets simulated ones.
        """
        ledger = self._session.ledger
        for member in self._session.profile.member_names:
            if self.has_model(member) or member in self.trouble:
                continue
            try:
                if file := ledger.model_files.get(member):
                    path = file_within(self._session.folder, file)
                    self._use(member, models.load(path, Calibrated))
                elif found := self._shelf.model(member, False) or (
                    ledger.simulated and self._shelf.model(member, True)
                ):
                    self._adopt(member, found)
            except (InputError, OSError) as error:
                self.trouble[member] = explain(error)

    def has_model(self, member: str) -> bool:
        return member in self._calibrated

    def alertness_of(self, member: str) -> StateModel | None:
        return self._calibrated[member].alertness if self.has_model(member) else None

    def begin_calibration(self) -> None:
        self._earlier = None

    def train(self, table: VoteTable) -> None:
        """Learns from these trials and, where the profile allows, the team's earlier ones."""
        self.awaiting.clear()
        if len(np.unique(table.item)) < MIN_ITEMS:
            self.trouble[""] = f"Under {MIN_ITEMS} trials were answered. Add a block to train on."
            return
        simulated, present = self._session.ledger.simulated, set(table.member)
        wanted = self._session.profile.member_names if self._recipe.model.remember else ()

        def gather() -> VoteTable:
            if self._earlier is None:  # read once: added blocks must not count these twice
                stored = (self._shelved_trials(member, simulated) for member in wanted)
                self._earlier = [each[-_REMEMBERED_TRIALS:] for each in stored if each]
            return VoteTable.joined([*self._earlier, table])

        self._start(gather, simulated, partial(self._trained, present))

    def enlist_classifier(self, calibrated: Calibrated) -> bool:
        if not self.has_model(CLASSIFIER):
            self._adopt(CLASSIFIER, calibrated)
        return self.has_model(CLASSIFIER)

    def regroup(self) -> None:
        """Takes up a change of models or of stakes."""
        # Rapid presentation calibrates no votes, and its best images still deserve one.
        if self._session.profile.is_rsvp or any(
            not m.model.machine for m in self._calibrated.values()
        ):
            ledger = self._session.ledger
            self.team = Team(
                self._calibrated, ledger.decision(self._session.profile), ledger.benched
            )

    def accept_rt_only(self) -> None:
        if not self.awaiting:
            raise InputError("No calibration is waiting for that choice.")
        for member in list(self.awaiting):
            calibrated, trials = self.awaiting.pop(member)
            verdict = "Uses the RT-only model: there were too few errors to learn more from."
            report = msgspec.structs.replace(calibrated.report, verdict=verdict)
            self._keep(member, replace(calibrated, report=report), trials)

    def follow(self, bad: dict[str, tuple[str, ...]]) -> None:
        """Retrains from the stored trials when bad electrodes or the profile outdate a model.

        The result serves this session only: tomorrow the cap is fitted anew.
        """
        self._recipe = replace(self._recipe, bad=bad)
        outdated = [m for m, each in self._calibrated.items() if not each.fits(m, self._recipe)]
        if outdated and self.progress is None and self._refitted_for != self._recipe:
            self._refitted_for = self._recipe
            simulated = any(each.simulated for each in self._calibrated.values())
            gather = partial(self._trials_behind, dict(self._calibrated))
            self._start(gather, simulated, partial(self._refitted, outdated))

    def _start(self, gather: Callable[[], VoteTable], simulated: bool, then: Trained) -> None:
        recipe, self.progress = self._recipe, 0.0
        self.trouble.pop("", None)

        def work() -> tuple[VoteTable, dict[str, Calibrated]]:
            table = gather()
            return table, calibrate_team(
                table, recipe, simulated, partial(setattr, self, "progress")
            )

        self._background.run(work, lambda result: then(*result), self._failed)

    def _failed(self, reason: str) -> None:
        self.progress = None
        self.trouble[""] = f"Training failed: {reason}"

    def _trained(self, present: set[str], table: VoteTable, trained: dict[str, Calibrated]) -> None:
        self.progress = self._refitted_for = None
        members = {member: rows for member, rows in table.by_member() if member in present}
        self._session.log(events.ModelsTrained(tuple(trained[name].report for name in members)))
        for member, rows in members.items():
            if trained[member].report.enough_errors:
                self._keep(member, trained[member], table[rows])
            else:
                self.awaiting[member] = (trained[member], table[rows])

    def _refitted(self, outdated: list[str], _: VoteTable, trained: dict[str, Calibrated]) -> None:
        self.progress = None
        for member in outdated:
            self._adopt(member, trained[member])

    def _trials_behind(self, calibrated: dict[str, Calibrated]) -> VoteTable:
        tables = []
        for member, each in calibrated.items():
            if each.model.machine:
                continue
            if not (
                table := self._trials.get(member) or self._shelved_trials(member, each.simulated)
            ):
                raise InputError(f"the trials behind {member}'s model are gone. Calibrate again.")
            tables.append(table)
        return VoteTable.joined(tables)

    def _shelved_trials(self, member: str, simulated: bool) -> VoteTable | None:
        try:
            stored = self._shelf.model(member, simulated)
            table = self._shelf.trials(member, simulated)
        except InputError:
            return None  # a new calibration replaces damaged files
        if stored and table and not stored.recipe.cuts_like(self._recipe):
            self.trouble[member] = (
                "EEG was calibrated with other [signals] settings, so it is not used. "
                "Calibrate again."
            )
            return replace(table, eeg=np.full(len(table), None))
        return table

    def _keep(self, member: str, calibrated: Calibrated, trials: VoteTable) -> None:
        self.trouble.pop(member, None)
        self._trials[member] = trials
        self._adopt(member, calibrated)
        try:
            self._shelf.put(member, calibrated, trials)
        except OSError as error:
            self.trouble[member] = f"The model works, but could not be kept: {explain(error)}"

    def _adopt(self, member: str, calibrated: Calibrated) -> None:
        try:
            path = self._session.unused_path(f"models/{file_stem(member)}", ".npz")
            models.save(path, calibrated)
        except OSError as error:
            self.trouble[member] = f"The model could not be saved, so is unused: {explain(error)}"
            return
        file = path.relative_to(self._session.folder).as_posix()
        report = msgspec.structs.replace(calibrated.report, member=member)
        self._session.log(events.ModelAdopted(member, file, report))
        self._use(member, calibrated)

    def _use(self, member: str, calibrated: Calibrated) -> None:
        self._calibrated[member] = calibrated
        self.regroup()
