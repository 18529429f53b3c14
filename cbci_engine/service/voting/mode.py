"""Plugs voting into the controller."""

from typing import Any

from cbci_engine import events
from cbci_engine.analysis.playback import labelled_observations
from cbci_engine.events import Entry, Purpose, RunKind
from cbci_engine.folders import operator_name
from cbci_engine.profile import CLASSIFIER
from cbci_engine.protocol import messages
from cbci_engine.service.marker_run import MarkerRun
from cbci_engine.service.mode import Context
from cbci_engine.service.model_store import ModelStore
from cbci_engine.service.run import RunRequest
from cbci_engine.service.voting.markers import TrialMarkers
from cbci_engine.service.voting.presenter import TrialPresenter
from cbci_engine.service.voting.training import VotingModels, VotingTrainer
from cbci_engine.service.voting.trials import Trials
from cbci_engine.tasks.items import Item
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.votes import LabelledObservation, VoteTable


class VotingMode:
    kinds: tuple[RunKind, ...] = ("calibration", "triage")

    def __init__(self, context: Context) -> None:
        self._context, self._session, self._items = context, context.session, context.items
        self._profile, repository = context.session.profile, context.repository
        self.models: VotingModels = ModelStore(
            self._session, repository, context.background, VotingTrainer(self._session, repository)
        )
        self.in_flight = Trials(context, self.models)

    def blocker(self, request: RunRequest, items_left: int | None) -> str:
        profile, done = self._profile, self._items.nothing_left if items_left == 0 else ""
        if not self._items.task.takes_answers:
            return "This task needs no calibration." if request.kind == "calibration" else done
        if request.kind == "calibration":
            return ""
        if profile.is_rsvp and profile.markers:
            return "The vote needs cbci's own stations."
        if self.models.team is None:
            return f"Nobody has a model yet. {self.models.why_none() or 'Run a calibration first.'}"
        people = [each for each in self.models.models.values() if not each.model.machine]
        if people and all(each.report.has_failed for each in people):
            return "Everyone's calibration has failed. Calibrate again, or discard it."
        if profile.decision.check_share and (why := self._items.source_of("calibration").blocker):
            return f"Check items need labelled images. {why}"
        if request.second_look and profile.markers:
            return "Your own presentation software decides what is shown again."
        if request.second_look:
            return "" if self._session.state.second_looks else "No item is due for a second look."
        return done

    def prepare(self, request: RunRequest) -> None:
        if request.kind == "triage" and (classifier := self._items.classifier):
            if CLASSIFIER not in self.models.models:
                self.models.adopt(CLASSIFIER, classifier.calibrated)
            if CLASSIFIER in self.models.models:
                self.in_flight.classifier = classifier.probabilities

    def presenter(self, request: RunRequest) -> TrialPresenter:
        items, task, shortage = self._items, self._items.task, ""
        if request.kind != "calibration":
            planned, shortage = self._to_triage(request)
            schedule = task.triage(planned)
        elif request.more_blocks is None:
            schedule = task.calibration(items.deck(), items.rng)
        else:
            more = task.blocks(request.more_blocks, items.deck(), items.rng)
            schedule = [*task.opening("calibration"), *more]
        return TrialPresenter(schedule, self._context, self.in_flight, shortage)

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
        planned = [(item, "triage") for item in self._items.items_left()[: request.limit]]
        if not (planned and self._profile.decision.check_share):
            return planned, ""
        seen = {item for each in self.models.models.values() for item in each.items_seen}
        return self._items.with_checks(planned, seen)
