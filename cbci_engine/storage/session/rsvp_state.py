"""What a log says about rapid presentation."""

from collections import Counter
from dataclasses import dataclass, field

from cbci_engine import events
from cbci_engine.events import Answer, Look

BANDS = ("far left", "left", "centre", "right", "far right")
BAND_EDGES = (-1.0, -0.36, -0.12, 0.12, 0.36, 1.0)
_SURE_OF_SIDE = 0.4  # in log-odds: 60%


@dataclass
class BurstRecord:
    started: events.BurstStarted
    shown: dict[str, events.BurstShown] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)


class RsvpState:
    def __init__(self) -> None:
        self.bursts: dict[int, BurstRecord] = {}
        self.looks: dict[str, Look] = {}
        self.screened: set[str] = set()  # an image whose every epoch was lost is still to do
        self.closed: list[events.BurstClosed] = []
        self.last_burst: dict[str, int] = {}
        self.truths: dict[str, Answer] = {}
        self.places: dict[str, events.Place | None] = {}
        self.reviews: dict[str, events.Reviewed] = {}
        self.reports: dict[str, events.ViewerReport] = {}
        self.model_files: dict[str, str] = {}
        self.teams: tuple[events.TeamOption, ...] = ()
        self.chosen: tuple[str, ...] = ()
        self.acknowledged: set[str] = set()
        self.flashes: Counter[str] = Counter()
        self.late: Counter[str] = Counter()

    def apply(self, event: events.Event) -> None:
        match event:
            case events.BurstStarted():
                self.bursts[event.burst] = BurstRecord(event)
                if event.purpose == "triage":  # a calibration image may have the same name
                    known = zip(event.items, event.truths, strict=True)
                    self.places.update(zip(event.items, event.places, strict=False))
                    self.truths |= {item: truth for item, truth in known if truth}
            case events.BurstShown():
                self.bursts[event.burst].shown[event.member] = event
                self.flashes[event.member] += len(event.onsets_t)
                self.late[event.member] += len(event.late)
            case events.TargetsCounted():
                self.bursts[event.burst].counts[event.member] = event.count
            case events.BurstClosed():
                self.closed.append(event)
                self.looks |= {look.item: look for look in event.looks}
                self.screened.update(look.item for look in event.looks if look.evidence)
                self.last_burst |= {look.item: event.burst for look in event.looks}
            case events.Reviewed():
                self.reviews[event.item] = event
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
            case events.TeamChosen():
                self.chosen = event.members
            case events.WarningAcknowledged():
                self.acknowledged.add(event.member)

    @property
    def awaiting_look(self) -> bool:
        return any(look.again and not self.verdict(item) for item, look in self.looks.items())

    def review_as_override(self, item: str) -> events.Overridden | None:
        if (verdict := self.verdict(item)) is None:
            return None
        by = self.reviews[item].by
        return events.Overridden(
            self.last_burst.get(item, 0), verdict, "reviewed in the gallery", by
        )

    def ranking(self) -> list[Look]:
        return sorted(self.looks.values(), key=lambda look: -look.probability)

    def verdict(self, item: str) -> Answer | None:
        return self.reviews[item].verdict if item in self.reviews else None


def likely_side(look: Look) -> str:
    """If the image holds a target at all."""
    if look.right_log_odds is None or abs(look.right_log_odds) < _SURE_OF_SIDE:
        return ""
    return "right" if look.right_log_odds > 0 else "left"


def likely_band(look: Look) -> str:
    return "" if look.x is None else BANDS[sum(look.x > edge for edge in BAND_EDGES[1:-1])]
