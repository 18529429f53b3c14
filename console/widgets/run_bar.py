"""Start, pause, resume and abort, with a run's progress and the stations that it needs."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QGuiApplication
from PyQt6.QtWidgets import QMenu, QProgressBar, QPushButton, QWidget

from cbci_engine.events import RunKind
from cbci_engine.protocol import messages
from cbci_engine.words import counted
from console.client.live import Live
from console.widgets.basics import button, clipped_label, column, retitle, row
from console.widgets.pairing import PairingWindow

_CONFIRM_MS = 4000


def two_step_button(text: str, key: str, action: Callable[[], object]) -> QPushButton:
    """Asks to be pressed again, since no dialog may open during a run."""

    def press() -> None:
        if waiting.isActive():
            waiting.stop()
            retitle(widget, text)
            action()
        else:
            retitle(widget, "Again to confirm")
            waiting.start(_CONFIRM_MS)

    widget = button(text, key, press)
    waiting = QTimer(widget)
    waiting.setSingleShot(True)
    waiting.timeout.connect(lambda: retitle(widget, text))
    return widget


class RunBar(QWidget):
    def __init__(self, live: Live, kind: RunKind, start: Callable[[], object]) -> None:
        super().__init__()
        self._live, self._kind = live, kind
        self.start = button(f"Start {kind}", "F5", start, "primary")
        self.pause = button("Pause", "F6", self._pause_or_resume)
        self.abort = two_step_button("Abort", "F8", lambda: live.send(messages.Abort()))
        self.stations = button("Open a station", "F9", self._offer_stations)
        self.text = clipped_label("muted")
        self._progress = QProgressBar()
        self._progress.setTextVisible(False)
        state = column(self.text, self._progress, spacing=2)
        self.setLayout(row(self.start, self.pause, self.abort, (state, 1), self.stations))
        live.changed.connect(self.refresh)

    def refresh(self) -> None:
        if (status := self._live.status) is None or self._kind not in status.blockers:
            self.text.clear()
            self.start.setEnabled(False)
            for part in (self.pause, self.abort, self.stations, self._progress):
                part.hide()
            return
        run = self._run()
        self.start.setEnabled(not status.blockers[self._kind] or self._kind in status.lacks_items)
        self.start.setVisible(run is None)
        self.pause.setVisible(run is not None)
        self.abort.setVisible(run is not None)
        self.stations.setVisible(bool(self._empty_seats()))
        self._progress.setVisible(bool(run and run.total))
        if run is None:
            left = status.items_left if self._kind == "triage" else None
            ready = "Ready." if left is None else f"Ready: {counted(left, 'item')} to decide."
            if self._kind == "triage" and not any(member.has_model for member in status.members):
                ready += " Nobody is calibrated, so it starts by majority."
            self.text.setText(status.busy or status.blockers[self._kind] or ready)
            return
        retitle(
            self.pause, {"running": "Pause", "paused": "Resume", "waiting": "Go on"}[self._stage()]
        )
        count = f"{run.done}{f' of {run.total}' if run.total else ''}"
        unit = " settled" * (self._live.is_queue and run.kind == "triage")
        self.text.setText(f"{count}{unit}  ·  {run.text}")
        self._progress.setMaximum(max(run.total, 1))
        self._progress.setValue(run.done)

    def _run(self) -> messages.RunStatus | None:
        run = self._live.status.run if self._live.status else None
        return run if run and run.kind == self._kind else None

    def _stage(self) -> str:
        """Going on makes sense only where stations are showing a notice."""
        run, profile = self._run(), self._live.profile
        follows_markers = bool(profile and profile.markers)
        return run.stage if run and not (follows_markers and run.stage == "waiting") else "running"

    def _pause_or_resume(self) -> None:
        self._live.send(messages.Pause() if self._stage() == "running" else messages.Resume())

    def _empty_seats(self) -> list[str]:
        status, profile = self._live.status, self._live.profile
        if not (status and profile) or profile.markers:
            return []
        return [member.name for member in status.members if not member.seated]

    def _offer_stations(self) -> None:
        if (processes := self._live.processes) is None:
            return
        menu = QMenu(self)
        menu.aboutToHide.connect(menu.deleteLater)
        screens = range(1, len(QGuiApplication.screens()) + 1)
        for member in self._empty_seats():
            for screen in (*screens, None):
                where = f"on screen {screen}" if screen else "in a window"
                title = f"{member.replace('&', '&&')} {where}"
                menu.addAction(title, partial(processes.open_station, member, screen))
        menu.addSeparator()
        menu.addAction("On another computer…", lambda: PairingWindow(self._live, self).show())
        menu.popup(self.stations.mapToGlobal(self.stations.rect().bottomLeft()))
