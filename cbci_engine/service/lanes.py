"""Takes members through a presenter's steps: the whole team together, or one at their own pace."""

import secrets
from collections.abc import Collection
from functools import partial
from typing import Any

from cbci_engine import events
from cbci_engine.protocol import messages
from cbci_engine.service.background import Background
from cbci_engine.service.presenting import Presentation, Presenter
from cbci_engine.service.server import Server
from cbci_engine.storage.session.folder import Session
from cbci_engine.tasks.schedule import Notice

_SETTLE_S = 1.0  # after a notice, for hands and filters
_MISSES_FOR_A_BREAK = 2  # in a row; an empty chair must not use up the images
_IDLE_S = 0.7


class Lane:
    """Each step waits for everyone who is seated."""

    def __init__(self, presenter: Presenter, server: Server, background: Background) -> None:
        self.presenter, self._server, self._background = presenter, server, background
        self.seated: list[str] = []
        self.notice: Notice | None = None
        self.done, self.label = 0, ""
        self._token = 0  # names a notice or prompt, so that being ready never counts for the next
        self._upcoming: Presentation | None = None
        self._current: Presentation | None = None
        self._is_rendered = self._goes_on = self._is_aborted = False
        self._deadline_t = self._next_t = 0.0

    @property
    def total(self) -> int:
        started = sum(each.count for each in (self._current, self._upcoming) if each)
        return self.done + started + self.presenter.count_left

    @property
    def exhausted(self) -> bool:
        return not (self._upcoming or self._current) and self.presenter.exhausted

    @property
    def on_screen(self) -> Notice | None:
        prompt = self._upcoming.prompt if self._upcoming and not self._current else None
        return self.notice or prompt

    def tick(self, now: float, seated: list[str], is_paused: bool) -> None:
        self.seated, self._goes_on = seated, self._goes_on and not is_paused
        if self._current:
            self._await_members(self._current, now)
        if self._is_aborted:
            return
        if self.notice:
            self._next_t = now + _SETTLE_S
            if seated and not self.not_ready():
                self.notice = None
        if self._upcoming is None and self._may_take_step():
            self._take_next_step()
        if self._upcoming and self._is_rendered:
            self._start_when_ready(self._upcoming, now, is_paused)

    def go_on(self) -> None:
        """Without those who are not ready."""
        self.notice, self._goes_on = None, True

    def abort(self) -> None:
        self._is_aborted = True
        if self._current:
            self._current.expected.clear()

    def screen(self, member: str, is_paused: bool) -> messages.Screen | None:
        if warning := self.presenter.warning(member):
            return warning
        if (notice := self.on_screen) and not is_paused:
            words = (notice.title, notice.text, self._token)
            return messages.Screen(*words, png=notice.png, shows_keys=notice.shows_keys)
        return None

    def not_ready(self) -> list[str]:
        return [
            member
            for member in self.seated
            if self._server.seats[member].ready_token != self._token
            or not self.presenter.suits(member)
        ]

    def _show_notice(self, notice: Notice) -> None:
        self.notice, self._token = notice, secrets.randbits(48)

    def _may_take_step(self) -> bool:
        return True

    def _take_next_step(self) -> None:
        step = self.presenter.next_step(is_showing=bool(self._current or self.notice))
        if isinstance(step, Notice):
            self._show_notice(step)
        elif step:
            self._upcoming, self._is_rendered = step, False
            self._token = secrets.randbits(48) if step.prompt else self._token
            callbacks = (partial(self._take_rendered, step), partial(self._skip, step))
            self._background.run(step.render, *callbacks)

    def _take_rendered(self, step: Presentation, rendered: Any) -> None:
        if step is self._upcoming:
            self._is_rendered = True
            self._upcoming = step if step.take_rendered(rendered) else None

    def _skip(self, step: Presentation, reason: str) -> None:
        if step is self._upcoming:
            step.skip(reason)
            self._upcoming = None

    def _start_when_ready(self, upcoming: Presentation, now: float, is_paused: bool) -> None:
        members = upcoming.load(self.seated, is_showing=bool(self._current))
        if self._current or self.notice or is_paused or now < self._next_t:
            return
        if upcoming.prompt:
            not_ready = self.not_ready()
            members = [member for member in members if member not in not_ready]
            members = members if self._goes_on or members == self.seated else []
        if members:
            self._deadline_t = now + upcoming.start(members)
            self._current, self._upcoming, self._goes_on = upcoming, None, False
            self.label = upcoming.label
        elif upcoming.is_pointless(self.seated):
            self._upcoming = None

    def _await_members(self, current: Presentation, now: float) -> None:
        current.expected &= set(self.seated if now < self._deadline_t + current.overtime_s else ())
        if not current.expected:
            self._current, self._next_t = None, current.finish(now)
            self.done += current.count * (not self._is_aborted)
            self._finished(current)

    def _finished(self, presentation: Presentation) -> None:
        pass


class OwnLane(Lane):
    """One member's. While they are away it waits, and holds nothing that another could do."""

    def __init__(
        self,
        member: str,
        presenter: Presenter,
        session: Session,
        server: Server,
        background: Background,
    ) -> None:
        super().__init__(presenter, server, background)
        self._member, self._session = member, session
        self.answered = self._missed = 0
        self._now = self._busy_t = 0.0

    @property
    def is_working(self) -> bool:
        return bool(self._current or self._upcoming) and not self.notice

    def tick(self, now: float, seated: Collection[str], is_paused: bool) -> None:
        is_seated, member = self._member in seated, self._member
        if self.seated and not is_seated:
            self._start_break("Their station fell silent", "Welcome back")
        if (self.notice or not is_seated) and self._upcoming and self._upcoming.withdraw():
            self._upcoming = None
        super().tick(now, [member] * is_seated, is_paused)
        if member in self._session.state.team.on_break and not self.notice:
            self._session.log(events.BreakEnded(member))
        self._now, self._busy_t = now, now if self.is_working or self.notice else self._busy_t

    def leave(self) -> None:
        """The member has left the team, and whatever they held goes back."""
        self.abort()
        if self._upcoming:
            self._upcoming.withdraw()
            self._upcoming = None

    def take_break(self) -> None:
        if self._current:
            self._current.interrupt()
        self._start_break("They asked for one", "Break")

    def screen(self, member: str, is_paused: bool) -> messages.Screen | None:
        if self._now - self._busy_t > _IDLE_S and not is_paused:
            return messages.Screen("Please wait", "There is nothing for you at the moment.")
        return super().screen(member, is_paused)

    def _may_take_step(self) -> bool:
        return bool(self.seated) and not self.notice

    def _finished(self, presentation: Presentation) -> None:
        self.answered += not presentation.was_missed
        self._missed = (self._missed + 1) * presentation.was_missed
        if self._missed >= _MISSES_FOR_A_BREAK and not self._is_aborted:
            self._start_break(f"They left {self._missed} images unanswered", "Still there?")

    def _start_break(self, cause: str, title: str) -> None:
        self._missed = 0
        if not self.notice:
            self._show_notice(Notice(title, "The others go on meanwhile.", shows_keys=True))
            self._session.log(events.BreakStarted(self._member, cause))
