"""The queue's run: each member's next image comes from the router, and their vote goes to it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.arrays import Floats
from cbci_engine.service.lanes import OwnLane
from cbci_engine.service.mode import Context
from cbci_engine.service.presenting import Presentation, Presenter
from cbci_engine.service.station_run import SelfPacedRun
from cbci_engine.service.voting.presenter import TrialPresentation, TrialPresenter
from cbci_engine.service.voting.trials import Trials
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.schedule import Notice, PlannedTrial
from cbci_engine.voting.team.router import Assignment, Router

_ABSTENTIONS_TO_GIVE_UP = 2  # more than the votes; a cloud is a cloud for everyone


class WorkQueue:
    """One run's items, with those that earlier runs left in doubt."""

    def __init__(
        self, context: Context, items: Sequence[Item], shares: Mapping[str, float]
    ) -> None:
        self._session, self._items = context.session, context.items
        queue, settings = (
            self._session.state.queue,
            self._session.state.decision(self._session.profile),
        )
        unseen = (item.name for item in items if item.name not in queue.open)
        effort = (settings.looks, settings.sure, queue.credit, shares)
        self.router = Router(self._session.profile.member_names, unseen, *effort)
        seated = set(context.server.seated())
        for item in (each.name for each in items if each.name in queue.open):
            waiting = queue.open[item]
            # As in lock-step, an item that nobody answered comes again in the next run.
            is_stuck = waiting.doubt is None and seated <= set(waiting.seen_by)
            self.router.restore(item, () if is_stuck else set(waiting.seen_by), waiting.doubt)
        self.total, self.done = len(items), 0
        self.review()

    def review(self) -> None:
        """Takes up the effort that is now in force."""
        settings = self._session.state.decision(self._session.profile)
        self.router.looks, self.router.sure = settings.looks, settings.sure
        self._settle(self.router.review())

    def assign(self, member: str) -> tuple[Assignment, Item] | None:
        while look := self.router.assign(member):
            item = self._items.named(look.item)
            if item and not self.is_overridden(look):
                return look, item
            self.drop(look)
        return None

    def is_overridden(self, look: Assignment) -> bool:
        return self._session.state.override_of(look.item) is not None

    def drop(self, look: Assignment) -> None:
        self.router.drop(look)
        self.done += 1

    def give_back(self, look: Assignment, was_shown: bool) -> None:
        self._settle(self.router.give_back(look, was_shown))

    def end(self, look: Assignment, trial: int) -> None:
        state = self._session.state
        if self.is_overridden(look):
            self.drop(look)
        elif decided := (record := state.trials[trial]).final:
            voters = sum(not vote.is_machine for vote in decided.votes)
            is_hopeless = len(record.abstained) >= voters + _ABSTENTIONS_TO_GIVE_UP
            self._settle(self.router.complete(look, decided.doubt, is_last=is_hopeless))
        else:
            self.give_back(look, look.member in state.queue.open[look.item].seen_by)

    def _settle(self, items: list[str]) -> None:
        if items:
            self._session.log(events.Settled(tuple(items)))
            self.done += len(items)


class Look(TrialPresentation):
    """One member's trial in a queue. A check item has no assignment."""

    def __init__(
        self,
        planned: PlannedTrial,
        context: Context,
        trials: Trials,
        queue: WorkQueue,
        assignment: Assignment | None,
    ) -> None:
        super().__init__(planned, context, trials, [])
        self._queue, self._assignment = queue, assignment

    def load(self, seated: list[str], is_showing: bool) -> list[str]:
        return [] if self._is_overridden else super().load(seated, is_showing)

    def is_pointless(self, seated: list[str]) -> bool:
        if self._assignment and self._is_overridden:
            self._queue.drop(self._assignment)
        return self._is_overridden

    def skip(self, reason: str) -> None:
        super().skip(reason)
        if self._assignment:
            self._queue.drop(self._assignment)

    def withdraw(self) -> bool:
        if self._assignment:
            self._queue.give_back(self._assignment, was_shown=False)
        return True

    def start(self, members: list[str]) -> float:
        longest_s = super().start(members)
        self._trial.on_end = self._ended
        return longest_s

    def interrupt(self) -> None:
        self._trial.was_recalled = True
        super().interrupt()

    @property
    def _is_overridden(self) -> bool:
        return bool(self._assignment and self._queue.is_overridden(self._assignment))

    def _started(self) -> events.TrialStarted:
        (member,), credit = self._planned.timelines, self._assignment and self._assignment.credit
        return replace(super()._started(), analyst=member, credit=credit or 0.0)

    def _ended(self) -> None:
        if self._assignment:
            self._queue.end(self._assignment, self._number)


class QueuePresenter(Presenter):
    """One member's: the instructions, then looks, with check items among them."""

    def __init__(
        self,
        member: str,
        queue: WorkQueue,
        checks: Sequence[Item],
        context: Context,
        trials: Trials,
        check_shortage: str,
    ) -> None:
        self._member, self._queue, self._context, self._trials = member, queue, context, trials
        opening = context.items.task.opening("triage")
        self._opening = TrialPresenter(opening, context, trials, check_shortage, member)
        self._checks = iter(checks)

    @property
    def count_left(self) -> int:
        return self._queue.total - self._queue.done

    @property
    def exhausted(self) -> bool:
        router = self._queue.router
        return router.is_idle and not router.has_work_for(self._member)

    def next_step(self, is_showing: bool) -> Presentation | Notice | None:
        if not self._opening.exhausted:
            return self._opening.next_step(is_showing)
        items, share = self._context.items, self._context.session.profile.decision.check_share
        is_check_due = items.rng.random() < share and self._queue.router.has_work_for(self._member)
        if is_check_due and (check := next(self._checks, None)):
            items.remember(check)
            return self._look(check, None)
        if assigned := self._queue.assign(self._member):
            return self._look(assigned[1], assigned[0])
        return None

    def alarms(self) -> Iterator[events.AlarmRaised]:
        return self._opening.alarms()

    def _look(self, item: Item, assignment: Assignment | None) -> Look:
        (planned,) = self._context.items.task.trial(
            item, "triage" if assignment else "check", "triage"
        )
        assert isinstance(planned, PlannedTrial)
        own = planned.only_for(self._member)
        return Look(own, self._context, self._trials, self._queue, assignment)


class QueueRun(SelfPacedRun):
    def __init__(
        self,
        queue: WorkQueue,
        checks: Sequence[Item],
        context: Context,
        trials: Trials,
        check_shortage: str,
    ) -> None:
        presenters = {
            member: QueuePresenter(member, queue, checks, context, trials, check_shortage)
            for member in context.session.profile.member_names
        }
        parts = (context.session, trials, context.server, context.background)
        super().__init__("triage", presenters, *parts)
        self.queue = queue

    def counts(self) -> tuple[int, int]:
        return self.queue.done, self.queue.total

    def progress_of(self, lane: OwnLane) -> str:
        share = self.queue.done / max(self.queue.total, 1)
        return f"You have answered {lane.answered}, and the team has settled {share:.0%}"

    def describe(self) -> str:
        return f"{self.queue.router.in_doubt} under way"

    def alarms(self) -> Iterator[events.AlarmRaised]:
        looks, members = self.queue.router.looks or 0, len(self.session.profile.members)
        text = f"The effort is {looks:g} looks, and a team of {members} can give {members} at most."
        too_few = [events.AlarmRaised("effort", "", text)] * (looks > members)
        return chain(too_few, super().alarms())


def by_classifier(items: Sequence[Item], probabilities: Mapping[str, float]) -> list[Item]:
    """The likeliest targets first, and last those that it has not scored."""
    return sorted(items, key=lambda item: -probabilities.get(item.name, -1.0))


def budget_shares(names: Sequence[str], leans: Floats) -> dict[str, float]:
    """An item that a classifier leaves in doubt earns more later looks than one it is sure of.

    Its order puts like items together, so even shares would spend as much on the plain ones.
    """
    doubts = np.sqrt(np.exp(-np.logaddexp(0, np.abs(leans))))
    return dict(zip(names, (doubts / doubts.mean()).tolist(), strict=True))
