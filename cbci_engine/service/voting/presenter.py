"""Puts a task's schedule before the stations, trial by trial."""

from collections import deque
from collections.abc import Iterator

from cbci_engine import events
from cbci_engine.protocol import messages
from cbci_engine.service.mode import Context
from cbci_engine.service.presenting import Presentation, Presenter
from cbci_engine.service.voting.trials import Trials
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


class TrialPresentation(Presentation):
    def __init__(
        self, planned: PlannedTrial, context: Context, trials: Trials, outcomes: list[TrialOutcome]
    ) -> None:
        self._planned, self._trials, self._outcomes = planned, trials, outcomes
        self._session, self._server = context.session, context.server
        self._number = trials.next_number()
        self._media: dict[int, messages.Media] = {}  # by version
        self.label, self.count = planned.purpose.capitalize(), int(planned.counts)

    def render(self) -> dict[int, messages.Media]:
        return self._planned.render()

    def take_rendered(self, rendered: dict[int, messages.Media]) -> bool:
        self._media = rendered
        return True

    def skip(self, reason: str) -> None:
        self._session.log(events.ItemSkipped(self._planned.item.name, reason))
        self._outcomes.append(TrialOutcome(self._planned, {}))

    def load(self, seated: list[str], is_showing: bool) -> list[str]:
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
        """Those whom it was for have left."""
        return bool(seated) and not self.count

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

    def _started(self) -> events.TrialStarted:
        planned, item = self._planned, self._planned.item
        facts = (item.name, planned.purpose, item.truth, planned.versions, item.cuts, item.place)
        return events.TrialStarted(self._number, *facts)
