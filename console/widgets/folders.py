"""How the session's images are shown, and which are not."""

from console.client.live import Live
from console.widgets.table import Table


class FolderTable(Table):
    def __init__(self, live: Live) -> None:
        super().__init__({"About": 140, "Note": 0}, list, lines=3)
        self._live = live
        self._shown: object = None

    def refresh(self) -> None:
        state = self._live.state
        empty = state.ledger.empty_tiles
        if self._shown == (seen := (state, dict(state.folders), len(state.skipped), empty)):
            return
        self._shown = seen
        rows = [
            (f"The {run} folder", text)
            for run, read in state.folders.items()
            for text in (*read.warnings, *read.notes)
        ]
        if empty:
            rows.append(("Large scenes", f"Empty tiles skipped so far: {empty}."))
        rows += [(name, f"Skipped: {why}.") for name, why in state.skipped.items()]
        self.show_records(rows)
