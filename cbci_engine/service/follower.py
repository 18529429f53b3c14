"""Follows a run that a lab's own presentation software paces, through its markers."""

from cbci_engine import events
from cbci_engine.events import Answer, Purpose, RunKind
from cbci_engine.messages import Marker
from cbci_engine.profile import Markers
from cbci_engine.service.markers import ONSET_TRUTHS, MarkerQueue
from cbci_engine.service.run import Run
from cbci_engine.service.trials import OpenTrial, Trials
from cbci_engine.storage.session import Session

_SAME_TRIAL_S = 0.5


class Follower(Run):
    def __init__(
        self, kind: RunKind, total: int, markers: Markers, session: Session, trials: Trials
    ) -> None:
        super().__init__(kind, total, session, trials)
        self.trials, self._markers = trials, MarkerQueue(markers)
        self._latest: dict[str, OpenTrial] = {}  # the trial that each member last saw
        self._newest: tuple[OpenTrial, str, float] | None = None  # with its item and first onset
        self._deadlines: dict[int, float] = {}
        self._members = {name.casefold() for name in session.profile.member_names}

    def hear(self, marker: Marker) -> None:
        self._markers.push(marker)

    def tick(self, now: float) -> None:
        for marker, meaning, text in self._markers.due(now):
            self._follow(marker, meaning, text, now)
        for number, deadline_t in list(self._deadlines.items()):
            if now > deadline_t:
                del self._deadlines[number]
                if trial := self.trials.open.get(number):
                    trial.expected.clear()

    @property
    def exhausted(self) -> bool:
        return bool(self.total) and self.done >= self.total

    def activity(self) -> tuple[bool, str]:
        return not self.trials.open, "Following the presentation software's markers"

    def _follow(self, marker: Marker, meaning: str, text: str, now: float) -> None:
        if meaning in ONSET_TRUTHS:
            self._onset(marker, text, ONSET_TRUTHS[meaning], now)
        elif trial := self._latest.get(marker.member):
            others = self._members - {marker.member.casefold()}
            if text.casefold() not in others:
                answer: Answer = "yes" if meaning == "yes" else "no"
                self.trials.answered(trial.number, marker.member, answer, marker.at_t)

    def _onset(self, marker: Marker, item: str, truth: Answer | None, now: float) -> None:
        member = marker.member
        trial = self._trial_under_way(marker, item)
        if trial and member in trial.gatherers:
            return  # the same onset again, as a trigger code and as a marker
        if earlier := self._latest.pop(member, None):
            earlier.expected.discard(member)
        if trial := trial or self._start(item, truth, marker.at_t, now):
            self._latest[member] = trial
            self.trials.shown(trial.number, member, marker.at_t, 0.0, "marker")

    def _trial_under_way(self, marker: Marker, item: str) -> OpenTrial | None:
        if self._newest is None:
            return None
        trial, its_item, first_t = self._newest
        together = abs(marker.at_t - first_t) < _SAME_TRIAL_S and item in ("", its_item)
        catching_up = item and item == its_item and marker.member not in trial.gatherers
        return trial if together or catching_up else None

    def _start(self, item: str, truth: Answer | None, at_t: float, now: float) -> OpenTrial | None:
        unlabelled = self.kind == "calibration" and truth is None
        if self.paused_for or self.aborted or self.exhausted or unlabelled:
            return None
        number = self.trials.next_number()
        purpose: Purpose = "calibration" if self.kind == "calibration" else "triage"
        started = events.TrialStarted(number, item or f"trial-{number:05d}", purpose, truth)
        trial = self.trials.start(started, list(self.session.profile.member_names))
        self._newest = (trial, item, at_t)
        self._deadlines[number] = now + self.session.profile.task.answer_within_s + _SAME_TRIAL_S
        self.done += 1
        return trial
