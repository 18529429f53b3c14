"""While nobody is calibrated, learns the members' models from the triage itself."""

from collections import Counter, OrderedDict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from cbci_engine import events
from cbci_engine.conditions import TaskConditions
from cbci_engine.events import Answer
from cbci_engine.ledger.status import is_due_for_second_look
from cbci_engine.service.mode import Context
from cbci_engine.service.voting.training import VotingModels, is_calibrated
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.voting.agreement import FEWEST_ITEMS, FEWEST_VOTERS, calibrate_by_agreement
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.rules import is_log_odds
from cbci_engine.voting.votes import LabelledObservation, Observation, VoteTable

_VOTES_A_MEMBER, _MOST_VOTES = 400, 4000  # the latest; each may hold an epoch
_GROWTH, _LONGEST_STEP = 0.5, 1000  # of the items so far, between two fits
Key = tuple[str, int | None]  # an item's name, and its first trial, since a file may be replaced


class AgreementLearner:
    def __init__(self, context: Context, models: VotingModels) -> None:
        self._context, self._session, self._models = context, context.session, models
        profile = self._session.profile
        self._config = replace(
            TrainingConfig.of(profile), task=TaskConditions.of(profile, "triage")
        )
        self._can_learn = is_log_odds(profile.decision.rule) and not profile.is_rsvp
        self._items: OrderedDict[Key, tuple[Answer | None, list[Observation]]] = OrderedDict()
        self._votes = 0
        self._items_seen = 0
        self._due_at = FEWEST_ITEMS
        self._unmodelled = Counter[str]()  # the votes of those whom nothing is learnt about yet
        self._is_fitting, self._failure = False, ""
        if self._can_learn:
            self._restore()

    @property
    def is_uncalibrated(self) -> bool:
        return not is_calibrated(self._models)

    def observe(self, record: TrialRecord, observations: list[Observation]) -> None:
        if not (self._can_learn and self.is_uncalibrated):
            self._items.clear()
            self._votes = 0
        elif observations and record.started.purpose != "second look":
            self._keep(record, observations)
            if self._session.state.models.learnt:
                self._count_newcomers(observations)
            if self._items_seen >= self._due_at and not self._is_fitting:
                self._fit()

    def alarms(self) -> Iterator[events.AlarmRaised]:
        state = self._session.state
        if not (self.is_uncalibrated and state.items):
            return
        text = "Nobody is calibrated, so every vote weighs the same."
        if state.models.learnt:
            text = f"Nobody is calibrated. {state.models.learnt.in_words}"
        elif self._can_learn:
            text += (
                f" Learning starts once {FEWEST_ITEMS} images have {FEWEST_VOTERS} votes each, "
                "or a truth."
            )
        text += f" {events.MAY_ERR_TOGETHER}"
        yield events.AlarmRaised("unchecked", "", text + self._failure)

    @property
    def _capacity(self) -> int:
        return min(_VOTES_A_MEMBER * len(self._session.profile.members), _MOST_VOTES)

    def _keep(self, record: TrialRecord, observations: list[Observation]) -> None:
        started = record.started
        item = self._session.state.ledger.shown_in(started)
        key = (started.item, item.showings[0] if item else None)
        if key not in self._items:
            self._items[key] = (started.truth, [])
            self._items_seen += 1
        self._items[key][1].extend(observations)
        self._votes += len(observations)
        while self._votes > self._capacity:
            self._votes -= len(self._items.popitem(last=False)[1][1])

    def _restore(self) -> None:
        """Takes up the latest votes of earlier days. The log has their RTs, and not their EEG."""
        state = self._session.state
        for trial in state.trials.numbers_for("triage")[-self._capacity :]:
            if (record := state.trials[trial]).final and record.votes:
                self._keep(record, [Observation(vote) for vote in record.votes.values()])
        self._items_seen = len(state.items)
        if state.models.learnt:
            self._put_off()

    def _count_newcomers(self, observations: list[Observation]) -> None:
        """A newcomer is learnt about as soon as they have voted enough."""
        for member in (each.vote.member for each in observations):
            if member not in self._models.models:
                self._unmodelled[member] += 1
                if self._unmodelled[member] == FEWEST_ITEMS:
                    self._due_at = self._items_seen

    def _put_off(self) -> None:
        self._due_at = self._items_seen + min(round(_GROWTH * self._items_seen), _LONGEST_STEP)

    def _truth_of(self, key: Key) -> Answer | None:
        """The operator's verdict, or else the truth of an item that will not be judged again."""
        state, truth = self._session.state, self._items[key][0]
        item = state.ledger.get(key[0])
        if item is None or key[1] not in item.showings:  # a check item, or a replaced one
            return truth
        if item.verdict:
            return item.verdict.decision
        has_second_look = is_due_for_second_look(item) and not self._session.profile.is_queue
        return None if item.is_open or has_second_look else truth

    def _fit(self) -> None:
        truths = {item: self._truth_of(item) for item in self._items}
        telling = sum(
            bool(truths[item]) or len(votes) >= FEWEST_VOTERS
            for item, (_, votes) in self._items.items()
        )
        if telling < FEWEST_ITEMS:
            self._due_at = self._items_seen + FEWEST_ITEMS - telling
            return
        rows = [
            LabelledObservation(each, f"{item[1]}/{item[0]}", truths[item])
            for item, (_, votes) in self._items.items()
            for each in votes
        ]
        bad = {member: rig.bad for member, rig in self._context.rig.members.items()}
        config, simulated = replace(self._config, bad=bad), self._session.state.simulated
        self._is_fitting = True
        self._put_off()
        self._context.background.run(
            lambda: calibrate_by_agreement(VoteTable.of(rows), config, simulated),
            partial(self._adopt, len(truths), sum(map(bool, truths.values()))),
            self._failed,
        )

    def _adopt(self, items: int, truths: int, models: dict[str, CalibratedMember]) -> None:
        self._is_fitting, self._failure = False, ""
        if self.is_uncalibrated:
            reports = (each.report for each in models.values())
            self._session.log(events.LearntFromAgreement.of(items, truths, reports))
            for member, model in models.items():
                if member not in self._session.state.team.erased:
                    self._models.adopt(member, model)

    def _failed(self, reason: str) -> None:
        self._is_fitting, self._failure = False, f" Learning failed: {reason}"
