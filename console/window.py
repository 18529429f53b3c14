"""The console's one window: the steps down the side, the team's health on top."""

import signal
import sys
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QSettings, QSize, Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QIcon
from PyQt6.QtWidgets import (
    QApplication,
    QButtonGroup,
    QFrame,
    QPushButton,
    QSizePolicy,
    QStackedWidget,
    QWidget,
)

from cbci_engine.folders import bundled_folder, user_folder
from cbci_engine.storage.session.folder import LOG
from console.client.live import Live
from console.client.processes import SessionProcesses
from console.pages.calibration import CalibrationPage
from console.pages.contact import ContactPage
from console.pages.evaluate import EvaluatePage
from console.pages.gallery import GalleryPage
from console.pages.page import Page
from console.pages.results import ResultsPage
from console.pages.review.page import ReviewPage
from console.pages.setup import SetupPage
from console.pages.signals import SignalsPage
from console.pages.start import StartPage
from console.pages.team import TeamWindow
from console.pages.triage import TriagePage
from console.pages.viewers import ViewersPage
from console.widgets import theme
from console.widgets.basics import STRETCH, button, clipped_label, column, label, row
from console.widgets.header import Badges, Header
from console.widgets.path_field import dropped_path
from console.widgets.run_bar import two_step_button

_SIDE_WIDTH = 186
_ROOMY_SIZE = QSize(1600, 1000)


class StepButton(QPushButton):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self.page = page
        self._title, self.note = clipped_label("heading"), label(role="muted", wrap=True)
        self.note.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setProperty("role", "step")
        self.setCheckable(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setAccessibleName(page.title)
        self.setMinimumHeight(44)
        self.setMaximumHeight(62)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        layout = column(self._title, (self.note, 1), spacing=0)
        layout.setContentsMargins(14, 6, 4, 0)
        self.setLayout(layout)

    def refresh(self, number: int) -> None:
        if self.toolTip() != (key := f"Ctrl+{number}"):
            self.setShortcut(key)
            self.setToolTip(key)
        done, note = self.page.progress()
        self._title.setText(f"{'✓' if done else '○'}  {self.page.title}")
        first = note.partition(". ")[0].rstrip(".")
        self.note.setText(first if len(first) < 46 else first[:44] + "…")


class MainWindow(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._settings = QSettings(str(user_folder("") / "console.ini"), QSettings.Format.IniFormat)
        theme.apply_theme(theme.LIGHT if self._settings.value("theme") == "light" else theme.DARK)
        self.live = live = Live()
        self.start, self.setup = StartPage(live), SetupPage(live)
        self.contact, self.signals = ContactPage(live), SignalsPage(live)
        self.calibration, self.triage = CalibrationPage(live), TriagePage(live)
        self.review, self.evaluate = ReviewPage(live), EvaluatePage(live)
        pages: list[Page] = [self.start, self.setup, self.contact, self.signals, self.calibration]
        self.viewers, self.gallery = ViewersPage(live), GalleryPage(live)
        self.results = ResultsPage(live)
        pages += [self.viewers, self.gallery, self.triage, self.results, self.review, self.evaluate]
        self.header, self.badges = Header(live), Badges(live)
        self.pages = QStackedWidget()
        self.steps = [StepButton(page) for page in pages]
        self._group = QButtonGroup(self)
        for index, step in enumerate(self.steps):
            self.pages.addWidget(step.page)
            self._group.addButton(step, index)
        self._group.idClicked.connect(self._go_by_hand)
        self.change_team = button("Change the team", "Ctrl+Shift+T", self._open_team)
        self.team_window: TeamWindow | None = None
        self._was_live = False
        self.end = two_step_button("End session", "Ctrl+W", live.end)
        self.setLayout(
            row(self._side(), (column(self.header, (self.pages, 1), margin=10), 1), spacing=0)
        )
        self.setWindowTitle("cbci")
        self.setAcceptDrops(True)
        self.setWindowIcon(QIcon(str(bundled_folder("resources") / "icon.svg")))
        self._leads_demo = False
        self._close_confirmed = QTimer(self)
        self._close_confirmed.setSingleShot(True)
        self.start.edit_requested.connect(self._edit_team)
        self.setup.start_requested.connect(self.start.start_profile)
        self.start.offer_made.connect(lambda: self.go(self.start))
        self.review.continue_requested.connect(self.start.continue_session)
        live.team_changed.connect(self._follow_session)
        live.changed.connect(self._refresh)
        self.go(self.start)
        self._refresh()

    def go(self, page: Page) -> None:
        self.pages.setCurrentWidget(page)
        self.steps[self.pages.currentIndex()].setChecked(True)

    def toggle_theme(self) -> None:
        light = theme.theme() is theme.DARK
        self._settings.setValue("theme", "light" if light else "dark")
        theme.apply_theme(theme.LIGHT if light else theme.DARK)
        for step in self.steps:
            step.page.restyle()

    def shut_down(self) -> None:
        if self.team_window:
            self.team_window.close()
        for step in self.steps:
            step.page.finish()
        self.live.release()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        live = self.live
        real_run = live.status and live.status.run and not live.state.simulated
        if event and real_run and not self._close_confirmed.isActive():
            live.notice.emit("A run is under way. Close the window again to end it; all is saved.")
            self._close_confirmed.start(5000)
            event.ignore()
            return
        self.hide()
        self.shut_down()

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and dropped_path(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        """A session opens for review. Any other folder, or a file's, is the one to triage."""
        if not (event and (path := dropped_path(event))):
            return
        if (path / LOG).is_file():
            self.review.open(path)
            self.go(self.review)
        else:
            self.setup.paths["folder"].text.setText(str(path if path.is_dir() else path.parent))
            self.go(self.setup)

    def _side(self) -> QFrame:
        side = QFrame()
        side.setProperty("role", "side")
        side.setFixedWidth(_SIDE_WIDTH)
        light = button("Light or dark", "Ctrl+L", self.toggle_theme)
        for each in (self.change_team, self.end, light):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # a stray Space must not press them
        foot = column(self.change_team, self.end, light, margin=10, spacing=4)
        side.setLayout(
            column(
                column(self.badges, margin=10),
                *((step, 9) for step in self.steps),
                STRETCH,
                foot,
                spacing=0,
            )
        )
        return side

    def _go_by_hand(self, index: int) -> None:
        self._leads_demo = False
        self.go(self.steps[index].page)

    def _open_team(self) -> None:
        if self.team_window:
            self.team_window.close()
        self.team_window = TeamWindow(self.live)
        self.team_window.show()

    def _edit_team(self, path: Path | None) -> None:
        self.setup.edit(path)
        self.go(self.setup)

    def _follow_session(self) -> None:
        """A demo leads from the traces to the decisions; a real session begins with any caps."""
        processes = self.live.processes
        was_live, self._was_live = self._was_live, self.live.phase == "live"
        if was_live and self._was_live:
            return  # only its team has changed
        if processes is None:
            self.go(self.start)
        elif self.live.phase == "starting":
            self._leads_demo = processes.is_demo or processes.engine is None
            self.go(self.signals if self._leads_demo else self.contact)
        elif (profile := self.live.profile) and not any(member.eeg for member in profile.members):
            self.go(self.triage)

    def _refresh(self) -> None:
        for step in self.steps:
            step.setVisible(step.page.applies)
        for number, step in enumerate((s for s in self.steps if s.page.applies), start=1):
            step.refresh(number)
        self.change_team.setVisible(self.live.phase == "live")
        self.end.setVisible(self.live.phase in ("starting", "live"))
        state = self.live.state
        if self._leads_demo and (state.trials or state.screening.bursts):
            self._leads_demo = False
            if state.run == "calibration":
                self.go(self.viewers if self.live.is_rsvp else self.calibration)
            else:
                self.go(self.gallery if self.live.is_rsvp else self.triage)


def run_console(processes: SessionProcesses | None) -> None:
    app = QApplication(sys.argv[:1])
    app.setStyle("Fusion")
    window = MainWindow()
    room = screen.availableSize() if (screen := app.primaryScreen()) else _ROOMY_SIZE
    window.resize(room.boundedTo(_ROOMY_SIZE))
    # A size leaves out the title bar, which would push the page's foot off a small screen.
    window.show() if room.height() > _ROOMY_SIZE.height() + 50 else window.showMaximized()
    if processes:
        window.live.attend(processes)
    # A fault in one page must not abort the console in mid-run, which is PyQt's default.
    sys.excepthook = lambda *fault: _report_fault(window, *fault)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: app.exit())
    try:
        app.exec()
    finally:
        window.shut_down()


def _report_fault(
    window: MainWindow, kind: type[BaseException], fault: BaseException, trace: Any
) -> None:
    sys.__excepthook__(kind, fault, trace)
    window.live.notice.emit(f"The console met a fault ({fault!r}). The engine is not affected.")
