"""One analyst's station: a process of its own, so that nothing else can delay a stimulus."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

import numpy as np
from PyQt6.QtCore import QEvent, QObject, Qt, QTimer
from PyQt6.QtGui import (
    QGuiApplication,
    QImage,
    QInputEvent,
    QKeyEvent,
    QMouseEvent,
    QWheelEvent,
    QWindow,
)

from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.station_markers import StationMarkers
from cbci_engine.errors import InputError
from cbci_engine.protocol import messages
from cbci_engine.protocol.link import StationLink
from cbci_engine.protocol.remote import RemoteLink
from cbci_engine.system import staying_awake
from console.station import views
from console.station.controls import CONFIRM, STEPS, TrialControls
from console.station.decoding import Decoder
from console.station.flashing import Flashing
from console.station.input_clock import InputClock
from console.station.inspection import Inspector
from console.station.keys import AnswerKeys, Key
from console.station.players import what_is_lacking
from console.station.showing import Showing, Stimulus
from console.station.surface import Surface
from console.station.views import StationView

_POLL_MS = 5
_TURN_S = 0.001  # how long the decoder may keep the station's thread waiting
_WHEEL_NOTCH = 120
_DIGITS: dict[object, int | None] = {Qt.Key.Key_0 + n: n for n in range(10)}
_DIGITS[Qt.Key.Key_Backspace] = None


@dataclass(frozen=True)
class _Due:
    """A trial or burst that begins once its pictures are decoded."""

    number: int
    pictures: list[Future[QImage]]
    make: Callable[[list[QImage]], Showing | Flashing]


class Station(QObject):
    def __init__(self, link: StationLink | RemoteLink) -> None:
        super().__init__()
        self._link = link
        self._markers = StationMarkers()
        self._rng = np.random.default_rng()
        self._preloaded: dict[int, tuple[messages.Preload, list[Future[QImage]]]] = {}
        self._due: _Due | None = None
        self._input_clock = InputClock()
        self._screen = messages.Screen("Connecting…")
        self._lacks = ""
        self._wheel = 0
        self._figure: QImage | None = None
        self._ready_token: int | None = None
        self._burst_images: list[Future[QImage]] = []
        self.showing: Showing | Flashing | None = None
        self.surface = Surface()
        self._keys = AnswerKeys(link.member)
        self._controls = TrialControls(self._keys, self.surface, self._report)
        self._decoder = Decoder(self.surface.window)
        self.surface.window.setTitle(f"cbci station: {link.member}")
        QObject.installEventFilter(self.surface.window, self)
        self._poller = QTimer(self)
        self._poller.timeout.connect(self._poll)
        self._poller.start(_POLL_MS)

    def close(self) -> None:
        if self.showing:
            self.showing.end()  # or else its timer would report to a closed link
        self._poller.stop()
        self._decoder.close()
        self._link.close()
        self.surface.window.close()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if not isinstance(event, QInputEvent):
            return False
        at_t = self._input_clock.time_of(event.timestamp(), clock())
        showing, kind = self.showing, event.type()
        if isinstance(event, QKeyEvent) and kind == QEvent.Type.KeyPress:
            if not event.isAutoRepeat():
                self._press(event.key(), at_t)
            elif isinstance(showing, Showing):
                self._controls.press(showing, event.key(), at_t, is_repeat=True)
        elif isinstance(event, QMouseEvent):
            self._take_mouse(event, at_t)
        elif isinstance(event, QWheelEvent) and showing:
            self._wheel += event.angleDelta().y()  # a touchpad sends a notch in many small parts
            notches = int(self._wheel / _WHEEL_NOTCH)
            self._wheel -= notches * _WHEEL_NOTCH
            if notches and isinstance(showing, Showing):
                self._controls.turn_wheel(showing, notches, event.position())
            elif notches:
                showing.adjust(notches)
        return False

    def _take_mouse(self, event: QMouseEvent, at_t: float) -> None:
        match event.type():
            case QEvent.Type.MouseButtonPress if isinstance(self.showing, Showing):
                self._controls.press_mouse(self.showing, event.button(), event.position(), at_t)
            case QEvent.Type.MouseButtonPress:
                self._press(event.button(), at_t)
            case QEvent.Type.MouseMove:
                self._controls.move_mouse(event.position())
            case QEvent.Type.MouseButtonRelease:
                self._controls.release_mouse()

    def _press(self, control: object, at_t: float) -> None:
        showing = self.showing
        if self._keys.is_choosing and isinstance(control, int):
            self._keys.cancel_choosing() if control == Key.Key_Escape else self._keys.choose(
                control
            )
        elif control == Key.Key_F11:
            self.surface.window.showFullScreen()
        elif isinstance(showing, Flashing):
            self._press_while_flashing(showing, control)
        elif control == Key.Key_Escape:
            self.surface.window.showNormal()
        elif control == Key.Key_Backspace:
            self._controls.take_back(showing, at_t)
        elif control == Key.Key_B and self._screen.is_self_paced:
            self._ask_for_break()
        elif showing:
            self._controls.press(showing, control, at_t, is_repeat=False)
        elif control == Key.Key_K and self._screen.title:
            self._keys.begin_choosing()
        elif control in CONFIRM and not self._keys.is_choosing:
            self._ready_token = self._screen.ready_token

    def _press_while_flashing(self, flashing: Flashing, control: object) -> None:
        if control == Key.Key_Escape:
            flashing.end()  # a viewer who feels unwell can always stop the flashing
        elif control in _DIGITS:
            flashing.type_digit(_DIGITS[control])
        elif control in CONFIRM:
            flashing.confirm()
        elif control in STEPS:
            flashing.adjust(STEPS[control])

    def _ask_for_break(self) -> None:
        self._due = None
        if self.showing:
            self.showing.end()
        self._link.send(messages.BreakAsked())

    def _poll(self) -> None:
        self._input_clock.note_turn(clock())
        if self.surface.window.isExposed():  # nobody can answer at a hidden window
            self._link.beat(
                messages.Seated(False, self._ready_token, 1 / self.surface.frame_s, self._lacks)
            )
        for cue in self._link.receive():
            self._take(cue)
        if self._due and all(each.done() for each in self._due.pictures):
            self._begin(self._due)
        if self._link.ended:
            self.close()
        elif self.showing is None:
            self._show_between_trials()

    def _take(self, cue: messages.Cue) -> None:
        match cue:
            case messages.Screen():
                self._markers.follow(cue)
                if cue.needs != self._screen.needs:
                    self._lacks = what_is_lacking(cue.needs)
                if cue.png != self._screen.png:
                    self._figure = QImage.fromData(cue.png) if cue.png else None
                if cue.can_inspect != self._screen.can_inspect:
                    self._show_pointer(cue.can_inspect)
                self._screen = cue
            case messages.Preload():
                self._preloaded = {
                    cue.trial: (cue, self._decoder.start(cue.media.pictures, cue.screen_share))
                }
            case messages.BurstImage():
                self._burst_images[cue.index :] = self._decoder.start([cue.png], cue.screen_share)
            case messages.Present() if cue.trial in self._preloaded and not self._lacks:
                preload, pictures = self._preloaded.pop(cue.trial)
                self._due = _Due(cue.trial, pictures, partial(self._showing, cue, preload))
            case messages.PlayBurst() if len(self._burst_images) == cue.count:
                pictures, self._burst_images = self._burst_images, []
                self._due = _Due(
                    cue.burst,
                    pictures,
                    partial(Flashing, cue, surface=self.surface, report=self._report),
                )
            case messages.Corrected():
                self.surface.say(f"Your last answer is now {cue.answer}.")
            case messages.Detail() if isinstance(showing := self.showing, Showing):
                if showing.number == cue.trial and showing.inspector:
                    showing.inspector.take_detail(cue)
            case messages.Dismiss() if self._due and self._due.number == cue.trial:
                self._due = None
            case messages.Dismiss() if self.showing and self.showing.number == cue.trial:
                self.showing.end()

    def _showing(
        self, cue: messages.Present, preload: messages.Preload, pictures: list[QImage]
    ) -> Showing:
        fit = partial(views.fitted, window=self.surface.window, screen_share=preload.screen_share)
        inspect = partial(
            Inspector, room=views.room_in(self.surface.window), pool=self._decoder.pool
        )
        stimulus = Stimulus(preload.media, pictures, fit, self._keys.hint, inspect)
        return Showing(cue, stimulus, self.surface, self._report, self._rng)

    def _show_pointer(self, is_needed: bool) -> None:
        """It would draw the eye in a timed exposure."""
        is_full = self.surface.window.visibility() == QWindow.Visibility.FullScreen
        idle = Qt.CursorShape.BlankCursor if is_full else Qt.CursorShape.ArrowCursor
        self.surface.window.setCursor(Qt.CursorShape.CrossCursor if is_needed else idle)

    def _begin(self, due: _Due) -> None:
        if self.showing:
            self.showing.end()
        self._keys.cancel_choosing()
        self._due, self.showing = None, due.make([each.result() for each in due.pictures])
        self.showing.ended.connect(self._trial_ended)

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
            waiting = "Get ready…" if screen.is_self_paced else "Waiting for the others…"
            hint = waiting if is_ready else "Press Space or click when ready."
        abilities = (screen.is_self_paced, screen.can_inspect, screen.takes_mark)
        keys = self._keys.explanation(*abilities) * screen.shows_keys
        scene = StationView(
            title=screen.title, text=screen.text, hint=hint, figure=self._figure, keys=keys
        )
        if self._keys.is_choosing:
            scene = StationView(
                title="Your keys", text=self._keys.prompt, hint="Esc keeps the old ones."
            )
        if self._lacks:
            scene = StationView(
                title="This task cannot run here", text=f"This station {self._lacks}"
            )
        if self._link.silent_s > messages.SILENCE_S:
            scene = StationView(
                title="No link to the engine", text="This station rejoins by itself."
            )
        notes = (self._link.member, screen.progress, "SIMULATED SESSION" * screen.simulated)
        footer = "  ·  ".join(filter(None, notes))
        if (scene, footer) != (self.surface.scene, self.surface.footer):
            self.surface.footer = footer
            self.surface.show(scene)


def run_station(link: StationLink | RemoteLink, screen: int | None, windowed: bool) -> None:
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
    gc.freeze()  # a full collection would take longer than a frame
    sys.setswitchinterval(_TURN_S)
    with staying_awake(screen_too=True):
        app.exec()
    station.close()
