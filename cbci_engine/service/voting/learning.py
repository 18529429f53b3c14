"""While nobody is calibrated, learns the members' models from the triage itself."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from cbci_engine import events
from cbci_engine.conditions import TaskConditions
from cbci_engine.events import Answer
from cbci_engine.service.mode import Context
from cbci_engine.service.voting.training import VotingModels
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.voting.agreement import FEWEST_ITEMS, FEWEST_VOTERS, calibrate_by_agreement
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.rules import is_log_odds
from cbci_engine.voting.votes import LabelledObservation, Observation, VoteTable

_VOTES_A_MEMBER, _MOST_VOTES = 400, 4000  # the latest; each may hold an epoch
_GROWTH, _LONGEST_STEP = 0.5, 1000  # of the items so far, between two fits


class AgreementLearner:
    def __init__(self, context: Context, models: VotingModels) -> None:
        self._context, self._session, self._models = context, context.session, models
        profile = self._session.profile
        self._config = replace(
            TrainingConfig.of(profile), task=TaskConditions.of(profile, "triage")
        )
        self._can_learn = is_log_odds(profile.decision.rule) and not profile.is_rsvp
        self._capacity = min(_VOTES_A_MEMBER * len(profile.members), _MOST_VOTES)
        self._items: OrderedDict[str, tuple[Answer | None, list[Observation]]] = OrderedDict()
        self._votes = self._items_seen = 0
        # After a restart the earlier models serve, until as many items have come again.
        learnt = self._session.state.learnt
        self._due_at = learnt.items if learnt else FEWEST_ITEMS
        self._is_fitting, self._failure = False, ""

    @property
    def is_uncalibrated(self) -> bool:
        people = (each for each in self._models.models.values() if not each.model.machine)
        return all(each.report.is_by_agreement for each in people)

    def observe(self, record: TrialRecord, observations: list[Observation]) -> None:
        started = record.started
        if not (self._can_learn and self.is_uncalibrated):
            self._items.clear()
            self._votes = 0
        elif observations and started.purpose != "second look":
            self._items_seen += started.item not in self._items
            self._items.setdefault(started.item, (started.truth, []))[1].extend(observations)
            self._votes += len(observations)
            while self._votes > self._capacity:
                self._votes -= len(self._items.popitem(last=False)[1][1])
            if self._items_seen >= self._due_at and not self._is_fitting:
                self._fit()

    def alarms(self) -> Iterator[events.AlarmRaised]:
        state = self._session.state
        if not (self.is_uncalibrated and state.items):
            return
        text = "Nobody is calibrated, so every vote weighs the same."
        if state.learnt:
            text = f"Nobody is calibrated. {state.learnt.in_words}"
        elif self._can_learn:
            text += (
                f" Learning starts once {FEWEST_ITEMS} images have {FEWEST_VOTERS} votes each, "
                "or a truth."
            )
        text += f" {events.MAY_ERR_TOGETHER}"
        yield events.AlarmRaised("unchecked", "", text + self._failure)

    def _truth_of(self, item: str) -> Answer | None:
        """Never that of an item which may be judged again."""
        state = self._session.state
        if override := state.override_of(item):
            return override.decision
        is_open = item in state.queue.open or (
            item in state.second_looks and not self._session.profile.decision.is_queue
        )
        return None if is_open else self._items[item][0]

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
            LabelledObservation(each, item, truths[item])
            for item, (_, votes) in self._items.items()
            for each in votes
        ]
        bad = {member: rig.bad for member, rig in self._context.rig.members.items()}
        config, simulated = replace(self._config, bad=bad), self._session.state.simulated
        self._is_fitting = True
        self._due_at = self._items_seen + min(round(_GROWTH * self._items_seen), _LONGEST_STEP)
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
                self._models.adopt(member, model)

    def _failed(self, reason: str) -> None:
        self._is_fitting, self._failure = False, f" Learning failed: {reason}"
