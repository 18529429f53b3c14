"""How the model store trains and combines detectors for rapid presentation."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from msgspec import structs

from cbci_engine import events
from cbci_engine.conditions import TaskConditions
from cbci_engine.events import TEAM
from cbci_engine.profile import Profile
from cbci_engine.rsvp.calibration import CalibratedViewer, averaged_flashes, calibrate_viewers
from cbci_engine.rsvp.flashes import Flashes
from cbci_engine.rsvp.team import RsvpTeam
from cbci_engine.service.model_store import Electrodes, ModelStore, Training
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.session.folder import Session
from cbci_engine.voting.calibration import Progress

Detectors = ModelStore[CalibratedViewer, Flashes, RsvpTeam]


class RsvpTrainer:
    model_type = CalibratedViewer
    noun = "detector"
    file_suffix = ".viewer"
    needs_eeg = True
    is_optional = False

    def __init__(self, session: Session, repository: ModelRepository) -> None:
        self._session, self._repository = session, repository
        self.work = TaskConditions.of(session.profile)

    @property
    def _profile(self) -> Profile:
        return self._session.profile

    def session_files(self) -> Mapping[str, str]:
        return self._session.state.screening.model_files

    def adoption(
        self, member: str, file: str, model: CalibratedViewer
    ) -> Iterator[events.AnyEvent]:
        yield events.ViewerAdopted(member, file, structs.replace(model.report, member=member))
        if model.teams and not self._session.state.screening.teams:
            team = set(self._profile.member_names)
            options = tuple(each for each in model.teams if team >= set(each.members))
            yield events.ViewersTrained(options, is_new=False)

    def combine(self, models: Mapping[str, CalibratedViewer]) -> RsvpTeam:
        # Stakes that are set later are the vote's alone.
        profile = structs.replace(self._profile, decision=self._session.first_profile.decision)
        return RsvpTeam(models, profile, self._session.state.screening.chosen)

    def misfit(self, model: CalibratedViewer) -> str:
        if model.settings.highpass_hz != self._profile.rsvp.highpass_hz:
            return "was calibrated with another filter"
        return ""

    def failure(self, model: CalibratedViewer) -> str:
        return "" if model.report.above_chance else "Detects targets no better than chance."

    def needs_choice(self, model: CalibratedViewer) -> bool:
        return False

    def outdated(self, models: Mapping[str, CalibratedViewer], bad: Electrodes) -> list[str]:
        """All or none, since each detector holds its correlations with the others."""
        settings = self._profile.rsvp
        people = [name for name in models if name in self._profile.member_names]
        lacks_team = settings.fusion == "features" and people and TEAM not in models
        if lacks_team or any(not models[name].fits(settings, bad[name]) for name in people):
            return [*people, TEAM]
        return []

    def stored_trials(self, member: str, model: CalibratedViewer) -> Flashes | None:
        return self._repository.flashes_behind(member, model)

    def train(
        self, trials: dict[str, Flashes], began: str, bad: Electrodes, progress: Progress
    ) -> Training[CalibratedViewer, Flashes]:
        training = self._fit(trials, bad, progress, is_new=True)
        absent = (m.name for m in self._profile.members if m.eeg and m.name not in trials)
        return replace(
            training,
            models={name: replace(each, date=began) for name, each in training.models.items()},
            problems=dict.fromkeys(absent, "No EEG came during the calibration.")
            | training.problems,
        )

    def retrain(
        self,
        models: dict[str, CalibratedViewer],
        trials: dict[str, Flashes],
        bad: Electrodes,
        progress: Progress,
    ) -> Training[CalibratedViewer, Flashes]:
        training = self._fit(trials, bad, progress, is_new=False)
        for name in training.models.keys() & models.keys():
            old = models[name]
            training.models[name] = replace(training.models[name], task=old.task, date=old.date)
        return training

    def _fit(
        self, trials: dict[str, Flashes], bad: Electrodes, progress: Progress, is_new: bool
    ) -> Training[CalibratedViewer, Flashes]:
        flashes = dict(trials)
        if self._profile.rsvp.fusion == "features" and trials:
            flashes[TEAM] = averaged_flashes(list(trials.values()))
        simulated = self._session.state.simulated
        trained = calibrate_viewers(flashes, self._profile, bad, simulated, progress)
        announcement = events.ViewersTrained(trained.teams, is_new)
        return Training(trained.viewers, trials, announcement, trained.failures)
