"""Paces a run on cbci's own stations."""

from collections import deque
from dataclasses import dataclass
from functools import partial

from cbci_engine import events, messages
from cbci_engine.events import RunKind
from cbci_engine.service.background import Background
from cbci_engine.service.run import Run
from cbci_engine.service.switchboard import Switchboard
from cbci_engine.service.trials import OpenTrial, Trials
from cbci_engine.storage.session import Session
from cbci_engine.tasks.agenda import Agenda, Notice, Planned
from cbci_engine.tasks.timeline import timeline_of

_REPORT_PATIENCE_S = 1.0  # for an answer given at the last moment to arrive
_SETTLE_S = 1.0  # after a notice, for hands and filters


@dataclass
class _Upcoming:
    planned: Planned
    number: int
    png: bytes | None = None


class Conductor(Run):
    def __init__(
        self,
        kind: RunKind,
        agenda: Agenda,
        session: Session,
        trials: Trials,
        switchboard: Switchboard,
        background: Background,
    ) -> None:
        super().__init__(kind, sum(isinstance(step, Planned) for step in agenda), session, trials)
        self.trials = trials
        self._agenda = deque(agenda)
        self._switchboard, self._background = switchboard, background
        self._timeline = timeline_of(session.profile.task, session.profile.question(kind))
        self._notice: Notice | None = None
        self._notice_token = 0
        self._upcoming: _Upcoming | None = None
        self._current: OpenTrial | None = None
        self._presented_to: list[str] = []
        self._deadline_t = self._next_t = 0.0
        self._label = ""

    def tick(self, now: float) -> None:
        if self._current:
            self._await_answers(self._current, now)
        if self.aborted:
            return
        if self._notice:
            self._next_t = now + _SETTLE_S
            if self._everyone_ready():
                self._notice = None
        if self._upcoming is None and self._agenda:
            self._take_next_step()
        if self._upcoming and self._upcoming.png:
            self._preload(self._upcoming.number, self._upcoming.png)
            held = self._current or self._notice or self.paused_for or now < self._next_t
            if not held and (seated := self._switchboard.seated()):
                self._present(self._upcoming, seated, now)

    def resume(self) -> None:
        if not self.paused_for:
            self._notice = None
        super().resume()

    def abort(self) -> None:
        super().abort()
        if self._current:
            self._current.expected.clear()

    @property
    def exhausted(self) -> bool:
        return not (self._agenda or self._upcoming or self._current)

    def screen(self, member: str) -> messages.Screen:
        if self._notice and not self.paused_for:
            return messages.Screen(self._notice.title, self._notice.text, self._notice_token)
        return super().screen(member)

    def activity(self) -> tuple[bool, str]:
        if not self._switchboard.seated():
            return True, "Waiting for a station to come back"
        if self._notice:
            return True, f"{self._notice.title}: waiting for {', '.join(self._not_ready())}"
        return False, self._label

    def _not_ready(self) -> list[str]:
        seats = self._switchboard.seats
        return [m for m in self._switchboard.seated() if seats[m].ready_token != self._notice_token]

    def _everyone_ready(self) -> bool:
        return bool(self._switchboard.seated()) and not self._not_ready()

    def _take_next_step(self) -> None:
        step = self._agenda[0]
        if isinstance(step, Planned):
            upcoming = self._upcoming = _Upcoming(step, self.trials.next_number())
            loaded, failed = partial(setattr, upcoming, "png"), partial(self._skip, step)
            self._background.run(step.item.png, loaded, failed)
        elif self._current or self._notice:
            return
        else:
            self._notice, self._notice_token = step, len(self.session.writer.entries)
        self._agenda.popleft()

    def _skip(self, planned: Planned, reason: str) -> None:
        self.session.log(events.ItemSkipped(planned.item.name, reason))
        self._upcoming = None
        self.total -= 1

    def _preload(self, number: int, png: bytes) -> None:
        for member in self._switchboard.seated():
            if (seat := self._switchboard.seats[member]).preloaded != number:
                seat.preloaded = number
                self._switchboard.cue(member, messages.Preload(number, png))

    def _present(self, upcoming: _Upcoming, members: list[str], now: float) -> None:
        item, purpose, timeline = upcoming.planned.item, upcoming.planned.purpose, self._timeline
        started = events.TrialStarted(upcoming.number, item.name, purpose, item.truth)
        self._current, self._upcoming = self.trials.start(started, members), None
        self._presented_to, self._label = members, purpose.capitalize()
        longest_s = timeline.lead_s + timeline.answer_within_s + timeline.rating_within_s
        self._deadline_t = now + longest_s + _REPORT_PATIENCE_S
        for member in members:
            self._switchboard.cue(member, messages.Present(upcoming.number, timeline))

    def _await_answers(self, trial: OpenTrial, now: float) -> None:
        trial.expected &= set(self._switchboard.seated() if now < self._deadline_t else ())
        if trial.expected:
            return
        for member in self._presented_to:
            if member not in trial.votes:
                self._switchboard.cue(member, messages.Dismiss(trial.number))
        self._current, self._next_t = None, now + self.session.profile.task.gap_s
        self.done += not self.aborted
        self._next_t = max(self._next_t, self._images_end_t(trial))

    def _images_end_t(self, trial: OpenTrial) -> float:
        """A quick answer cuts neither the image nor its mask short."""
        onsets = [gatherer.onset_t for gatherer in trial.gatherers.values()]
        timed_s = sum(step.duration_s or 0.0 for step in self._timeline.steps)
        return max(onsets, default=0.0) + timed_s - self._timeline.lead_s
