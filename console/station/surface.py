"""The station's window, which says when each scene reached the screen."""

from collections.abc import Callable

from PyQt6.QtCore import QEvent, QObject, QPoint, QRect, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QOpenGLContext, QPainter, QPaintEvent, QRasterWindow
from PyQt6.QtOpenGL import QOpenGLWindow

from cbci_engine.acquisition.lsl import clock
from cbci_engine.messages import Stamp
from console.station import scenes
from console.station.scenes import Scene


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
        self.scene = Scene()
        self.footer = ""
        self._painted: Scene | None = None
        self._reported: Scene | None = None

    @property
    def frame_s(self) -> float:
        screen = self.window.screen()
        return 1 / (screen.refreshRate() if screen and screen.refreshRate() > 1 else 60.0)

    def ms_until_repaint(self, due_t: float) -> int:
        """Half a frame early, so that the swap lands on the refresh nearest to `due_t`."""
        return max(0, round((due_t - clock() - self.frame_s / 2) * 1000))

    def show(self, scene: Scene) -> None:
        self.scene = scene
        self.window.update()

    def paint(self) -> None:
        with QPainter(self.window) as painter:
            scenes.paint(painter, QRect(QPoint(), self.window.size()), self.scene, self.footer)
        self._painted = self.scene

    def stamp(self) -> None:
        if self._painted is not self._reported:
            self._reported = self._painted
            self.appeared.emit(self._painted, clock())


class _SwappedWindow(QOpenGLWindow):
    def __init__(self, surface: Surface) -> None:
        super().__init__()
        self._surface = surface
        self.frameSwapped.connect(surface.stamp)

    def paintGL(self) -> None:
        self._surface.paint()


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
