"""Makes trials out of the markers of a lab's own presentation software."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from cbci_engine import events
from cbci_engine.events import Answer
from cbci_engine.protocol.messages import Marker
from cbci_engine.service.marker_run import MarkerRun
from cbci_engine.service.voting.trials import OpenTrial, Trials
from cbci_engine.signals.markers import ONSET_TRUTHS, SAME_TRIAL_S, unnamed_item

LAG_S = 45.0  # how long a named item waits for a member who is behind the others
_REMEMBERED_TRIALS = 500


@dataclass
class _Followed:
    trial: OpenTrial
    item: str  # as the markers name it, or ""
    first_t: float
    shown_t: dict[str, float] = field(default_factory=dict)  # when each member's onset was heard


class TrialMarkers:
    """Onsets are one trial if they come together, or if they name the same item."""

    def __init__(self, run: MarkerRun, trials: Trials) -> None:
        self._run, self._trials, self._profile = run, trials, run.session.profile
        self._followed: list[_Followed] = []  # those that still expect someone
        self._past: deque[tuple[str, Collection[str]]] = deque(maxlen=_REMEMBERED_TRIALS)
        self._latest: dict[str, _Followed] = {}  # the trial that each member last saw
        self._onsets_t: dict[str, float] = {}  # and when
        self._first_onset_t: float | None = None
        self._out_of_step: set[str] = set()
        self._members = {name.casefold() for name in self._profile.member_names}

    @property
    def is_idle(self) -> bool:
        return not self._trials.open

    def read(self, marker: Marker, meaning: str, text: str, now: float) -> None:
        if meaning in ONSET_TRUTHS:
            self._onset(marker, text, ONSET_TRUTHS[meaning], now)
        elif followed := self._latest.get(marker.member):
            others = self._members - {marker.member.casefold()}
            if text.casefold() not in others:
                answer: Answer = "yes" if meaning == "yes" else "no"
                self._trials.answered(followed.trial.number, marker.member, answer, marker.at_t)

    def tick(self, now: float) -> None:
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

    def _is_overdue(self, followed: _Followed, member: str, now: float) -> bool:
        answer_s = self._profile.task.answer_within_s + SAME_TRIAL_S
        if member in followed.shown_t:
            return now > followed.shown_t[member] + answer_s
        started_t, latest = min(followed.shown_t.values()), self._latest.get(member)
        heard_t = latest.shown_t[member] if latest else self._first_onset_t or now
        may_be_behind = followed.item and now < min(started_t, heard_t) + LAG_S
        return now > started_t + answer_s and not may_be_behind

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
            self._trials.shown(followed.trial.number, member, marker.at_t, 0.0, "marker")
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
        if not self._run.takes(truth):
            return None
        number = self._trials.next_number()
        started = events.TrialStarted(
            number, item or unnamed_item(number), self._run.purpose, truth
        )
        trial = self._trials.start(started, list(self._run.session.profile.member_names))
        self._followed.append(followed := _Followed(trial, item, at_t))
        self._past.append((item, followed.shown_t))
        self._first_onset_t = self._first_onset_t or now
        self._run.done += 1
        return followed
