"""One analyst's station: a process of its own, so that nothing else can delay a stimulus."""

import os
import signal
import sys

import numpy as np
from PyQt6.QtCore import QEvent, QObject, Qt, QTimer
from PyQt6.QtGui import QGuiApplication, QImage, QKeyEvent, QMouseEvent, QWheelEvent

from cbci_engine import messages
from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.station_markers import StationMarkers
from cbci_engine.errors import InputError
from cbci_engine.events import Answer
from cbci_engine.link import StationLink
from console.station import scenes
from console.station.scenes import Scene
from console.station.showing import Showing
from console.station.surface import Surface

_POLL_MS = 5
_ANSWERS: dict[object, Answer] = {
    Qt.MouseButton.LeftButton: "yes",
    Qt.MouseButton.RightButton: "no",
    Qt.Key.Key_Left: "yes",
    Qt.Key.Key_Right: "no",
    Qt.Key.Key_Y: "yes",
    Qt.Key.Key_N: "no",
}
_CONFIRM = (Qt.MouseButton.LeftButton, Qt.Key.Key_Space, Qt.Key.Key_Return, Qt.Key.Key_Enter)
_RATING_STEPS: dict[object, int] = {Qt.Key.Key_Up: 10, Qt.Key.Key_Down: -10}


class Station(QObject):
    def __init__(self, link: StationLink) -> None:
        super().__init__()
        self._link = link
        self._markers = StationMarkers(link.ticket, link.member)
        self._rng = np.random.default_rng()
        self._preloaded: dict[int, QImage] = {}
        self._screen = messages.Screen("Connecting…")
        self._ready_token: int | None = None
        self.showing: Showing | None = None
        self.surface = Surface()
        self.surface.window.setTitle(f"cbci station: {link.member}")
        QObject.installEventFilter(self.surface.window, self)
        self._poller = QTimer(self)
        self._poller.timeout.connect(self._poll)
        self._poller.start(_POLL_MS)

    def close(self) -> None:
        self._poller.stop()
        self._link.close()
        self.surface.window.close()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        now = clock()
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress:
            if not event.isAutoRepeat():
                self._press(event.key(), now)
        elif isinstance(event, QMouseEvent) and event.type() == QEvent.Type.MouseButtonPress:
            self._press(event.button(), now)
        elif isinstance(event, QWheelEvent) and self.showing:
            self.showing.rate(change=10 * int(np.sign(event.angleDelta().y())))
        return False

    def _press(self, control: object, now: float) -> None:
        if control == Qt.Key.Key_Escape:
            self.surface.window.showNormal()
        elif control == Qt.Key.Key_F11:
            self.surface.window.showFullScreen()
        elif self.showing is None:
            if control in _CONFIRM:
                self._ready_token = self._screen.ready_token
        elif self.showing.is_rating:
            if control in _CONFIRM:
                self.showing.end()
            else:
                self.showing.rate(change=_RATING_STEPS.get(control, 0))
        elif control in _ANSWERS:
            self.showing.answer(_ANSWERS[control], now)

    def _poll(self) -> None:
        if self.surface.window.isExposed():  # nobody can answer at a hidden window
            self._link.beat(messages.Seated(ready_token=self._ready_token))
        for cue in self._link.receive():
            self._take(cue)
        if self._link.ended:
            self.close()
        elif self.showing is None:
            self._show_between_trials()

    def _take(self, cue: messages.Cue) -> None:
        match cue:
            case messages.Screen():
                self._screen = cue
            case messages.Preload():
                window = self.surface.window
                image: QImage = QImage.fromData(cue.png)
                self._preloaded = {
                    cue.trial: scenes.fitted(image, window.size(), window.devicePixelRatio())
                }
            case messages.Present() if cue.trial in self._preloaded:
                if self.showing:
                    self.showing.end()
                image = self._preloaded.pop(cue.trial)
                self.showing = Showing(cue, image, self.surface, self._report, self._rng)
                self.showing.ended.connect(self._trial_ended)
            case messages.Dismiss() if self.showing and self.showing.trial == cue.trial:
                self.showing.end()

    def _trial_ended(self) -> None:
        self.showing = None
        self._show_between_trials()

    def _report(self, report: messages.Report) -> None:
        self._link.send(report)
        self._markers.publish(report)

    def _show_between_trials(self) -> None:
        screen, hint = self._screen, ""
        if screen.ready_token is not None:
            is_ready = screen.ready_token == self._ready_token
            hint = "Waiting for the others…" if is_ready else "Press Space or click when ready."
        scene = Scene(title=screen.title, text=screen.text, hint=hint)
        if self._link.silent_s > messages.SILENCE_S:
            scene = Scene(title="No link to the engine", text="This station rejoins by itself.")
        footer = self._link.member + "  ·  SIMULATED SESSION" * screen.simulated
        if (scene, footer) != (self.surface.scene, self.surface.footer):
            self.surface.footer = footer
            self.surface.show(scene)


def run_station(link: StationLink, screen: int | None, windowed: bool) -> None:
    os.environ.setdefault("QT_QPA_UPDATE_IDLE_TIME", "0")  # Qt would hold each repaint for 5 ms
    app = QGuiApplication(sys.argv[:1])
    screens = app.screens()
    if screen and screen > len(screens):
        raise InputError(f"There is no screen {screen}: this computer has {len(screens)}.")
    station = Station(link)
    window = station.surface.window
    area = screens[(screen or 1) - 1].geometry()
    if windowed:
        window.resize(area.size() * 0.6)
        window.show()
    else:
        window.setGeometry(area)
        window.setCursor(Qt.CursorShape.BlankCursor)
        window.showFullScreen()
    window.requestActivate()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: station.close())
    app.exec()
    station.close()
