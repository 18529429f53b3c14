"""Follows a run that a lab's own presentation software paces, through its markers."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from cbci_engine import events
from cbci_engine.events import Answer, Purpose, RunKind
from cbci_engine.messages import Marker
from cbci_engine.profile import Markers
from cbci_engine.service.markers import MarkerQueue
from cbci_engine.service.run import Run
from cbci_engine.service.trials import OpenTrial, Trials
from cbci_engine.signals.markers import ONSET_TRUTHS, SAME_TRIAL_S, unnamed_item
from cbci_engine.storage.session import Session

LAG_S = 45.0  # how long a named item waits for a member who is behind the others
_REMEMBERED_TRIALS = 500


@dataclass
class _Followed:
    trial: OpenTrial
    item: str  # as the markers name it, or ""
    first_t: float
    shown_t: dict[str, float] = field(default_factory=dict)  # when each member's onset was heard


class Follower(Run):
    """Onsets are one trial if they come together, or if they name the same item."""

    def __init__(
        self, kind: RunKind, total: int, markers: Markers, session: Session, trials: Trials
    ) -> None:
        super().__init__(kind, total, session, trials)
        self.trials, self._markers = trials, MarkerQueue(markers)
        self._followed: list[_Followed] = []  # those that still expect someone
        self._past: deque[tuple[str, Collection[str]]] = deque(maxlen=_REMEMBERED_TRIALS)
        self._latest: dict[str, _Followed] = {}  # the trial that each member last saw
        self._onsets_t: dict[str, float] = {}  # and when
        self._first_onset_t: float | None = None
        self._out_of_step: set[str] = set()
        self._members = {name.casefold() for name in session.profile.member_names}

    def hear(self, marker: Marker) -> None:
        self._markers.push(marker)

    def tick(self, now: float) -> None:
        for marker, meaning, text in self._markers.due(now):
            self._follow(marker, meaning, text, now)
        for each in self._followed:
            each.trial.expected -= {
                m for m in each.trial.expected if self._is_overdue(each, m, now)
            }
        self._followed = [each for each in self._followed if each.trial.expected]

    def alarms(self) -> Iterator[events.AlarmRaised]:
        text = (
            f"Is shown items over {LAG_S:g} s after the others, or in another order, so their "
            "votes are decided apart from the team's. Keep the presentations in step."
        )
        return (events.AlarmRaised(f"step/{member}", member, text) for member in self._out_of_step)

    @property
    def exhausted(self) -> bool:
        return bool(self.total) and self.done >= self.total

    def activity(self) -> tuple[bool, str]:
        return not self.trials.open, "Following the presentation software's markers"

    def _is_overdue(self, followed: _Followed, member: str, now: float) -> bool:
        answer_s = self.session.profile.task.answer_within_s + SAME_TRIAL_S
        if member in followed.shown_t:
            return now > followed.shown_t[member] + answer_s
        started_t, latest = min(followed.shown_t.values()), self._latest.get(member)
        heard_t = latest.shown_t[member] if latest else self._first_onset_t or now
        may_be_behind = followed.item and now < min(started_t, heard_t) + LAG_S
        return now > started_t + answer_s and not may_be_behind

    def _follow(self, marker: Marker, meaning: str, text: str, now: float) -> None:
        if meaning in ONSET_TRUTHS:
            self._onset(marker, text, ONSET_TRUTHS[meaning], now)
        elif followed := self._latest.get(marker.member):
            others = self._members - {marker.member.casefold()}
            if text.casefold() not in others:
                answer: Answer = "yes" if meaning == "yes" else "no"
                self.trials.answered(followed.trial.number, marker.member, answer, marker.at_t)

    def _onset(self, marker: Marker, item: str, truth: Answer | None, now: float) -> None:
        member, latest = marker.member, self._latest.get(marker.member)
        if latest:
            if (
                item in ("", latest.item)
                and abs(marker.at_t - self._onsets_t[member]) < SAME_TRIAL_S
            ):
                return  # the same onset again, as a trigger code and as a marker
            latest.trial.expected.discard(member)
        followed = self._under_way(marker, item)
        if followed:
            self._out_of_step.discard(member)
        elif item and any(name == item and member not in viewers for name, viewers in self._past):
            self._out_of_step.add(member)
        if followed := followed or self._start(item, truth, marker.at_t, now):
            self._latest[member], followed.shown_t[member] = followed, now
            self._onsets_t[member] = marker.at_t
            self.trials.shown(followed.trial.number, member, marker.at_t, 0.0, "marker")
            self._give_up_on_skipped(followed)

    def _under_way(self, marker: Marker, item: str) -> _Followed | None:
        for each in self._followed:
            together = abs(marker.at_t - each.first_t) < SAME_TRIAL_S and not item
            awaits = marker.member in each.trial.expected and marker.member not in each.shown_t
            if awaits and (together or (item and item == each.item)):
                return each
        return None

    def _give_up_on_skipped(self, shared: _Followed) -> None:
        """Whoever has caught up with a team-mate will not see what that one saw before."""
        for each in self._followed:
            if any(each.shown_t.get(m, when) < when for m, when in shared.shown_t.items()):
                each.trial.expected -= shared.shown_t.keys() - each.shown_t.keys()

    def _start(self, item: str, truth: Answer | None, at_t: float, now: float) -> _Followed | None:
        unlabelled = self.kind == "calibration" and truth is None
        if self.paused_for or self.aborted or self.exhausted or unlabelled:
            return None
        number = self.trials.next_number()
        purpose: Purpose = "calibration" if self.kind == "calibration" else "triage"
        started = events.TrialStarted(number, item or unnamed_item(number), purpose, truth)
        trial = self.trials.start(started, list(self.session.profile.member_names))
        self._followed.append(followed := _Followed(trial, item, at_t))
        self._past.append((item, followed.shown_t))
        self._first_onset_t = self._first_onset_t or now
        self.done += 1
        return followed
