"""Paces a run on cbci's own stations. It knows agendas and timelines, and no task."""

from collections import deque
from dataclasses import dataclass
from functools import partial

from cbci_engine import events, messages
from cbci_engine.events import RunKind
from cbci_engine.service.background import Background
from cbci_engine.service.library import Library
from cbci_engine.service.run import Run
from cbci_engine.service.switchboard import Switchboard
from cbci_engine.service.trials import OpenTrial, Trials
from cbci_engine.storage.session import Session
from cbci_engine.tasks.agenda import Agenda, Later, Notice, Outcome, Planned, trials_in
from cbci_engine.tasks.task import screen_share

_REPORT_PATIENCE_S = 1.0  # for an answer given at the last moment to arrive
_SETTLE_S = 1.0  # after a notice, for hands and filters


@dataclass
class _Upcoming:
    planned: Planned
    number: int
    media: dict[int, messages.Media] | None = None  # by version


class Conductor(Run):
    def __init__(
        self,
        kind: RunKind,
        agenda: Agenda,
        session: Session,
        trials: Trials,
        library: Library,
        switchboard: Switchboard,
        background: Background,
    ) -> None:
        super().__init__(kind, trials_in(agenda), session, trials)
        self._agenda, self._trials, self._library = deque(agenda), trials, library
        self._switchboard, self._background = switchboard, background
        self._outcomes: list[Outcome] = []
        self._notice: Notice | None = None
        self._notice_token = 0
        self._upcoming: _Upcoming | None = None
        self._current: tuple[Planned, OpenTrial, list[str]] | None = None
        self._deadline_t = self._next_t = 0.0
        self._label = ""

    def tick(self, now: float) -> None:
        if self._current:
            self._await_answers(*self._current, now)
        if self.aborted:
            return
        if self._notice:
            self._next_t = now + _SETTLE_S
            if self._switchboard.seated() and not self._not_ready():
                self._notice = None
        if self._upcoming is None and self._agenda:
            self._take_next_step()
        if (upcoming := self._upcoming) and upcoming.media:
            members = [m for m in self._switchboard.seated() if m in upcoming.planned.timelines]
            self._preload(upcoming, upcoming.media, members)
            if not (self._current or self._notice or self.paused_for or now < self._next_t):
                if members:
                    self._present(upcoming, upcoming.media, members, now)
                elif not upcoming.planned.counts and self._switchboard.seated():
                    self._upcoming = None  # those whom it was for have left

    def resume(self) -> None:
        if not self.paused_for:
            self._notice = None
        super().resume()

    def abort(self) -> None:
        super().abort()
        if self._current:
            self._current[1].expected.clear()

    @property
    def exhausted(self) -> bool:
        return not (self._agenda or self._upcoming or self._current)

    def screen(self, member: str) -> messages.Screen:
        if (notice := self._notice) and not self.paused_for:
            return messages.Screen(notice.title, notice.text, self._notice_token, png=notice.png)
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

    def _take_next_step(self) -> None:
        if not isinstance(self._agenda[0], Planned) and (self._current or self._notice):
            return
        match step := self._agenda.popleft():
            case Planned():
                self._library.remember(step.item)
                upcoming = self._upcoming = _Upcoming(step, self._trials.next_number())
                loaded, failed = partial(setattr, upcoming, "media"), partial(self._skip, step)
                self._background.run(step.render, loaded, failed)
            case Later():
                self._agenda.extendleft(reversed(step.plan(self._outcomes)))
            case Notice():
                self._notice, self._notice_token = step, self.fresh_token()

    def _skip(self, planned: Planned, reason: str) -> None:
        self.session.log(events.ItemSkipped(planned.item.name, reason))
        self._outcomes.append(Outcome(planned, {}))
        self._upcoming = None
        self.total -= planned.counts

    def _preload(
        self, upcoming: _Upcoming, media: dict[int, messages.Media], members: list[str]
    ) -> None:
        if self._current and any(each.film for each in media.values()):
            return  # receiving a film would make the one that is playing stutter
        for member in members:
            if (seat := self._switchboard.seats[member]).preloaded != upcoming.number:
                seat.preloaded, own = (
                    upcoming.number,
                    media[upcoming.planned.versions.get(member, 0)],
                )
                share = screen_share(self.session.profile)
                self._switchboard.cue(member, messages.Preload(upcoming.number, own, share))

    def _present(
        self, upcoming: _Upcoming, media: dict[int, messages.Media], members: list[str], now: float
    ) -> None:
        planned, item = upcoming.planned, upcoming.planned.item
        facts = (item.name, planned.purpose, item.truth, planned.versions, item.cuts, item.place)
        trial = self._trials.start(events.TrialStarted(upcoming.number, *facts), members)
        trial.sound_s = next(iter(media.values())).sound_s
        trial.views = planned.versions if planned.versions_are_views else {}
        self._current, self._upcoming = (planned, trial, members), None
        self._label = planned.purpose.capitalize()
        self._deadline_t = (
            now
            + _REPORT_PATIENCE_S
            + max(
                each.lead_s + max(each.answer_within_s, each.timed_s + 1) + each.rating_within_s
                for each in planned.timelines.values()
            )
        )
        for member in members:
            self._switchboard.cue(member, messages.Present(trial.number, planned.timelines[member]))

    def _await_answers(
        self, planned: Planned, trial: OpenTrial, members: list[str], now: float
    ) -> None:
        trial.expected &= set(self._switchboard.seated() if now < self._deadline_t else ())
        if trial.expected:
            return
        for member in members:
            if member not in trial.votes:
                self._switchboard.cue(member, messages.Dismiss(trial.number))
        self._outcomes.append(Outcome(planned, trial.votes))
        self.done += planned.counts and not self.aborted
        # A quick answer cuts neither the image nor its mask short.
        ends_t = [
            own.onset_t + planned.timelines[m].timed_s
            for m, own in trial.gatherers.items()
            if m in trial.votes
        ]
        self._current, self._next_t = None, max([now + self.session.profile.task.gap_s, *ends_t])
