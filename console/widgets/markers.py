"""The markers and trigger codes that reach the engine, with what each means."""

from cbci_engine.protocol.messages import SeenMarker
from console.client.live import Live
from console.widgets.table import Cell, Table
from console.widgets.theme import theme

MEANINGS = {
    "onset": "Image, truth unknown",
    "target": "Image with a target",
    "nontarget": "Image with none",
    "yes": "Answer yes",
    "no": "Answer no",
}


class MarkerTable(Table):
    def __init__(self, live: Live) -> None:
        titles = {"Member": 140, "Marker or code": 0, "Means": 220, "Count": 80, "Last": 120}
        super().__init__(titles, self._describe)
        self._live = live

    def refresh(self) -> None:
        members = self._live.status.members if self._live.status else ()
        seen = [(member.name, each) for member in members for each in member.markers]
        self.show_records(seen, key=lambda each: (each[0], each[1].label))

    def _describe(self, record: tuple[str, SeenMarker]) -> list[Cell | str]:
        member, seen = record
        return [
            Cell(member, swatch=theme().member(self._live.members.index(member))),
            seen.label,
            MEANINGS.get(seen.meaning, "Nothing"),
            str(seen.count),
            f"{max(self._live.now_t - seen.last_t, 0):.0f} s ago",
        ]
