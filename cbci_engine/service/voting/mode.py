"""Plugs voting into the controller."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from math import ceil
from typing import Any

from cbci_engine import events
from cbci_engine.analysis.playback import labelled_observations
from cbci_engine.errors import InputError
from cbci_engine.events import Entry, Purpose, RunKind
from cbci_engine.folders import operator_name
from cbci_engine.profile import CLASSIFIER
from cbci_engine.protocol import messages
from cbci_engine.service.marker_run import MarkerRun
from cbci_engine.service.mode import Context
from cbci_engine.service.model_store import ModelStore
from cbci_engine.service.run import Run, RunRequest
from cbci_engine.service.station_run import LockStepRun, SelfPacedRun
from cbci_engine.service.voting.learning import AgreementLearner
from cbci_engine.service.voting.markers import TrialMarkers
from cbci_engine.service.voting.presenter import TrialPresenter
from cbci_engine.service.voting.queue import QueueRun, WorkQueue, budget_shares, by_classifier
from cbci_engine.service.voting.training import VotingModels, VotingTrainer
from cbci_engine.service.voting.trials import Trials
from cbci_engine.tasks.items import Item
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.member.machine import classifier_votes
from cbci_engine.voting.team.forecast import forecast
from cbci_engine.voting.votes import LabelledObservation, VoteTable

_USUAL_LOOKS = 3.0


class VotingMode:
    kinds: tuple[RunKind, ...] = ("calibration", "triage")

    def __init__(self, context: Context) -> None:
        self._context, self._session, self._items = context, context.session, context.items
        self._profile, repository = context.session.profile, context.repository
        self.models: VotingModels = ModelStore(
            self._session, repository, context.background, VotingTrainer(self._session, repository)
        )
        self._learner = AgreementLearner(context, self.models)
        self.in_flight = Trials(context, self.models, self._learner)
        self.forecast: tuple[messages.Forecast, ...] = ()
        self._forecast_for: object = None
        self._queue: WorkQueue | None = None

    def tick(self, now: float) -> None:
        self.in_flight.tick(now)
        basis = (self.models.team, self._items.classifier is None)
        if self._profile.decision.is_queue and self._forecast_for != basis:
            self._forecast_for = basis
            self._start_forecast()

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
        if profile.decision.check_share and (why := self._items.source_of("calibration").blocker):
            return f"Check items need labelled images. {why}"
        if request.second_look and profile.markers:
            return "Your own presentation software decides what is shown again."
        if request.second_look and profile.decision.is_queue:
            return "The queue shows nobody an image twice. Decide these yourself, by an override."
        if request.second_look:
            return "" if self._session.state.second_looks else "No item is due for a second look."
        return done or self._queue_blocker(items_left)

    def prepare(self, request: RunRequest) -> None:
        if request.kind == "triage" and (classifier := self._items.classifier):
            if CLASSIFIER not in self.models.models:
                self.models.adopt(CLASSIFIER, classifier.calibrated)
            if CLASSIFIER in self.models.models:
                self.in_flight.classifier = classifier.probabilities

    def station_run(self, request: RunRequest) -> Run:
        items, task, shortage = self._items, self._items.task, ""
        context, trials, is_queue = self._context, self.in_flight, self._profile.decision.is_queue
        if is_queue and request.kind != "calibration":
            return self._queue_run(request.limit)
        if request.kind != "calibration":
            planned, shortage = self._to_triage(request)
            schedule = task.triage(planned)
        elif request.more_blocks is None:
            schedule = task.calibration(items.deck(), items.rng)
        else:
            more = task.blocks(request.more_blocks, items.deck(), items.rng)
            schedule = [*task.opening("calibration"), *more]
        parts = (self._session, trials, context.server, context.background)
        if is_queue:  # so that the epochs are calibrated as they will overlap in the queue
            members = self._profile.member_names
            own = {m: TrialPresenter(schedule, context, trials, member=m) for m in members}
            return SelfPacedRun(request.kind, own, *parts)
        return LockStepRun(
            request.kind, TrialPresenter(schedule, context, trials, shortage), *parts
        )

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
                self._set_effort(command)
            case _:
                return False
        return True

    def read_calibration(self, entries: list[Entry], from_seq: int) -> dict[str, list[Any]]:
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

    def _to_triage(self, request: RunRequest) -> tuple[list[tuple[Item, Purpose]], str]:
        """Also says why the check items among them are too few, or ""."""
        planned: list[tuple[Item, Purpose]]
        if request.second_look:
            due = filter(None, map(self._items.named, self._session.state.second_looks))
            planned = [(item, "second look") for item in due]
            return planned[: request.limit], ""
        return self._with_checks(self._items.items_left()[: request.limit])

    def _with_checks(self, items: list[Item]) -> tuple[list[tuple[Item, Purpose]], str]:
        planned: list[tuple[Item, Purpose]] = [(item, "triage") for item in items]
        if not (planned and self._profile.decision.check_share):
            return planned, ""
        seen = {item for each in self.models.models.values() for item in each.items_seen}
        return self._items.with_checks(planned, seen)

    def _queue_run(self, limit: int | None) -> QueueRun:
        left, scored = self._items.items_left(), self.in_flight.classifier
        begun = self._session.state.queue.open
        items = sorted(by_classifier(left, scored), key=lambda item: item.name not in begun)[:limit]
        # Everyone gets the same check items, and sees only a share of the work.
        seated, settings = (
            self._context.server.seated(),
            self._session.state.decision(self._profile),
        )
        share = min((settings.looks or _USUAL_LOOKS) / len(seated), 1.0)
        mixed, shortage = self._with_checks(items[: ceil(share * len(items))])
        checks = [item for item, purpose in mixed if purpose == "check"]
        shares = self._shares([item.name for item in items if item.name not in begun])
        self._queue = WorkQueue(self._context, items, shares)
        return QueueRun(self._queue, checks, self._context, self.in_flight, shortage)

    def _shares(self, items: list[str]) -> dict[str, float]:
        votes = classifier_votes(self.in_flight.classifier, dict.fromkeys(items))
        if not len(votes):
            return {}
        return budget_shares(votes.item.tolist(), self.models.team.classifier_leans(votes))

    def _queue_blocker(self, items_left: int | None) -> str:
        waiting, seated = self._session.state.queue.open, set(self._context.server.seated())
        if items_left != len(waiting) or not waiting:
            return ""
        if any(each.doubt is None or seated - set(each.seen_by) for each in waiting.values()):
            return ""
        return f"Everyone here has seen the {items_left} unsettled items. They wait for the others."

    def _set_effort(self, command: messages.SetEffort) -> None:
        if not self._profile.decision.is_queue:
            raise InputError("This session is in lock-step. Choose the queue in Setup.")
        if command.looks is None and command.sure is None:
            raise InputError("The effort needs a number of looks, or how sure to be.")
        self._session.log(events.EffortSet(command.looks, command.sure, operator_name()))
        self.models.regroup()
        if self._queue and self._session.state.run == "triage":
            self._queue.review()

    def _start_forecast(self) -> None:
        models, classifier = dict(self.models.models), self._items.classifier
        models |= {CLASSIFIER: classifier.calibrated} if classifier else {}
        settings, basis = self._session.state.decision(self._profile), self._forecast_for
        pace = (self._items.task.timeline("triage"), self._profile.task.gap_s)

        def take(predicted: tuple[messages.Forecast, ...]) -> None:
            self.forecast = predicted if basis == self._forecast_for else self.forecast

        self.forecast = ()
        self._context.background.run(
            partial(forecast, models, settings, *pace), take, lambda reason: take(())
        )
