"""The station's window, which says when each scene reached the screen."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from PyQt6.QtCore import QEvent, QObject, QPoint, QRect, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QOpenGLContext, QPainter, QPaintEvent, QRasterWindow
from PyQt6.QtOpenGL import QOpenGLVersionFunctionsFactory, QOpenGLVersionProfile, QOpenGLWindow

from cbci_engine.acquisition.lsl import clock
from cbci_engine.protocol.messages import Stamp
from console.station import views
from console.station.views import StationView

_COLOUR_BUFFER, _SCISSOR_TEST = 0x4000, 0x0C11
_NOTE_MS = 1500


def precise_timer(parent: QObject, then: Callable[[], None]) -> QTimer:
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(then)
    return timer


class Surface(QObject):
    """With OpenGL, a scene is stamped at the buffer swap. Without it, the stamp is when the
    picture was handed to the window system, up to a frame earlier; the log says which.
    """

    appeared = pyqtSignal(object, float, arguments=["scene", "at_t"])  # the scene, and when

    def __init__(self) -> None:
        super().__init__()
        has_opengl = QOpenGLContext().create()
        self.window = _SwappedWindow(self) if has_opengl else _FlushedWindow(self)
        self.timed_by: Stamp = "frame swap" if has_opengl else "window flush"
        self.scene = StationView()
        self.footer = self.note = ""
        self._note_timer = precise_timer(self, lambda: self.say(""))
        self._swap_t = -math.inf
        self._painted: StationView | None = None
        self._reported: StationView | None = None

    @property
    def frame_s(self) -> float:
        screen = self.window.screen()
        return 1 / (screen.refreshRate() if screen and screen.refreshRate() > 1 else 60.0)

    def ms_until_repaint(self, due_t: float) -> int:
        """Half a frame early, so that the swap lands on the refresh nearest to `due_t`."""
        return max(0, round((due_t - clock() - self.frame_s / 2) * 1000))

    def show(self, scene: StationView, due_t: float = -math.inf) -> None:
        """With `due_t`, paints now and holds the swap back until then. Input waits meanwhile."""
        self.scene, self._swap_t = scene, due_t - self.frame_s / 2
        self.window.update()

    def say(self, note: str) -> None:
        """For a moment, above whatever is shown."""
        self.note = note
        self.window.update()
        if note:
            self._note_timer.start(_NOTE_MS)

    def paint(self, finish_drawing: Callable[[], None] = lambda: None) -> None:
        with QPainter(self.window) as painter:
            area = QRect(QPoint(), self.window.size())
            views.paint(painter, area, self.scene, self.footer, self.note)
        self._painted = self.scene
        if clock() < self._swap_t:
            finish_drawing()
            time.sleep(max(0.0, self._swap_t - clock()))

    def stamp(self) -> None:
        if self._painted is not self._reported:
            self._reported = self._painted
            self.appeared.emit(self._painted, clock())


class _SwappedWindow(QOpenGLWindow):
    def __init__(self, surface: Surface) -> None:
        super().__init__()
        self._surface = surface
        self._gl: Any = None
        self.frameSwapped.connect(self._await_flip)

    def initializeGL(self) -> None:
        profile = QOpenGLVersionProfile()
        profile.setVersion(2, 0)
        with suppress(ImportError):  # PyQt binds these for desktop OpenGL only
            self._gl = QOpenGLVersionFunctionsFactory.get(profile, self.context())

    def paintGL(self) -> None:
        self._surface.paint(self._gl.glFinish if self._gl else lambda: None)

    def _await_flip(self) -> None:
        """Many drivers only queue a swap. Drawing on the next buffer has to wait for it."""
        if self._gl:
            self.makeCurrent()
            self._gl.glEnable(_SCISSOR_TEST)
            self._gl.glScissor(0, 0, 1, 1)
            self._gl.glClear(_COLOUR_BUFFER)
            self._gl.glDisable(_SCISSOR_TEST)
            self._gl.glFinish()
        self._surface.stamp()


class _FlushedWindow(QRasterWindow):
    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        super().__init__()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        self._surface.paint()

    def event(self, event: QEvent | None) -> bool:
        handled = super().event(event)
        if event and event.type() in (QEvent.Type.UpdateRequest, QEvent.Type.Paint):
            self._surface.stamp()
        return handled
