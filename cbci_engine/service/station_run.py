"""A run that cbci paces on its own stations. It knows neither task nor mode."""

from collections.abc import Callable, Iterator

from msgspec.structs import replace

from cbci_engine.events import AlarmRaised, RunKind
from cbci_engine.protocol import messages
from cbci_engine.service.lanes import Lane, OwnLane
from cbci_engine.service.mode import Context
from cbci_engine.service.presenting import Presenter
from cbci_engine.service.run import Run, Unfinished

_NOBODY_SEATED = "Waiting for a station to come back"


class Aside:
    """Those who do something of their own while the rest work. In this base, nobody does."""

    @property
    def is_busy(self) -> bool:
        return False

    def tick(self, now: float, seated: list[str], is_paused: bool) -> list[str]:
        """Returns those of `seated` who take part in the run itself."""
        return seated

    def lane_of(self, member: str) -> OwnLane | None:
        return None

    def describe(self) -> str:
        return ""

    def abort(self) -> None:
        pass


class StationRun(Run):
    def __init__(self, kind: RunKind, total: int, context: Context, unfinished: Unfinished) -> None:
        super().__init__(kind, total, context.session, unfinished)
        self.aside = Aside()
        self._server = context.server

    def abort(self) -> None:
        super().abort()
        self.aside.abort()

    @property
    def finished(self) -> bool:
        return super().finished and (self.aborted or not self.aside.is_busy)

    def handle_report(self, member: str, report: messages.Message) -> None:
        if isinstance(report, messages.BreakAsked) and (lane := self._own_lane(member)):
            lane.take_break()

    def screen(self, member: str) -> messages.Screen:
        if (lane := self._own_lane(member)) is None:
            return super().screen(member)
        screen = lane.screen(member, bool(self.paused_for)) or super().screen(member)
        return replace(screen, progress=self.progress_of(lane), is_self_paced=True)

    def progress_of(self, lane: OwnLane) -> str:
        return f"{lane.done} of {lane.total}"

    def status(self) -> messages.RunStatus:
        status = super().status()
        if aside := self.aside.describe():
            return replace(status, text=f"{aside}. {status.text}")
        return status

    def _own_lane(self, member: str) -> OwnLane | None:
        return self.aside.lane_of(member)

    def _at_work(self, now: float) -> list[str]:
        return self.aside.tick(now, self._server.seated(), bool(self.paused_for))


class LockStepRun(StationRun):
    """Everyone sees the same thing at the same time."""

    def __init__(
        self, kind: RunKind, presenter: Presenter, context: Context, unfinished: Unfinished
    ) -> None:
        super().__init__(kind, presenter.count_left, context, unfinished)
        self._lane = Lane(presenter, context.server, context.background)

    def tick(self, now: float) -> None:
        self._lane.tick(now, self._at_work(now), bool(self.paused_for))
        self.done, self.total = self._lane.done, self._lane.total

    def resume(self) -> None:
        """While it is not paused, this goes on without those who are not ready."""
        if not self.paused_for:
            self._lane.go_on()
        super().resume()

    def abort(self) -> None:
        super().abort()
        self._lane.abort()

    def alarms(self) -> Iterator[AlarmRaised]:
        return self._lane.presenter.alarms()

    @property
    def exhausted(self) -> bool:
        return self._lane.exhausted

    def screen(self, member: str) -> messages.Screen:
        if self._own_lane(member):
            return super().screen(member)
        screen = self._lane.screen(member, bool(self.paused_for)) or super().screen(member)
        return replace(screen, progress=f"{self.done} of {self.total}")

    def activity(self) -> tuple[bool, str]:
        lane = self._lane
        if not self._server.seated():
            return True, _NOBODY_SEATED
        waiting = ", ".join(lane.not_ready())
        if lane.notice:
            return True, f"{lane.notice.title}: waiting for {waiting}"
        if lane.on_screen:
            return bool(waiting), f"Waiting for {waiting}" if waiting else "Loading the images"
        return False, lane.label


class SelfPacedRun(StationRun):
    """Each member has a presenter of their own. It ends when nobody who is seated has work."""

    def __init__(
        self,
        kind: RunKind,
        presenter_for: Callable[[str], Presenter],
        context: Context,
        unfinished: Unfinished,
    ) -> None:
        super().__init__(kind, 0, context, unfinished)
        self._presenter_for = presenter_for
        self._background = context.background
        self._ends_without_waiting = False
        self._lanes: dict[str, OwnLane] = {}
        self._follow_team()
        self.total = max(lane.presenter.count_left for lane in self._lanes.values())

    def tick(self, now: float) -> None:
        self._follow_team()
        seated = set(self._at_work(now))
        for lane in self._lanes.values():
            lane.tick(now, seated, bool(self.paused_for))

    def resume(self) -> None:
        """While it is not paused, this stops waiting for those who are not ready."""
        if not self.paused_for and self.activity()[0]:
            lanes = self._seated_lanes().values()
            self._ends_without_waiting = any(not lane.notice for lane in lanes)
            for lane in () if self._ends_without_waiting else lanes:
                lane.go_on()
        super().resume()

    def abort(self) -> None:
        super().abort()
        for lane in self._lanes.values():
            lane.abort()

    def alarms(self) -> Iterator[AlarmRaised]:
        return next(iter(self._lanes.values())).presenter.alarms()

    @property
    def exhausted(self) -> bool:
        lanes = list((self._seated_lanes() or self._lanes).values())
        if any(lane.is_working for lane in lanes):
            return False
        return all(lane.exhausted or (self._ends_without_waiting and lane.notice) for lane in lanes)

    def status(self) -> messages.RunStatus:
        self.done, self.total = self.counts()
        return super().status()

    def counts(self) -> tuple[int, int]:
        """What is done, and the total: the slowest member's."""
        lanes = (self._seated_lanes() or self._lanes).values()
        return min((lane.done, lane.total) for lane in lanes)

    def describe(self) -> str:
        return "Each at their own pace"

    def activity(self) -> tuple[bool, str]:
        if not (lanes := self._seated_lanes()):
            return (False, "") if self.aside.is_busy else (True, _NOBODY_SEATED)
        away = ", ".join(m for m, lane in lanes.items() if lane.notice and not lane.exhausted)
        if away and all(lane.notice or lane.exhausted for lane in lanes.values()):
            return True, f"Waiting for {away}"
        return False, self.describe() + f". Not ready: {away}" * bool(away)

    def _own_lane(self, member: str) -> OwnLane | None:
        return self.aside.lane_of(member) or self._lanes.get(member)

    def _follow_team(self) -> None:
        team = self.session.state.team.names
        for member in [member for member in self._lanes if member not in team]:
            self._lanes.pop(member).leave()
        for member in team:
            if member not in self._lanes:
                presenter = self._presenter_for(member)
                lane = OwnLane(member, presenter, self.session, self._server, self._background)
                self._lanes[member] = lane

    def _seated_lanes(self) -> dict[str, OwnLane]:
        return {member: lane for member, lane in self._lanes.items() if lane.seated}
