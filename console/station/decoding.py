"""Decodes and scales pictures on another thread, so that the station's own stays free for input.

Pillow does the work, since Qt's decoder would hold Python's lock throughout.
"""

import io
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

from PIL import Image
from PyQt6.QtCore import QSize, Qt
from PyQt6.QtGui import QImage, QWindow

from console.station import views


class Decoder:
    def __init__(self, window: QWindow) -> None:
        self._window = window
        self.pool = ThreadPoolExecutor(1)

    def start(self, pngs: Iterable[bytes], screen_share: float | None) -> list[Future[QImage]]:
        fit = (views.room_in(self._window, screen_share), self._window.devicePixelRatio())
        return [self.pool.submit(_fitted, png, *fit) for png in pngs]

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)


def _fitted(png: bytes, room: QSize, pixel_ratio: float) -> QImage:
    with Image.open(io.BytesIO(png)) as decoded:
        size = QSize(*decoded.size).scaled(room, Qt.AspectRatioMode.KeepAspectRatio)
        width, height = max(size.width(), 1), max(size.height(), 1)
        scaled = decoded.convert("RGB").resize((width, height), Image.Resampling.BILINEAR)
    return as_qt_image(scaled, pixel_ratio)


def as_qt_image(rgb: Image.Image, pixel_ratio: float) -> QImage:
    pixels = rgb.tobytes()
    image = QImage(pixels, rgb.width, rgb.height, 3 * rgb.width, QImage.Format.Format_RGB888)
    image = image.convertToFormat(QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(pixel_ratio)
    return image
