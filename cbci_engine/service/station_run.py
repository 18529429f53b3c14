"""A run that cbci paces on its own stations. It knows neither task nor mode."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from cbci_engine.events import AlarmRaised, RunKind
from cbci_engine.protocol import messages
from cbci_engine.service.background import Background
from cbci_engine.service.run import Run, Unfinished
from cbci_engine.service.server import Server
from cbci_engine.storage.session.folder import Session
from cbci_engine.tasks.schedule import Notice

_SETTLE_S = 1.0  # after a notice, for hands and filters


class Presentation(ABC):
    """One trial or one burst: rendered, sent to the stations, started, and finished."""

    label: str
    count: int  # how far it advances the run
    prompt: Notice | None = None  # it is shown only to those who have said that they are ready
    expected: set[str]  # once it has started: the members who have yet to finish

    @abstractmethod
    def render(self) -> Any:
        """Runs on another thread."""

    @abstractmethod
    def take_rendered(self, rendered: Any) -> bool:
        """False if nothing of it can be shown."""

    @abstractmethod
    def skip(self, reason: str) -> None:
        """Follows a failure to render."""

    @abstractmethod
    def load(self, seated: list[str], is_showing: bool) -> list[str]:
        """Sends the stations what they lack. Returns the members who can be shown it."""

    @abstractmethod
    def start(self, members: list[str]) -> float:
        """Returns the longest that it can take."""

    @abstractmethod
    def finish(self, now: float) -> float:
        """Returns when the next may start."""

    def is_pointless(self, seated: list[str]) -> bool:
        return False


class Presenter(ABC):
    """Chooses what a run shows next."""

    @property
    @abstractmethod
    def count_left(self) -> int:
        """Of the trials or images that it has not handed out yet."""

    @property
    @abstractmethod
    def exhausted(self) -> bool: ...

    @abstractmethod
    def next_step(self, is_showing: bool) -> Presentation | Notice | None: ...

    def warning(self, member: str) -> messages.Screen | None:
        """What a member must acknowledge before they are shown anything."""
        return None

    def suits(self, member: str) -> bool:
        """Whether that member's station can take part."""
        return True

    def alarms(self) -> Iterator[AlarmRaised]:
        return iter(())


class StationRun(Run):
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
        self._presenter, self._server, self._background = presenter, server, background
        self._notice: Notice | None = None
        self._token = 0  # names a notice or prompt, so that being ready never counts for the next
        self._upcoming: Presentation | None = None
        self._current: Presentation | None = None
        self._is_rendered = self._goes_on = False
        self._deadline_t = self._next_t = 0.0
        self._label = ""

    def tick(self, now: float) -> None:
        if self._current:
            self._await_members(self._current, now)
        if self.aborted:
            return
        if self._notice:
            self._next_t = now + _SETTLE_S
            if self._server.seated() and not self._not_ready():
                self._notice = None
        if self._upcoming is None:
            self._take_next_step()
        if self._upcoming and self._is_rendered:
            self._start_when_ready(self._upcoming, now)

    def pause(self, reason: str) -> None:
        self._goes_on = False
        super().pause(reason)

    def resume(self) -> None:
        """While it is not paused, this goes on without those who are not ready."""
        if not self.paused_for:
            self._notice, self._goes_on = None, True
        super().resume()

    def abort(self) -> None:
        super().abort()
        if self._current:
            self._current.expected.clear()

    def alarms(self) -> Iterator[AlarmRaised]:
        return self._presenter.alarms()

    @property
    def exhausted(self) -> bool:
        return not (self._upcoming or self._current) and self._presenter.exhausted

    def screen(self, member: str) -> messages.Screen:
        if warning := self._presenter.warning(member):
            return warning
        if (notice := self._on_screen) and not self.paused_for:
            return messages.Screen(notice.title, notice.text, self._token, png=notice.png)
        return super().screen(member)

    def activity(self) -> tuple[bool, str]:
        if not self._server.seated():
            return True, "Waiting for a station to come back"
        waiting = ", ".join(self._not_ready())
        if self._notice:
            return True, f"{self._notice.title}: waiting for {waiting}"
        if self._on_screen:
            return bool(waiting), f"Waiting for {waiting}" if waiting else "Loading the images"
        return False, self._label

    @property
    def _on_screen(self) -> Notice | None:
        prompt = self._upcoming.prompt if self._upcoming and not self._current else None
        return self._notice or prompt

    def _not_ready(self) -> list[str]:
        seats, presenter = self._server.seats, self._presenter
        return [
            member
            for member in self._server.seated()
            if seats[member].ready_token != self._token or not presenter.suits(member)
        ]

    def _take_next_step(self) -> None:
        step = self._presenter.next_step(is_showing=bool(self._current or self._notice))
        if isinstance(step, Notice):
            self._notice, self._token = step, secrets.randbits(48)
        elif step:
            self._upcoming, self._is_rendered = step, False
            self._token = secrets.randbits(48) if step.prompt else self._token
            self._background.run(step.render, self._take_rendered, self._skip)
        self._count()

    def _take_rendered(self, rendered: Any) -> None:
        assert self._upcoming
        self._is_rendered = True
        if not self._upcoming.take_rendered(rendered):
            self._upcoming = None
        self._count()

    def _skip(self, reason: str) -> None:
        assert self._upcoming
        self._upcoming.skip(reason)
        self._upcoming = None
        self._count()

    def _count(self) -> None:
        started = sum(each.count for each in (self._current, self._upcoming) if each)
        self.total = self.done + started + self._presenter.count_left

    def _start_when_ready(self, upcoming: Presentation, now: float) -> None:
        seated = self._server.seated()
        members = upcoming.load(seated, is_showing=bool(self._current))
        if self._current or self._notice or self.paused_for or now < self._next_t:
            return
        if upcoming.prompt:
            not_ready = self._not_ready()
            members = [member for member in members if member not in not_ready]
            members = members if self._goes_on or members == seated else []
        if members:
            self._deadline_t = now + upcoming.start(members)
            self._current, self._upcoming, self._goes_on = upcoming, None, False
            self._label = upcoming.label
        elif upcoming.is_pointless(seated):
            self._upcoming = None

    def _await_members(self, current: Presentation, now: float) -> None:
        current.expected &= set(self._server.seated() if now < self._deadline_t else ())
        if not current.expected:
            self._current, self._next_t = None, current.finish(now)
            self.done += current.count * (not self.aborted)
