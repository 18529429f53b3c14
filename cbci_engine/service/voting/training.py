"""How the model store trains and combines models that weigh votes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from msgspec import structs

from cbci_engine import events
from cbci_engine.conditions import TaskConditions
from cbci_engine.errors import InputError
from cbci_engine.service.model_store import Electrodes, ModelStore, Training
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.models.returning import calibrate_returning_team, without_eeg
from cbci_engine.storage.session.folder import Session
from cbci_engine.voting.calibration import CalibratedMember, Progress, calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.votes import VoteTable

VotingModels = ModelStore[CalibratedMember, VoteTable, Team]
_OTHER_SIGNALS = (
    "EEG was calibrated with other [signals] settings, so it is not used. Calibrate again."
)


class VotingTrainer:
    model_type = CalibratedMember
    noun = "model"
    file_suffix = ""
    needs_eeg = False

    def __init__(self, session: Session, repository: ModelRepository) -> None:
        self._session, self._repository, self._config = (
            session,
            repository,
            TrainingConfig.of(session.profile),
        )
        self.work = TaskConditions.of(session.profile, "triage")
        # Rapid presentation calibrates no votes, and its best images still deserve one.
        self.is_optional = session.profile.is_rsvp

    def session_files(self) -> Mapping[str, str]:
        return self._session.state.models.files

    def adoption(
        self, member: str, file: str, model: CalibratedMember
    ) -> Iterator[events.AnyEvent]:
        yield events.ModelAdopted(member, file, structs.replace(model.report, member=member))

    def combine(self, models: Mapping[str, CalibratedMember]) -> Team:
        state = self._session.state
        return Team(models, self._session.profile.decision, state.team.benched)

    def misfit(self, model: CalibratedMember) -> str:
        # Format 1 kept failed calibrations, and said so only in words.
        has_failed = "no better than chance" in model.report.verdict
        return "comes from answers no better than chance" if has_failed else ""

    def failure(self, model: CalibratedMember) -> str:
        return events.ANSWER_PROBLEMS.get(model.report.problem, "")

    def needs_choice(self, model: CalibratedMember) -> bool:
        return model.report.needs_choice

    def outdated(self, models: Mapping[str, CalibratedMember], bad: Electrodes) -> list[str]:
        config = replace(self._config, bad=bad)
        kept = {m: each for m, each in models.items() if not each.report.is_by_agreement}
        kept = {m: each for m, each in kept.items() if m not in self._session.state.team.former}
        return [member for member, each in kept.items() if not each.fits(member, config)]

    def stored_trials(self, member: str, model: CalibratedMember) -> VoteTable | None:
        return self._repository.votes_behind(member, model)

    def train(
        self, trials: dict[str, VoteTable], began: str, bad: Electrodes, progress: Progress
    ) -> Training[CalibratedMember, VoteTable]:
        if not trials:
            raise InputError("no trial was answered. Add a block to train on.")
        team, simulated = self._session.profile.member_names, self._session.state.simulated
        run, config = VoteTable.joined(list(trials.values())), replace(self._config, bad=bad)
        trained = calibrate_returning_team(
            run, began, team, config, self._repository, simulated, progress
        )
        return Training(
            {member: model for member, (model, _) in trained.items()},
            {member: behind for member, (_, behind) in trained.items()},
            events.ModelsTrained(tuple(trained[name][0].report for name in trials)),
        )

    def retrain(
        self,
        models: dict[str, CalibratedMember],
        trials: dict[str, VoteTable],
        bad: Electrodes,
        progress: Progress,
    ) -> Training[CalibratedMember, VoteTable]:
        config, problems = replace(self._config, bad=bad), {}
        for member, own in trials.items():
            if own.has_eeg.any() and not self._was_cut_as_now(member, models[member]):
                trials[member], problems[member] = without_eeg(own), _OTHER_SIGNALS
        simulated = any(each.simulated for each in models.values())
        trained = calibrate_team(
            VoteTable.joined(list(trials.values())), config, simulated, progress
        )
        for member, new in trained.items():
            old = models[member]
            trained[member] = replace(
                new, date=old.date, config=replace(config, task=old.config.task)
            )
        return Training(trained, trials, problems=problems)

    def _was_cut_as_now(self, member: str, model: CalibratedMember) -> bool:
        """Asks the stored model, as the one in use may already have been retrained."""
        stored = self._repository.models(member, CalibratedMember, model.simulated)
        same = (
            each
            for each in stored
            if isinstance(each, CalibratedMember) and each.date == model.date
        )
        return next(same, model).config.cuts_like(self._config)


def is_calibrated(models: VotingModels) -> bool:
    """Whether any person's model comes from a calibration, and not from agreement."""
    people = (each for each in models.models.values() if not each.model.machine)
    return not all(each.report.is_by_agreement for each in people)
