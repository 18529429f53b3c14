"""A run that cbci paces on its own stations. It knows neither task nor mode."""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from cbci_engine.events import AlarmRaised, RunKind
from cbci_engine.protocol import messages
from cbci_engine.service.background import Background
from cbci_engine.service.lanes import Lane, OwnLane
from cbci_engine.service.presenting import Presenter
from cbci_engine.service.run import Run, Unfinished
from cbci_engine.service.server import Server
from cbci_engine.storage.session.folder import Session

_NOBODY_SEATED = "Waiting for a station to come back"


class LockStepRun(Run):
    """Everyone sees the same thing at the same time."""

    def __init__(
        self,
        kind: RunKind,
        presenter: Presenter,
        session: Session,
        unfinished: Unfinished,
        server: Server,
        background: Background,
    ) -> None:
        super().__init__(kind, presenter.count_left, session, unfinished)
        self._server, self._lane = server, Lane(presenter, server, background)

    def tick(self, now: float) -> None:
        self._lane.tick(now, self._server.seated(), bool(self.paused_for))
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


class SelfPacedRun(Run):
    """Each member has a presenter of their own. It ends when nobody who is seated has work."""

    def __init__(
        self,
        kind: RunKind,
        presenters: Mapping[str, Presenter],
        session: Session,
        unfinished: Unfinished,
        server: Server,
        background: Background,
    ) -> None:
        super().__init__(kind, max(p.count_left for p in presenters.values()), session, unfinished)
        self._server, self._ends_without_waiting = server, False
        self._lanes = {
            member: OwnLane(member, presenter, session, server, background)
            for member, presenter in presenters.items()
        }

    def tick(self, now: float) -> None:
        seated = set(self._server.seated())
        for lane in self._lanes.values():
            lane.tick(now, seated, bool(self.paused_for))

    def handle_report(self, member: str, report: messages.Message) -> None:
        if isinstance(report, messages.BreakAsked):
            self._lanes[member].take_break()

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

    def screen(self, member: str) -> messages.Screen:
        lane = self._lanes[member]
        screen = lane.screen(member, bool(self.paused_for)) or super().screen(member)
        return replace(screen, progress=self.progress_of(lane), is_self_paced=True)

    def status(self) -> messages.RunStatus:
        self.done, self.total = self.counts()
        return super().status()

    def counts(self) -> tuple[int, int]:
        """What is done, and the total: the slowest member's."""
        lanes = (self._seated_lanes() or self._lanes).values()
        return min((lane.done, lane.total) for lane in lanes)

    def progress_of(self, lane: OwnLane) -> str:
        return f"{lane.done} of {lane.total}"

    def describe(self) -> str:
        return "Each at their own pace"

    def activity(self) -> tuple[bool, str]:
        if not (lanes := self._seated_lanes()):
            return True, _NOBODY_SEATED
        away = ", ".join(m for m, lane in lanes.items() if lane.notice and not lane.exhausted)
        if away and all(lane.notice or lane.exhausted for lane in lanes.values()):
            return True, f"Waiting for {away}"
        return False, self.describe() + f". Not ready: {away}" * bool(away)

    def _seated_lanes(self) -> dict[str, OwnLane]:
        return {member: lane for member, lane in self._lanes.items() if lane.seated}
