"""Puts a task's schedule before the stations, trial by trial."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile

from cbci_engine import events
from cbci_engine.events import WORK
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.protocol import messages
from cbci_engine.service.mode import Context
from cbci_engine.service.presenting import Presentation, Presenter
from cbci_engine.service.voting.trials import Trials
from cbci_engine.service.work import NotDrawn, attempt
from cbci_engine.tasks.schedule import (
    DeferredSteps,
    Notice,
    PlannedTrial,
    Schedule,
    TrialOutcome,
    trials_in,
)
from cbci_engine.tasks.task import screen_share

_REPORT_PATIENCE_S = 1.0  # for an answer given at the last moment to arrive
Rendered = dict[int, messages.Media]  # by version


class TrialPresenter(Presenter):
    """With `member`, it presents to them alone."""

    def __init__(
        self,
        schedule: Schedule,
        context: Context,
        trials: Trials,
        check_shortage: str = "",
        member: str = "",
    ) -> None:
        self._schedule, self._context, self._trials = deque(schedule), context, trials
        self._member = member
        self._count_left, self._check_shortage = trials_in(schedule), check_shortage
        self._outcomes: list[TrialOutcome] = []

    @property
    def count_left(self) -> int:
        return self._count_left

    @property
    def exhausted(self) -> bool:
        return not self._schedule

    def next_step(self, is_showing: bool) -> Presentation | Notice | None:
        if not self._schedule or (is_showing and not isinstance(self._schedule[0], PlannedTrial)):
            return None
        self._count_left -= trials_in([step := self._schedule.popleft()])
        if isinstance(step, DeferredSteps):
            self._schedule.extendleft(reversed(steps := step.plan(self._outcomes)))
            self._count_left += trials_in(steps)
            return None
        if isinstance(step, Notice):
            return step
        if self._member and not (step := step.only_for(self._member)).timelines:
            return None
        self._context.items.remember(step.item)
        return TrialPresentation(step, self._context, self._trials, self._outcomes)

    def alarms(self) -> Iterator[events.AlarmRaised]:
        if self._check_shortage:
            yield events.AlarmRaised("checks", "", self._check_shortage)


class TriagePresenter(TrialPresenter):
    """The whole team's, in lock-step. It plans again whenever the work or the team changes.

    `plan` gives the trials that are still to come, and says why the check items are too few.
    """

    def __init__(
        self, plan: Callable[[], tuple[Schedule, str]], context: Context, trials: Trials
    ) -> None:
        self._opening = context.items.task.opening("triage")
        schedule, check_shortage = plan()
        super().__init__([*self._opening, *schedule], context, trials, check_shortage)
        self._plan = plan
        self._is_planned = True

    @property
    def exhausted(self) -> bool:
        return super().exhausted and self._is_planned and self._context.items.work.is_usable

    def review(self) -> None:
        self._is_planned = False

    def next_step(self, is_showing: bool) -> Presentation | Notice | None:
        if not self._context.items.work.is_usable:
            return None
        if not self._is_planned:
            self._is_planned = True
            kept = list(takewhile(self._belongs_to_no_new_trial, self._schedule))
            schedule, self._check_shortage = self._plan()
            self._schedule = deque([*kept, *schedule])
            self._count_left = trials_in(schedule)
        return super().next_step(is_showing)

    def _belongs_to_no_new_trial(self, step: Notice | PlannedTrial | DeferredSteps) -> bool:
        if isinstance(step, Notice):
            return step in self._opening
        return isinstance(step, DeferredSteps) or not step.counts


class TrialPresentation(Presentation):
    def __init__(
        self, planned: PlannedTrial, context: Context, trials: Trials, outcomes: list[TrialOutcome]
    ) -> None:
        self._planned, self._trials, self._outcomes = planned, trials, outcomes
        self._session, self._server = context.session, context.server
        self._number = trials.next_number()
        self._media: dict[int, messages.Media] = {}  # by version
        self.label, self.count = planned.purpose.capitalize(), int(planned.counts)
        self._work = context.items.work
        self._team = context.session.state.team.names
        self._listed: ItemRecord | None = None  # for an item of the work
        self._draw: Callable[[], Rendered | NotDrawn] = partial(attempt, planned.render)
        if planned.purpose in WORK:
            self._listed = self._session.state.ledger[planned.item.name]
            self._draw = self._work.drawing(planned.item.name, planned.render)

    def render(self) -> Rendered | NotDrawn:
        return self._draw()

    def take_rendered(self, rendered: Rendered | NotDrawn) -> bool:
        if not isinstance(rendered, NotDrawn):
            self._media = rendered
            return True
        name = self._planned.item.name
        if self._listed is None:
            self._session.log(events.ItemSkipped(name, rendered.reason, run="calibration"))
        elif not self._is_unwanted:
            self._work.skip(name, rendered)
        self._drop()
        return False

    def skip(self, reason: str) -> None:
        self.take_rendered(NotDrawn(reason))

    def load(self, seated: list[str], is_showing: bool) -> list[str]:
        if self._is_unwanted or (self._listed and not self._work.is_usable):
            return []
        if is_showing and any(each.film for each in self._media.values()):
            return []  # receiving a film would make the one that is playing stutter
        members = [member for member in seated if member in self._planned.timelines]
        for member in members:
            if (seat := self._server.seats[member]).preloaded != self._number:
                seat.preloaded = self._number
                own = self._media[self._planned.versions.get(member, 0)]
                share = screen_share(self._session.profile)
                self._server.cue(member, messages.Preload(self._number, own, share))
        return members

    def is_pointless(self, seated: list[str]) -> bool:
        if self._is_unwanted:
            self._drop()
            return True
        return bool(seated) and not self.count  # those whom it was for have left

    def start(self, members: list[str]) -> float:
        planned = self._planned
        trial = self._trials.start(self._started(), members)
        trial.sound_s = next(iter(self._media.values())).sound_s
        trial.views = planned.versions if planned.versions_are_views else {}
        self._trial, self._members, self.expected = trial, members, trial.expected
        for member in members:
            self._server.cue(member, messages.Present(trial.number, planned.timelines[member]))
        return _REPORT_PATIENCE_S + max(
            each.lead_s + max(each.answer_within_s, each.timed_s + 1) + each.rating_within_s
            for each in planned.timelines.values()
        )

    @property
    def overtime_s(self) -> float:
        return messages.INSPECTION_S * bool(self._trial.inspecting & self.expected)

    def finish(self, now: float) -> float:
        trial = self._trial
        for member in self._members:
            if member not in trial.votes:
                self._server.cue(member, messages.Dismiss(trial.number))
        self.was_missed = not (trial.votes or trial.abstained)
        if self._planned.purpose in events.JUDGED:
            self._outcomes.clear()  # a triage's later steps need its latest trial alone
        self._outcomes.append(TrialOutcome(self._planned, trial.votes))
        # A quick answer cuts neither the image nor its mask short.
        ends_t = [
            own.onset_t + self._planned.timelines[member].timed_s
            for member, own in trial.collectors.items()
            if member in trial.votes
        ]
        return max([now + self._session.profile.task.gap_s, *ends_t])

    @property
    def _is_unwanted(self) -> bool:
        """Whether the team, its file or the operator's verdict has changed since it was planned."""
        if self._planned.purpose in events.JUDGED and self._team != self._session.state.team.names:
            return True
        if self._listed is None:
            return False
        now = self._session.state.ledger[self._listed.name]
        is_decided = now.verdict is not None and self._listed.verdict is None
        return is_decided or not now.is_same_picture(self._listed)

    def _drop(self) -> None:
        """It will not be shown."""
        self._outcomes.append(TrialOutcome(self._planned, {}))

    def _started(self) -> events.TrialStarted:
        planned, item = self._planned, self._planned.item
        facts = (item.name, planned.purpose, item.truth, planned.versions, item.cuts, item.place)
        return events.TrialStarted(self._number, *facts)
