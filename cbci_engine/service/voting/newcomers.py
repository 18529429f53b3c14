"""Someone who joins a job that is under way practises and calibrates while the others work."""

from cbci_engine.service.lanes import OwnLane
from cbci_engine.service.mode import Context
from cbci_engine.service.station_run import Aside
from cbci_engine.service.voting.presenter import TrialPresenter
from cbci_engine.service.voting.training import VotingModels, is_calibrated
from cbci_engine.service.voting.trials import Trials
from cbci_engine.tasks.schedule import Schedule
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.votes import VoteTable


class Newcomers(Aside):
    """For one run of triage. `ready` outlasts it, so that nobody starts again.

    A newcomer calibrates if the others are calibrated. If they learn from agreement, the newcomer
    only practises, and is then learnt about in the same way.
    """

    def __init__(
        self, context: Context, trials: Trials, models: VotingModels, ready: set[str]
    ) -> None:
        self._context = context
        self._trials = trials
        self._models = models
        self._ready = ready
        self._lanes: dict[str, OwnLane] = {}
        self._is_aborted = False

    @property
    def is_busy(self) -> bool:
        return any(lane.seated for lane in self._lanes.values())

    def lane_of(self, member: str) -> OwnLane | None:
        return self._lanes.get(member)

    def describe(self) -> str:
        present = [member for member, lane in self._lanes.items() if lane.seated]
        return f"New, and practising or calibrating: {', '.join(present)}" if present else ""

    def abort(self) -> None:
        self._is_aborted = True
        for lane in self._lanes.values():
            lane.abort()

    def tick(self, now: float, seated: list[str], is_paused: bool) -> list[str]:
        team = self._context.session.state.team
        if not (team.newcomers or self._lanes):
            return seated
        for member in [member for member in self._lanes if member not in team.names]:
            self._lanes.pop(member).leave()
        due = [member for member in seated if member in team.newcomers - self._ready]
        for member in due:
            if member not in self._lanes and not self._is_aborted:
                self._welcome(member)
        for member, lane in list(self._lanes.items()):
            lane.tick(now, seated, is_paused)
            if lane.exhausted and not (lane.notice or self._trials.is_awaiting(member)):
                self._finish(member)
        return [member for member in seated if member not in due or member in self._ready]

    def _welcome(self, member: str) -> None:
        context = self._context
        if context.items.labelled.blocker and not context.items.labelled.failed:
            return
        if not (schedule := self._schedule_for(member)):
            self._ready.add(member)
            return
        self._trials.calibration.pop(member, None)
        presenter = TrialPresenter(schedule, context, self._trials, member=member)
        lane = OwnLane(member, presenter, context.session, context.server, context.background)
        self._lanes[member] = lane

    def _schedule_for(self, member: str) -> Schedule:
        items, profile = self._context.items, self._context.session.profile
        if member in self._models.models or items.labelled.failed or not items.task.takes_answers:
            return []
        if is_calibrated(self._models) and not profile.is_rsvp:
            return items.task.calibration(items.deck(), items.rng)
        is_like_the_work = bool(profile.images.calibration_folder or not profile.images.folder)
        if is_like_the_work and profile.calibration.practice_trials:
            return items.task.practice(items.deck(), items.rng)
        return []

    def _finish(self, member: str) -> None:
        """Trains one at a time. With too few errors for more, they get the RT-only model."""
        if self._models.progress is not None:
            return
        if own := self._trials.calibration.pop(member, None):
            self._models.train_newcomer(member, VoteTable.of(own), CalibratedMember.as_rt_only)
        else:
            del self._lanes[member]
            self._ready.add(member)
