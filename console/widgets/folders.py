"""How the session's images are shown, and which are not."""

from collections import Counter

from cbci_engine.imagery.picture import EmptyTile
from console.client.live import Live
from console.widgets.table import Table


class FolderTable(Table):
    def __init__(self, live: Live) -> None:
        super().__init__({"About": 300, "Note": 0}, list, lines=2)
        self._live, self._shown = live, (0, 0, 0)

    def refresh(self) -> None:
        ledger = self._live.ledger
        if self._shown == (state := (id(ledger), len(ledger.folders), len(ledger.skipped))):
            return
        self._shown = state
        rows = [
            (f"The {run} folder", text)
            for run, read in ledger.folders.items()
            for text in (*read.warnings, *read.notes)
        ]
        if empty := Counter(ledger.skipped.values())[EmptyTile.REASON]:
            rows.append(("Large scenes", f"Empty tiles skipped so far: {empty}."))
        rows += [
            (name, f"Skipped: {why}.")
            for name, why in ledger.skipped.items()
            if why != EmptyTile.REASON
        ]
        self.show_records(rows)
