"""The queue's run: each member's next image comes from the router, and goes back to it."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.service.lanes import OwnLane
from cbci_engine.service.mode import Context
from cbci_engine.service.presenting import Presentation, Presenter
from cbci_engine.service.station_run import SelfPacedRun
from cbci_engine.service.voting.presenter import TrialPresentation, TrialPresenter
from cbci_engine.service.voting.trials import Trials
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.schedule import Notice, PlannedTrial
from cbci_engine.voting.team.router import Assignment, Router


class Look(TrialPresentation):
    """One member's trial in a queue. A check item has no assignment."""

    def __init__(
        self,
        planned: PlannedTrial,
        context: Context,
        trials: Trials,
        router: Router,
        assignment: Assignment | None,
    ) -> None:
        super().__init__(planned, context, trials, outcomes=[])
        self._router = router
        self._assignment = assignment

    def withdraw(self) -> bool:
        self._release()
        return True

    def start(self, members: list[str]) -> float:
        longest_s = super().start(members)
        self._trial.on_end = self._release
        return longest_s

    def interrupt(self) -> None:
        self._trial.was_recalled = True
        super().interrupt()

    def _started(self) -> events.TrialStarted:
        (member,) = self._planned.timelines
        share = self._assignment.share if self._assignment else 1.0
        return replace(super()._started(), analyst=member, share=share)

    def _drop(self) -> None:
        self._release()

    def _release(self) -> None:
        if self._assignment:
            self._router.release(self._assignment)


class QueuePresenter(Presenter):
    """One member's: the instructions, then looks, with check items among them."""

    def __init__(
        self, member: str, router: Router, checks: Sequence[Item], context: Context, trials: Trials
    ) -> None:
        self._member = member
        self._router = router
        self._checks = iter(checks)
        self._context = context
        self._trials = trials
        opening = context.items.task.opening("triage")
        self._opening = TrialPresenter(opening, context, trials, member=member)

    @property
    def count_left(self) -> int:
        return self._router.left

    @property
    def exhausted(self) -> bool:
        if not (self._router.is_idle and self._context.items.work.is_usable):
            return False
        return not self._router.has_work_for(self._member)

    def next_step(self, is_showing: bool) -> Presentation | Notice | None:
        items = self._context.items
        if not self._opening.exhausted:
            return self._opening.next_step(is_showing)
        if not (items.work.is_usable and self._router.has_work_for(self._member)):
            return None
        is_check_due = items.rng.random() < self._context.session.profile.decision.check_share
        if is_check_due and (check := next(self._checks, None)):
            items.remember(check)
            return self._look(check, None)
        assignment = self._router.assign(self._member)
        return self._look(items.work.items[assignment.item], assignment) if assignment else None

    def _look(self, item: Item, assignment: Assignment | None) -> Look:
        purpose: events.Purpose = "triage" if assignment else "check"
        (planned,) = self._context.items.task.trial(item, purpose, "triage")
        assert isinstance(planned, PlannedTrial)
        own = planned.only_for(self._member)
        return Look(own, self._context, self._trials, self._router, assignment)


class QueueRun(SelfPacedRun):
    def __init__(
        self,
        router: Router,
        checks: Sequence[Item],
        context: Context,
        trials: Trials,
        check_shortage: str,
    ) -> None:
        def presenter_for(member: str) -> Presenter:
            return QueuePresenter(member, router, checks, context, trials)

        super().__init__("triage", presenter_for, context, trials)
        self._router = router
        self._check_shortage = check_shortage
        self._done_before = self._done_in_all()

    def counts(self) -> tuple[int, int]:
        self._done_before = min(self._done_before, self._done_in_all())  # some may have reopened
        done = self._done_in_all() - self._done_before
        return done, done + self._router.left

    def progress_of(self, lane: OwnLane) -> str:
        if lane not in self._lanes.values():  # a newcomer's own
            return super().progress_of(lane)
        done, total = self.counts()
        share = done / max(total, 1)
        return f"You have answered {lane.answered}, and the team has settled {share:.0%}"

    def describe(self) -> str:
        return f"{self._router.under_way} under way"

    def alarms(self) -> Iterator[events.AlarmRaised]:
        looks, members = self.session.profile.decision.looks, len(self.session.profile.members)
        if looks and looks > members:
            text = (
                f"The effort is {looks:g} looks, and a team of {members} can give {members} "
                "at most."
            )
            yield events.AlarmRaised("effort", "", text)
        if self._check_shortage:
            yield events.AlarmRaised("checks", "", self._check_shortage)

    def _done_in_all(self) -> int:
        ledger = self.session.state.ledger
        return len(ledger) - ledger.needing_vote
