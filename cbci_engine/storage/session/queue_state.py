"""What a log says about the queue: enough to carry it on."""

from dataclasses import dataclass

from cbci_engine import events
from cbci_engine.storage.session.records import TrialRecord


@dataclass(slots=True)
class OpenItem:
    seen_by: tuple[str, ...] = ()
    doubt: float | None = None  # None until it has a vote


class QueueState:
    def __init__(self) -> None:
        self.open: dict[str, OpenItem] = {}  # handed out, and not settled
        self.credit = 0.0  # later looks that have been earned, and not spent
        self.effort: events.EffortSet | None = None
        self.looks = self.items = 0  # that were answered
        self.on_break: set[str] = set()

    def apply(self, event: events.Event) -> None:
        match event:
            case events.TrialStarted(purpose="triage") if event.analyst:
                self.open.setdefault(event.item, OpenItem()).seen_by += (event.analyst,)
            case events.EffortSet():
                self.effort = event
            case events.BreakStarted():
                self.on_break.add(event.member)
            case events.BreakEnded():
                self.on_break.discard(event.member)
            case events.RunEnded() | events.SessionOpened():
                self.on_break.clear()

    def take_vote(self, record: TrialRecord, decided: events.Decided, is_first: bool) -> None:
        self.credit += record.started.credit
        self.looks, self.items = self.looks + 1, self.items + is_first
        if waiting := self.open.get(record.started.item):
            waiting.doubt = decided.doubt

    def take_back(self, record: TrialRecord) -> None:
        """A look that never reached the screen."""
        if waiting := self.open.get(record.started.item):
            waiting.seen_by = waiting.seen_by[:-1]
