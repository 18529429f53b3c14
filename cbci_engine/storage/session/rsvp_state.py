"""What a log says about rapid presentation."""

from collections import Counter
from dataclasses import dataclass, field

from cbci_engine import events
from cbci_engine.events import Answer, Look
from cbci_engine.ledger.ledger import Ledger
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.ledger.selection import Selection

BANDS = ("far left", "left", "centre", "right", "far right")
BAND_EDGES = (-1.0, -0.36, -0.12, 0.12, 0.36, 1.0)
_SURE_OF_SIDE = 0.4  # in log-odds: 60%


@dataclass
class BurstRecord:
    started: events.BurstStarted
    utc: str = ""
    shown: dict[str, events.BurstShown] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)


class RsvpState:
    """The bursts and the viewers. What a burst says of each image goes into the ledger."""

    def __init__(self, ledger: Ledger | None = None) -> None:
        self._has_own_ledger = ledger is None
        self._ledger = Ledger() if ledger is None else ledger
        self.bursts: dict[int, BurstRecord] = {}
        self.looks = Selection(self._ledger, lambda item: item.flash, _flash_of)
        self.closed: list[events.BurstClosed] = []
        self.reports: dict[str, events.ViewerReport] = {}
        self.model_files: dict[str, str] = {}
        self.teams: tuple[events.TeamOption, ...] = ()
        self.chosen: tuple[str, ...] = ()
        self.acknowledged: set[str] = set()
        self.flashes: Counter[str] = Counter()
        self.late: Counter[str] = Counter()

    def apply(self, event: events.Event, utc: str = "") -> None:
        match event:
            case events.BurstStarted():
                self.bursts[event.burst] = BurstRecord(event, utc)
            case events.BurstShown():
                self.bursts[event.burst].shown[event.member] = event
                self.flashes[event.member] += len(event.onsets_t)
                self.late[event.member] += len(event.late)
            case events.TargetsCounted():
                self.bursts[event.burst].counts[event.member] = event.count
            case events.BurstClosed():
                self.closed.append(event)
                self._ledger.apply_burst(self.bursts[event.burst].started, event)
            case events.Reviewed() if self._has_own_ledger:
                self._ledger.apply(event)
            case events.Erased():
                self.model_files.pop(event.member, None)
            case events.ViewerAdopted():
                self.reports[event.member], self.model_files[event.member] = (
                    event.report,
                    event.file,
                )
            case events.CalibrationDiscarded():
                for name in (event.member, events.TEAM):
                    self.reports.pop(name, None)
                    self.model_files.pop(name, None)
            case events.ViewersTrained():
                self.teams = event.teams
            case events.TeamChanged():
                self.chosen = ()
            case events.TeamChosen():
                self.chosen = event.members
            case events.WarningAcknowledged():
                self.acknowledged.add(event.member)

    @property
    def awaiting_look(self) -> bool:
        return any(look.again and not self.verdict(item) for item, look in self.looks.items())

    def ranking(self) -> list[Look]:
        return sorted(self.looks.values(), key=lambda look: -look.probability)

    def verdict(self, item: str) -> Answer | None:
        record = self._ledger.get(item)
        return record.verdict.decision if record and record.verdict else None


def _flash_of(item: ItemRecord) -> Look:
    assert item.flash
    return item.flash


def likely_side(look: Look) -> str:
    """If the image holds a target at all."""
    if look.right_log_odds is None or abs(look.right_log_odds) < _SURE_OF_SIDE:
        return ""
    return "right" if look.right_log_odds > 0 else "left"


def likely_band(look: Look) -> str:
    return "" if look.x is None else BANDS[sum(look.x > edge for edge in BAND_EDGES[1:-1])]
