"""How the session's images are shown, and which are not."""

from collections import Counter

from cbci_engine.imagery.picture import EmptyTile
from console.client.live import Live
from console.widgets.table import Table


class FolderTable(Table):
    def __init__(self, live: Live) -> None:
        super().__init__({"About": 140, "Note": 0}, list, lines=3)
        self._live, self._shown = live, (live.state, 0, 0)

    def refresh(self) -> None:
        state = self._live.state
        if self._shown == (seen := (state, len(state.folders), len(state.skipped))):
            return
        self._shown = seen
        rows = [
            (f"The {run} folder", text)
            for run, read in state.folders.items()
            for text in (*read.warnings, *read.notes)
        ]
        if empty := Counter(state.skipped.values())[EmptyTile.REASON]:
            rows.append(("Large scenes", f"Empty tiles skipped so far: {empty}."))
        rows += [
            (name, f"Skipped: {why}.")
            for name, why in state.skipped.items()
            if why != EmptyTile.REASON
        ]
        self.show_records(rows)
