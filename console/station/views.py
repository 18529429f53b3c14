"""What a station can show, and how each thing is painted."""

from dataclasses import dataclass

import numpy as np
from PyQt6.QtCore import QMargins, QPoint, QRect, QSize, Qt
from PyQt6.QtGui import QColor, QFont, QImage, QPainter, QPen, QWindow

_INK, _FAINT = QColor("#d8d8d8"), QColor("#8a8a8a")
_NOTE = QColor("#e8c547")
_IMAGE_SHARE = 0.85
_MASK_CELLS = (24, 14)
_CENTRED = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap


@dataclass(frozen=True)
class StationView:
    """A black screen, with whichever parts are set."""

    fixation: bool = False
    image: QImage | None = None
    title: str = ""
    text: str = ""
    hint: str = ""
    rating: int | None = None
    figure: QImage | None = None  # of a notice, between its title and its text
    keys: str = ""
    patch: bool = False  # white, in the corner, for a photodiode


def room_in(window: QWindow, screen_share: float | None = None) -> QSize:
    """The device pixels that a picture may fill. It never outgrows the window."""
    room, screen = window.size() * _IMAGE_SHARE, window.screen()
    if screen_share and screen:
        room = QSize(round(screen_share * screen.size().width()), window.height())
    return room.boundedTo(window.size()) * window.devicePixelRatio()


def fitted(image: QImage, window: QWindow, screen_share: float | None = None) -> QImage:
    """Scaled ahead of time, so that showing it is a plain copy."""
    scaled = image.scaled(
        room_in(window, screen_share),
        Qt.AspectRatioMode.KeepAspectRatio,
        Qt.TransformationMode.SmoothTransformation,
    ).convertToFormat(QImage.Format.Format_RGB32)
    scaled.setDevicePixelRatio(window.devicePixelRatio())
    return scaled


def mask_over(image: QImage, rng: np.random.Generator) -> QImage:
    """A random black and white checkerboard of the image's size."""
    columns, rows = _MASK_CELLS
    cells = (255 * rng.integers(2, size=rows * columns)).astype(np.uint8).tobytes()
    board = QImage(cells, columns, rows, columns, QImage.Format.Format_Grayscale8)
    mask = board.scaled(image.size()).convertToFormat(QImage.Format.Format_RGB32)
    mask.setDevicePixelRatio(image.devicePixelRatio())
    return mask


def paint(painter: QPainter, area: QRect, scene: StationView, footer: str, note: str = "") -> None:
    painter.fillRect(area, Qt.GlobalColor.black)
    unit, centre = max(12, area.height() // 36), area.center()
    if scene.image is not None:
        size = scene.image.deviceIndependentSize().toSize()
        painter.drawImage(centre - QPoint(size.width() // 2, size.height() // 2), scene.image)
    if scene.patch:
        painter.fillRect(0, area.height() - 3 * unit, 3 * unit, 3 * unit, Qt.GlobalColor.white)
    if scene.fixation:
        painter.setPen(QPen(_INK, max(2, unit // 8)))
        for arm in (QPoint(unit * 2 // 3, 0), QPoint(0, unit * 2 // 3)):
            painter.drawLine(centre - arm, centre + arm)
    if scene.rating is not None:
        bar = QRect(centre.x() - 10 * unit, centre.y() + 3 * unit, 20 * unit, unit)
        painter.fillRect(bar, QColor("#303030"))
        painter.fillRect(bar.adjusted(0, 0, (scene.rating - 100) * bar.width() // 100, 0), _INK)
    title, text = (0.08, 0.28), (0.26, 0.74)
    if scene.figure is not None:
        title, text, room = (0.05, 0.13), (0.6, 0.78), _band(area, 0.15, 0.59)
        box = QRect(
            QPoint(), scene.figure.size().scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio)
        )
        box.moveCenter(room.center())
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(box, scene.figure)
    _write(painter, _band(area, *title), scene.title, 1.7 * unit, _INK)
    _write(painter, _band(area, *text), scene.text, unit, _INK)
    _write(painter, _band(area, 0.78, 0.92), scene.keys, 0.75 * unit, _FAINT)
    _write(painter, _band(area, 0.925, 1.0), scene.hint, 0.8 * unit, _INK)
    if note:
        _write(painter, _band(area, 0.0, 0.07), note, unit, _NOTE)
    else:
        _write(painter, _band(area, 0.0, 0.05), footer, 0.6 * unit, _FAINT)


def _band(area: QRect, top: float, bottom: float) -> QRect:
    side, height = area.width() // 12, area.height()
    return area - QMargins(side, int(top * height), side, int((1 - bottom) * height))


def _write(painter: QPainter, box: QRect, text: str, pixels: float, colour: QColor) -> None:
    if text:
        font = QFont(painter.font())
        font.setPixelSize(int(pixels))
        painter.setFont(font)
        painter.setPen(colour)
        painter.drawText(box, _CENTRED, text)
