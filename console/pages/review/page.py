"""The list of sessions, and the one that is open."""

from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QBoxLayout, QLineEdit, QStackedLayout, QTabWidget

from cbci_engine import events
from cbci_engine.analysis.review.listing import STATES, SessionListing, list_sessions
from cbci_engine.analysis.review.timeline import TIMELINE_TITLES, timeline
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError, explain
from cbci_engine.folders import operator_name
from cbci_engine.storage.session.folder import amend, saved_sessions
from console.client.live import Live
from console.client.results import Results
from console.client.worker import Worker
from console.pages.page import Page
from console.pages.review.analyses import AlertnessTab, ErpTab, FilesTab, WhatIfTab
from console.pages.review.members import MembersTab
from console.pages.review.results import ResultsTab
from console.pages.review.trials import TrialsTab
from console.widgets.basics import (
    button,
    choice,
    clipped_label,
    column,
    holder,
    label,
    row,
)
from console.widgets.path_field import browse
from console.widgets.table import Cell, Table
from console.widgets.theme import theme


class ReviewPage(Page):
    title = "Review"
    continue_requested = pyqtSignal(object, arguments=["session"])

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.saved: SavedSession | None = None
        self._listings: list[SessionListing] = []
        self._opener = Worker()
        self._opener.done.connect(lambda opened: self._show_review(*opened))
        self._opener.failed.connect(live.notice)
        self._stack = QStackedLayout(self)
        self._stack.addWidget(holder(self._list_view()))
        self._stack.addWidget(holder(self._session_view()))

    def progress(self) -> tuple[bool, str]:
        return False, self.saved.profile.name if self.saved else "Past sessions"

    def restyle(self) -> None:
        self.trials.charts.restyle()
        self.alertness.charts.restyle()
        self.members.charts.restyle()

    def finish(self) -> None:
        for tab in self._command_tabs:
            tab.job.cancel()
        self.erps.finish()
        self.results.finish()

    def showEvent(self, event: QShowEvent | None) -> None:
        self._listings = list_sessions(saved_sessions())
        self._filter()

    def open(self, folder: Path) -> None:
        def read() -> tuple[SavedSession, Results, list[str]]:
            self.results.wait_until_saved()
            saved = SavedSession.of(folder)
            return saved, Results(saved.state), saved.summary

        self._opener.start(read)

    def _list_view(self) -> QBoxLayout:
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search by date, member, task or state, as in: 2026-03 bars")
        self.search.textChanged.connect(self._filter)
        states = [
            ("Any state", ""),
            *((s.capitalize(), s) for s in STATES),
        ]
        self._state = choice(states, self._filter)
        titles = {
            "Started": 140,
            "Session": 250,
            "Task": 80,
            "State": 170,
            "Outcome": 320,
            "Members": 0,
        }
        self.sessions = Table(titles, self._describe_listing)
        self.sessions.allow_sorting()
        for chosen in (self.sessions.clicked, self.sessions.activated):
            chosen.connect(lambda index: self.open(self.sessions.records[index.row()].folder))
        other = button(
            "Open another folder…",
            "Ctrl+O",
            lambda: browse(self, True, "", lambda p: self.open(Path(p))),
        )
        self._hint = label(role="muted")
        return column(row((self.search, 1), self._state, other), self._hint, (self.sessions, 1))

    def _session_view(self) -> QBoxLayout:
        self._name, self._mark = clipped_label("heading"), label("SIMULATED", "simulated")
        self.summary = label(wrap=True)
        self.trials, self.what_if, self.erps = TrialsTab(), WhatIfTab(), ErpTab()
        self.alertness, self.files = AlertnessTab(), FilesTab(self._reload)
        self._command_tabs = (self.what_if, self.erps, self.alertness, self.files)
        self.timeline = Table(dict(zip(TIMELINE_TITLES, (160, 100, 130, 0), strict=True)), list)
        self.note = QLineEdit()
        self.note.setMaxLength(5000)
        self.note.setPlaceholderText("A note, which goes into the log for good")
        self.note.returnPressed.connect(self._add_note)
        self.members, self.results = MembersTab(self._sessions_like), ResultsTab()
        self.results.failed.connect(self._not_saved)
        self.tabs = QTabWidget()
        for title, tab in {
            "Trials": self.trials,
            "Results": self.results,
            "Timeline": holder(
                column(
                    self.timeline, row((self.note, 1), button("Add the note", "", self._add_note))
                )
            ),
            "Members": self.members,
            "What if": self.what_if,
            "ERPs": self.erps,
            "Alertness": self.alertness,
            "Verify and export": self.files,
        }.items():
            self.tabs.addTab(tab, title)
        self.tabs.currentChanged.connect(self._take_up_reviews)
        self.resume = button("Continue this session", "Ctrl+U", self._continue)
        self.live.changed.connect(self._offer_to_continue)
        back = button("All sessions", "Alt+Left", self._back)
        return column(
            row(back, (self._name, 1), self._mark, self.resume),
            self.summary,
            (self.tabs, 1),
            spacing=4,
        )

    def _filter(self) -> None:
        search = f"{self.search.text()} {self._state.currentData()}"
        self.sessions.show_records([each for each in self._listings if each.matches(search)])
        none = (
            "No session matches."
            if self._listings
            else "No sessions yet. Try the demo, or open a folder."
        )
        self._hint.setText("Click a session to open it." if self.sessions.records else none)

    def _back(self) -> None:
        self.saved = None
        self.results.wait_until_saved()
        self._stack.setCurrentIndex(0)
        self.showEvent(None)

    def _show_review(self, saved: SavedSession, results: Results, summary: list[str]) -> None:
        is_new = self.saved is None or self.saved.folder != saved.folder
        self.saved = saved
        self._name.setText(saved.folder.name)
        self._mark.setVisible(saved.state.simulated)
        altered = [
            f"⚠ The log was changed at line {saved.altered_line}. Do not rely on this."
        ] * bool(saved.altered_line)
        self.summary.setText(" ".join(altered + summary))
        self.timeline.show_records(timeline(saved.happenings))
        self.trials.show_session(saved)
        said = "" if is_new else self.files.message.text()
        for tab in self._command_tabs:
            tab.show_session(saved)
        self.files.message.setText(said)
        self.members.show_session(saved)
        self.results.show_session(saved, results)
        self._stack.setCurrentIndex(1)
        self.live.changed.emit()

    def _offer_to_continue(self) -> None:
        is_sound = self.saved is not None and not self.saved.altered_line
        self.resume.setEnabled(is_sound and self.live.phase == "idle")

    def _continue(self) -> None:
        if saved := self.saved:
            self._back()
            self.continue_requested.emit(saved.folder)

    def _reload(self) -> None:
        if self.saved:
            self.open(self.saved.folder)

    def _sessions_like(self, saved: SavedSession) -> list[Path]:
        """Simulated people never mix with real ones."""
        listed = (each for each in self.sessions.records if each.started and not each.damaged_line)
        alike = (each.folder for each in listed if each.simulated == saved.state.simulated)
        return [folder for folder in alike if folder != saved.folder]

    def _take_up_reviews(self) -> None:
        if self.results.has_changes:
            self._reload()

    def _not_saved(self, reason: str) -> None:
        self.live.notice.emit(reason)
        self._reload()

    def _add_note(self) -> None:
        if self.saved and (text := self.note.text().strip()):
            try:
                amend(self.saved.folder, events.Noted(text, operator_name()))
            except (InputError, OSError) as error:
                self.live.notice.emit(explain(error))
                return
            self.note.clear()
            self._reload()

    @staticmethod
    def _describe_listing(each: SessionListing) -> list[Cell | str]:
        state = Cell(
            each.state + ", simulated" * each.simulated,
            None if each.state == "finished" else theme().warning,
        )
        return [
            each.started,
            each.folder.name,
            each.task,
            state,
            each.outcome,
            ", ".join(each.members),
        ]
