"""What a log says about the session's latest calibration."""

from dataclasses import dataclass

from cbci_engine import events
from cbci_engine.events import Entry


@dataclass
class OwnCalibration:
    began_utc: str
    trials: range


class CalibrationState:
    """Numbers are those of trials or, in rapid presentation, of bursts."""

    def __init__(self) -> None:
        self.began: Entry | None = None
        self.is_trained = True  # on every trial that it has
        self.awaiting: dict[str, events.MemberReport] = {}  # too few errors, and no choice made
        self.discarded: dict[str, list[range]] = {}
        self.newcomers: dict[str, OwnCalibration] = {}  # of those who calibrated during triage
        self._is_triage_running = False
        self._unproven: set[str] = set()
        self._counts_after: dict[str, int] = {}
        self._before = self._last = 0
        self._format = events.SESSION_FORMAT

    @property
    def is_unfinished(self) -> bool:
        return not self.is_trained or bool(self.awaiting or self._unproven)

    def began_utc(self, member: str) -> str | None:
        """When the member's latest calibration began. Their model bears that date."""
        if own := self.newcomers.get(member):
            return own.began_utc
        return self.began.utc if self.began else None

    def counts(self, member: str, number: int) -> bool:
        """Whether to train on this trial, which a failure or a discarding rules out."""
        return number > self._counts_after.get(member, self._before)

    def is_discarded(self, member: str, number: int) -> bool:
        return any(number in each for each in self.discarded.get(member, ()))

    def apply(self, entry: Entry) -> None:
        match event := entry.event:
            case events.SessionOpened():
                self._format = event.format
            case events.RunStarted(run="triage"):
                self._is_triage_running = True
            case events.RunStarted(run="calibration"):
                self._is_triage_running = False
                self.newcomers = {}
                # Format 1 did not say which runs added blocks.
                if not (event.extends or (self._format == 1 and self.is_unfinished)):
                    self.began, self._before, self.is_trained = entry, self._last, True
                    self.awaiting, self._unproven, self._counts_after = {}, set(), {}
            case events.EvidenceGathered() if self._is_triage_running:
                self._take_newcomers_trial(event, entry.utc)
            case events.EvidenceGathered():
                self._last, self.is_trained = max(self._last, event.trial), False
            case events.BurstStarted(purpose="calibration"):
                self._last, self.is_trained = event.burst, False
            case events.ModelsTrained():
                self._take_reports(event.reports)
            case events.ViewersTrained(is_new=True):
                self.is_trained = True
            case events.ModelAdopted() if report := self.awaiting.get(event.member):
                if (report.trials, report.errors) == (event.report.trials, event.report.errors):
                    del self.awaiting[event.member]
            case events.CalibrationDiscarded():
                own = self.discarded.setdefault(event.member, [])
                own.append(range(self._before + 1, self._last + 1))
                if newcomer := self.newcomers.pop(event.member, None):
                    own.append(newcomer.trials)
                self._counts_after[event.member] = self._last
                self.awaiting.pop(event.member, None)
                self._unproven.discard(event.member)

    def _take_newcomers_trial(self, gathered: events.EvidenceGathered, utc: str) -> None:
        for member in gathered.missing:
            own = self.newcomers.setdefault(member, OwnCalibration(utc, range(gathered.trial, 0)))
            own.trials = range(own.trials.start, gathered.trial + 1)

    def _take_reports(self, reports: tuple[events.MemberReport, ...]) -> None:
        self.is_trained = True
        self.awaiting = {each.member: each for each in reports if each.needs_choice}
        self._unproven = {each.member for each in reports if each.problem == "unproven"}
        self._counts_after |= {each.member: self._last for each in reports if each.has_failed}
