"""A finished session's results. A verdict shows at once, and is logged on another thread."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QWidget

from cbci_engine import events
from cbci_engine.analysis.session import SavedSession
from cbci_engine.conditions import utc_now
from cbci_engine.errors import InputError, explain
from cbci_engine.events import Answer
from cbci_engine.folders import operator_name
from cbci_engine.storage.session.folder import amend, upgrade_for
from console.client.pictures import DrawnPictures
from console.client.results import Results
from console.widgets.basics import column
from console.widgets.results import ResultsView

if TYPE_CHECKING:
    from cbci_engine.analysis.review.excerpt import SessionPictures


def _pictures_of(saved: SavedSession) -> "SessionPictures":
    from cbci_engine.analysis.review.excerpt import SessionPictures  # slow to import

    return SessionPictures(saved)


class ResultsTab(QWidget):
    failed = pyqtSignal(str, arguments=["reason"])

    def __init__(self) -> None:
        super().__init__()
        self.view = ResultsView(self._review)
        self._shown: tuple[SavedSession, Results, DrawnPictures] | None = None
        self._unsaved: SimpleQueue[events.Reviewed] = SimpleQueue()
        self._writer = ThreadPoolExecutor(1)
        self.has_changes = False
        self.setLayout(column(self.view))

    def show_session(self, saved: SavedSession, results: Results) -> None:
        self._close_pictures()
        source = cache(partial(_pictures_of, saved))
        pictures = DrawnPictures(lambda item, side: source().png(item, side))
        self._shown, self._unsaved, self.has_changes = (
            (saved, results, pictures),
            SimpleQueue(),
            False,
        )
        self.view.show_session(results, pictures, saved.profile)

    def wait_until_saved(self) -> None:
        self._writer.submit(lambda: None).result()

    def finish(self) -> None:
        self._close_pictures()
        self.wait_until_saved()

    def _close_pictures(self) -> None:
        if self._shown:
            self._shown[2].close()

    def _review(self, item: str, verdict: Answer | None) -> None:
        assert self._shown
        saved = self._shown[0]
        review, self.has_changes = events.Reviewed(item, verdict, operator_name()), True
        logged: list[events.AnyEvent] = [*upgrade_for(saved.state), review]
        for event in logged:
            saved.state.apply(events.Entry(len(saved.entries), utc_now(), event))
        self._unsaved.put(review)
        self._writer.submit(self._save, saved.folder, self._unsaved)

    def _save(self, folder: Path, unsaved: SimpleQueue[events.Reviewed]) -> None:
        """All that have gathered go together, as a long log is slow to amend."""
        try:
            if reviews := [unsaved.get() for _ in range(unsaved.qsize())]:
                amend(folder, *reviews)
        except (InputError, OSError) as error:
            self.failed.emit(explain(error))
