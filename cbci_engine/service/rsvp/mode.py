"""Plugs rapid presentation into the controller. The vote on its ranking's top is voting's."""

from collections.abc import Iterator, Sequence
from typing import Any

from cbci_engine import events
from cbci_engine.analysis.playback import listed_flashes
from cbci_engine.errors import InputError
from cbci_engine.events import Entry, RunKind
from cbci_engine.folders import operator_name
from cbci_engine.profile import Profile
from cbci_engine.protocol import messages
from cbci_engine.rsvp.flashes import Flashes
from cbci_engine.service.marker_run import MarkerRun
from cbci_engine.service.mode import Context
from cbci_engine.service.model_store import ModelStore
from cbci_engine.service.rsvp.bursts import Bursts
from cbci_engine.service.rsvp.markers import BurstMarkers
from cbci_engine.service.rsvp.plans import CalibrationPlan, Plan, ScreeningPlan
from cbci_engine.service.rsvp.presenter import BurstPresenter
from cbci_engine.service.rsvp.training import Detectors, RsvpTrainer
from cbci_engine.service.run import RunRequest
from cbci_engine.service.station_run import LockStepRun
from cbci_engine.tasks.bursts import rate_problem
from cbci_engine.tasks.items import Item


class RsvpMode:
    kinds: tuple[RunKind, ...] = ("calibration", "screening")
    forecast: tuple[messages.Forecast, ...] = ()

    def __init__(self, context: Context) -> None:
        self._context, self._session, self._items = context, context.session, context.items
        repository = context.repository
        self._screening = context.session.state.screening
        self.models: Detectors = ModelStore(
            self._session, repository, context.background, RsvpTrainer(self._session, repository)
        )
        self.in_flight = Bursts(context, self.models)
        self._screening_plan: ScreeningPlan | None = None

    @property
    def _profile(self) -> Profile:
        return self._session.profile

    def blocker(self, request: RunRequest, items_left: int | None) -> str:
        server = self._context.server
        for member in server.seated():
            if problem := rate_problem(self._profile.rsvp.pace[0], server.seats[member].refresh_hz):
                return f"{member}'s {problem}"
        if request.kind == "calibration":
            return ""
        if all(map(self.models.cap_misfit, self.models.team.people)):
            why = self.models.why_none() or "Run a calibration."
            return f"Nobody detects targets above chance with this cap yet. {why}"
        is_done = items_left is not None and next(self._unscreened(), None) is None
        return "Every image is screened." if is_done and not self._screening.awaiting_look else ""

    def prepare(self, request: RunRequest) -> None:
        """Nothing is needed."""

    def station_run(self, request: RunRequest) -> LockStepRun:
        context, bursts = self._context, self.in_flight
        presenter = BurstPresenter(request.kind, self._plan(request), context, bursts)
        return LockStepRun(request.kind, presenter, context, bursts)

    def review(self) -> None:
        if self._screening_plan:
            self._screening_plan.review()

    def end_run(self) -> None:
        self._screening_plan = None

    def tick(self, now: float) -> None:
        self.in_flight.tick(now)

    def alarms(self) -> Iterator[events.AlarmRaised]:
        return self.in_flight.alarms()

    def marker_reader(self, run: MarkerRun) -> BurstMarkers:
        return BurstMarkers(run, self.in_flight)

    def handle_command(self, command: messages.Message) -> bool:
        match command:
            case messages.ChooseTeam():
                if strangers := set(command.members) - set(self._profile.member_names):
                    raise InputError(f"{strangers.pop()} is not in this team.")
                self._session.log(events.TeamChosen(command.members, operator_name()))
                self.models.regroup()
            case _:
                return False
        return True

    def read_calibration(self, entries: Sequence[Entry], from_seq: int) -> dict[str, list[Any]]:
        return listed_flashes(self._session.folder, entries, ["calibration"], from_seq)

    def training_data(self) -> dict[str, Flashes]:
        counts = self._session.state.calibration.counts
        kept = {
            member: [flash for flash in own if counts(member, flash.burst)]
            for member, own in self.in_flight.calibration.items()
        }
        return {member: Flashes.of(own) for member, own in kept.items() if own}

    def _unscreened(self) -> Iterator[Item]:
        """An image whose every epoch was lost is still to do."""
        work = self._items.work.items
        for item in self._session.state.ledger.records():
            if item.can_be_shown and not item.is_screened and item.name in work:
                yield work[item.name]

    def _plan(self, request: RunRequest) -> Plan:
        profile, items = self._profile, self._items
        if request.kind == "screening":
            self._screening_plan = ScreeningPlan(
                unseen=self._unscreened,
                limit=request.limit,
                size=profile.rsvp.burst_images,
                state=self._screening,
                named=lambda name: items.work.items.get(name),
                rng=items.rng,
            )
            return self._screening_plan
        practice, bursts = profile.calibration.practice_trials, profile.calibration.blocks
        if request.more_blocks is not None:
            practice, bursts = 0, request.more_blocks
        return CalibrationPlan(profile, practice, bursts, items.deck(), items.rng)
