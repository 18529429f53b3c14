"""Each member's record, and how it has gone from session to session."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QWidget

from cbci_engine.analysis.charts import Chart
from cbci_engine.analysis.review.members import (
    MEMBER_NOTE,
    MEMBER_TITLES,
    member_charts,
    member_rows,
)
from cbci_engine.analysis.session import SavedSession
from cbci_engine.words import counted
from console.client.worker import Worker
from console.widgets.basics import choice, clipped_label, column, label, row
from console.widgets.plots import ChartGrid
from console.widgets.table import Table

_MOST_CHARTED = 20
_WIDTHS = {title: 28 + 7 * len(title) for title in MEMBER_TITLES} | {"Member": 0}
_WIDTHS |= dict.fromkeys(("Right", "Misses", "False alarms"), 104)


class MembersTab(QWidget):
    """`alike` gives the other sessions that may be pooled with one, the newest first."""

    def __init__(self, alike: Callable[[SavedSession], list[Path]]) -> None:
        super().__init__()
        self._alike = alike
        self._saved: SavedSession | None = None
        self._is_charted = False
        self.table, self.charts = Table(_WIDTHS, list), ChartGrid(columns=3)
        self.scope = choice(
            [("This session", False), ("All sessions in the list", True)], self._pool
        )
        self._note = clipped_label("muted")
        self._pooler, self._charter = Worker(), Worker()
        self._pooler.done.connect(self.table.show_records)
        self._charter.done.connect(self._show_charts)
        for worker in (self._pooler, self._charter):
            worker.failed.connect(self._note.setText)
        self.setLayout(
            column(
                row(self.scope, (self._note, 1)),
                (self.table, 2),
                label(MEMBER_NOTE, "muted", wrap=True),
                (self.charts, 3),
            )
        )

    def show_session(self, saved: SavedSession) -> None:
        self._saved, self._is_charted = saved, False
        self._charter.cancel()
        self.table.show_records([])
        self._pooler.cancel()
        self._show_charts([])
        if self.isVisible():
            self.showEvent(None)

    def showEvent(self, event: QShowEvent | None) -> None:
        if (saved := self._saved) and not self._is_charted:
            self._is_charted, others = True, self._alike(saved)[: _MOST_CHARTED - 1]
            self._note.setText("Reading the sessions…")
            self._pool()
            self._charter.start(lambda: member_charts(saved, map(SavedSession.sound, others)))

    def _pool(self) -> None:
        if saved := self._saved:
            others = self._alike(saved) * self.scope.currentData()
            self._pooler.start(lambda: member_rows([saved, *map(SavedSession.sound, others)]))

    def _show_charts(self, charts: list[Chart]) -> None:
        self.charts.show_charts(charts)
        sessions = len(charts[0].series[0].x) if charts and charts[0].series else 0
        self._note.setText(
            f"The charts cover {counted(sessions, 'session')} of the list." * bool(charts)
        )
