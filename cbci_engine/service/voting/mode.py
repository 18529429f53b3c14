"""Plugs voting into the controller."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from math import ceil
from typing import Any

from cbci_engine import events
from cbci_engine.analysis.playback import labelled_observations
from cbci_engine.arrays import Floats
from cbci_engine.events import Entry, Purpose, RunKind
from cbci_engine.folders import operator_name
from cbci_engine.profile import CLASSIFIER, TOGETHER, Profile
from cbci_engine.protocol import messages
from cbci_engine.service.marker_run import MarkerRun
from cbci_engine.service.mode import Context
from cbci_engine.service.model_store import ModelStore
from cbci_engine.service.run import Run, RunRequest
from cbci_engine.service.station_run import LockStepRun, SelfPacedRun, StationRun
from cbci_engine.service.voting.learning import AgreementLearner
from cbci_engine.service.voting.markers import TrialMarkers
from cbci_engine.service.voting.newcomers import Newcomers
from cbci_engine.service.voting.presenter import TriagePresenter, TrialPresenter
from cbci_engine.service.voting.queue import QueueRun
from cbci_engine.service.voting.training import VotingModels, VotingTrainer
from cbci_engine.service.voting.trials import Trials
from cbci_engine.storage.session.changes import change_effort
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.schedule import Schedule
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.member.machine import classifier_votes
from cbci_engine.voting.team.forecast import forecast
from cbci_engine.voting.team.order import ClassifierOrder, FolderOrder, Order
from cbci_engine.voting.team.router import Router
from cbci_engine.voting.votes import LabelledObservation, VoteTable

_USUAL_LOOKS = 3.0


class VotingMode:
    kinds: tuple[RunKind, ...] = ("calibration", "triage")

    def __init__(self, context: Context) -> None:
        self._context, self._session, self._items = context, context.session, context.items
        repository = context.repository
        self.models: VotingModels = ModelStore(
            self._session, repository, context.background, VotingTrainer(self._session, repository)
        )
        self._learner = AgreementLearner(context, self.models)
        self.in_flight = Trials(context, self.models, self._learner)
        self.forecast: tuple[messages.Forecast, ...] = ()
        self._forecast_for: object = None
        self._router: Router | None = None  # of a queue, once its items are listed
        self._lock_step: TriagePresenter | None = None
        self._ready_newcomers: set[str] = set()

    @property
    def _profile(self) -> Profile:
        return self._session.profile

    def tick(self, now: float) -> None:
        self.in_flight.tick(now)
        if self._router:
            self._router.catch_up()
        basis = (self.models.team, self._items.work.classifier is None, self._profile.members)
        if self._profile.is_queue and self._forecast_for != basis:
            self._forecast_for = basis
            self._start_forecast()

    def review(self) -> None:
        profile, work = self._profile, self._items.work
        if self._session.state.run == "triage":
            self._take_up_classifier()
        if self._lock_step:
            self._lock_step.review()
        if self._router:
            self._router.review(profile.decision, profile.member_names)
        elif profile.is_queue and work.version:
            ledger, log = self._session.state.ledger, self._session.log
            self._router = Router(ledger, log, profile.decision, profile.member_names)

    def end_run(self) -> None:
        self._lock_step = None
        if self._router:
            self._router.end_run()

    def alarms(self) -> Iterator[events.AlarmRaised]:
        return chain(self.in_flight.alarms(), self._learner.alarms())

    def blocker(self, request: RunRequest, items_left: int | None) -> str:
        profile, done = self._profile, self._items.nothing_left if items_left == 0 else ""
        if not self._items.task.takes_answers:
            return "This task needs no calibration." if request.kind == "calibration" else done
        if request.kind == "calibration":
            return ""
        if profile.is_rsvp and profile.markers:
            return "The vote needs cbci's own stations."
        people = [each for each in self.models.models.values() if not each.model.machine]
        if people and all(each.report.has_failed for each in people):
            return "Everyone's calibration has failed. Calibrate again, or discard it."
        if profile.decision.check_share and (why := self._items.labelled.blocker):
            return f"Check items need labelled images. {why}"
        if request.second_look and profile.markers:
            return "Your own presentation software decides what is shown again."
        if request.second_look and profile.is_queue:
            return "The queue shows nobody an image twice. Send these round again from Results."
        if request.second_look:
            return "" if self._session.state.second_looks else "No item is due for a second look."
        return done or self._queue_blocker(items_left)

    def prepare(self, request: RunRequest) -> None:
        if request.kind == "triage":
            self._take_up_classifier()

    def station_run(self, request: RunRequest) -> Run:
        if request.kind == "calibration":
            return self._calibration_run(request.more_blocks)
        run: StationRun
        if self._profile.is_queue:
            assert self._router
            run = self._queue_run(self._router, request.limit)
        else:
            plan = partial(self._plan, request, max(self._session.state.trials, default=0) + 1)
            self._lock_step = TriagePresenter(plan, self._context, self.in_flight)
            run = LockStepRun("triage", self._lock_step, self._context, self.in_flight)
        if self._profile.task.kind not in TOGETHER:
            run.aside = Newcomers(self._context, self.in_flight, self.models, self._ready_newcomers)
        return run

    def marker_reader(self, run: MarkerRun) -> TrialMarkers:
        return TrialMarkers(run, self.in_flight)

    def handle_command(self, command: messages.Message) -> bool:
        match command:
            case messages.AcceptRtOnly():
                self.models.accept_awaited(CalibratedMember.as_rt_only)
            case messages.SetStakes():
                stakes = (command.target_share, command.miss_cost, operator_name())
                self._session.log(events.StakesSet(*stakes))
                self.models.regroup()
            case messages.SetEffort():
                change_effort(self._session, command.looks, command.sure)
                self.models.regroup()
            case _:
                return False
        return True

    def read_calibration(self, entries: Sequence[Entry], from_seq: int) -> dict[str, list[Any]]:
        by_member: dict[str, list[LabelledObservation]] = {}
        for each in labelled_observations(self._session.folder, entries, from_seq, ["calibration"]):
            by_member.setdefault(each.observation.vote.member, []).append(each)
        return by_member

    def training_data(self) -> dict[str, VoteTable]:
        counts = self._session.state.calibration.counts
        kept = {
            member: [each for each in own if counts(member, each.observation.vote.trial)]
            for member, own in self.in_flight.calibration.items()
        }
        return {member: VoteTable.of(own) for member, own in kept.items() if own}

    def _take_up_classifier(self) -> None:
        if classifier := self._items.work.classifier:
            if CLASSIFIER not in self.models.models:
                self.models.adopt(CLASSIFIER, classifier.calibrated)
            if CLASSIFIER in self.models.models:
                self.in_flight.classifier = classifier.probabilities

    def _calibration_run(self, more_blocks: int | None) -> Run:
        context, trials = self._context, self.in_flight
        items, task = self._items, self._items.task
        if more_blocks is None:
            schedule = task.calibration(items.deck(), items.rng)
        else:
            more = task.blocks(more_blocks, items.deck(), items.rng)
            schedule = [*task.opening("calibration"), *more]

        def presenter_for(member: str) -> TrialPresenter:
            return TrialPresenter(schedule, context, trials, member=member)

        if self._profile.is_queue:  # so that the epochs are calibrated as they will overlap
            return SelfPacedRun("calibration", presenter_for, context, trials)
        return LockStepRun(
            "calibration", TrialPresenter(schedule, context, trials), context, trials
        )

    def _plan(self, request: RunRequest, first_trial: int) -> tuple[Schedule, str]:
        """What is left of a run in lock-step, and why its check items are too few, or ""."""
        state, work = self._session.state, self._items.work
        shown = {
            item.name
            for item in state.ledger.records()
            if item.showings and item.showings[-1] >= first_trial
        }
        if request.second_look:
            due = [work.items[name] for name in state.second_looks if name in work.items]
        else:
            due = self._items.items_left()
        due = [item for item in due if item.name not in shown]
        if request.limit is not None:
            due = due[: max(request.limit - len(shown), 0)]
        planned: list[tuple[Item, Purpose]] = []
        for item in due:
            is_second = request.second_look or state.ledger[item.name].voters
            planned.append((item, "second look" if is_second else "triage"))
        mixed, shortage = (planned, "") if request.second_look else self._with_checks(planned)
        return self._items.task.triage_trials(mixed), shortage

    def _with_checks(
        self, planned: list[tuple[Item, Purpose]]
    ) -> tuple[list[tuple[Item, Purpose]], str]:
        if not (planned and self._profile.decision.check_share):
            return planned, ""
        seen = {item for each in self.models.models.values() for item in each.items_seen}
        return self._items.with_checks(planned, seen)

    def _queue_run(self, router: Router, limit: int | None) -> QueueRun:
        seated = self._context.server.seated()
        router.start_run(self._order(), limit, seated)
        # Everyone gets the same check items, and sees only a share of the work.
        share = min((self._profile.decision.looks or _USUAL_LOOKS) / len(seated), 1.0)
        own = islice(self._items.work.items.values(), ceil(share * router.left))
        mixed, shortage = self._with_checks([(item, "triage") for item in own])
        checks = [item for item, purpose in mixed if purpose == "check"]
        return QueueRun(router, checks, self._context, self.in_flight, shortage)

    def _order(self) -> Order:
        if not (probabilities := self.in_flight.classifier):
            return FolderOrder()

        def leans_of(names: Sequence[str]) -> Floats:
            votes = classifier_votes(probabilities, dict.fromkeys(names))
            return self.models.team.classifier_leans(votes)

        return ClassifierOrder(probabilities, leans_of)

    def _queue_blocker(self, items_left: int | None) -> str:
        if self._router is None or self._router.can_start_with(self._context.server.seated()):
            return ""
        return f"Everyone here has seen the {items_left} unsettled items. They wait for the others."

    def _start_forecast(self) -> None:
        former, classifier = self._session.state.team.former, self._items.work.classifier
        models = {name: each for name, each in self.models.models.items() if name not in former}
        models |= {CLASSIFIER: classifier.calibrated} if classifier else {}
        settings, basis = self._profile.decision, self._forecast_for
        pace = (self._items.task.timeline("triage"), self._profile.task.gap_s)

        def take(predicted: tuple[messages.Forecast, ...]) -> None:
            self.forecast = predicted if basis == self._forecast_for else self.forecast

        self.forecast = ()
        self._context.background.run(
            partial(forecast, models, settings, *pace), take, lambda reason: take(())
        )
