"""A tiled scene as a map, tinted by each tile's probability."""

import math

from PyQt6.QtCore import QPointF, QRectF, QSizeF, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import (
    QBrush,
    QColor,
    QFont,
    QImage,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QTransform,
    QWheelEvent,
)
from PyQt6.QtWidgets import QWidget

from cbci_engine.ledger.status import Status
from cbci_engine.protocol.messages import LARGE_PICTURE
from console.client.pictures import Pictures
from console.client.results import Result, SceneTiles
from console.widgets.decision import percent
from console.widgets.theme import DARK, theme
from console.widgets.thumbnails import THUMBNAIL, state_mark

_OVERVIEW, _TINT_SIDE = 2048, 2048
_MOST_DRAWN = 600  # tiles that get their own picture and outline; beyond it, the tint alone
_TINTED_AT_ONCE = 1000  # a large map fills in over several frames, and the window stays live
_LABELLED_PX, _LARGEST_TILE_PX = 44, 1400
_UNDECIDED = QColor(0, 0, 0, 170)
_NEED_A_REMEDY = (Status.CANNOT_JUDGE, Status.SKIPPED)
_PANS: dict[int, tuple[int, int]] = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, -1),
    Qt.Key.Key_Down: (0, 1),
}
_ZOOMS: dict[int, float] = {
    Qt.Key.Key_Plus: 1.5,
    Qt.Key.Key_Equal: 1.5,
    Qt.Key.Key_Minus: 1 / 1.5,
    Qt.Key.Key_0: 0,
}


def tint_of(result: Result) -> QColor:
    if not result.is_searched or result.status is Status.EMPTY:
        return _UNDECIDED
    colour = QColor(DARK.yes)  # on imagery, whatever the theme
    colour.setAlphaF(0.6 * {"yes": 1.0, "no": 0.0, None: result.probability}[result.review])
    return colour


class MosaicView(QWidget):
    """The wheel, + and − zoom, and 0 shows it all. Dragging and the arrows move it."""

    picked = pyqtSignal(str, arguments=["item"])

    def __init__(self) -> None:
        super().__init__()
        self.tiles: SceneTiles | None = None
        self.selected: Result | None = None
        self.empty_text = ""
        self._scene, self._overlap = "", 0.0
        self._pictures: Pictures | None = None
        self._tint, self._tinted = QImage(), 0
        self.zoom, self._centre = 1.0, QPointF()
        self._held_at: QPointF | None = None
        self._has_dragged = False
        self.setMinimumSize(240, 160)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAccessibleName("Map")
        self.setToolTip("Wheel, + or − to zoom. Drag or arrows to move. 0 shows all.")

    def show_scene(
        self, scene: str, tiles: SceneTiles | None, pictures: Pictures | None, overlap: float
    ) -> None:
        if tiles is not self.tiles:
            self._tint, self._tinted, self.zoom, self.selected = QImage(), 0, 1.0, None
        self._scene, self.tiles, self._overlap = scene, tiles, overlap
        self._pictures = pictures
        self.update()

    def point_of(self, result: Result) -> QPointF:
        return self._transform().mapRect(_box_of(result)).center()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            self._zoom_by(1.5 ** (event.angleDelta().y() / 120), event.position())

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in _ZOOMS:
            self._zoom_by(_ZOOMS[event.key()], QRectF(self.rect()).center())
        elif event and event.key() in _PANS:
            self._pan(QPointF(*_PANS[event.key()]) * self.height() / 4)
        else:
            super().keyPressEvent(event)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self._held_at, self._has_dragged = event.position() if event else None, False

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and self._held_at is not None:
            moved = self._held_at - event.position()
            if self._has_dragged or moved.manhattanLength() > 4:
                self._held_at, self._has_dragged = event.position(), True
                self._pan(moved)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self._held_at = None
        if event and self.tiles and not self._has_dragged:
            at = self._transform().inverted()[0].map(event.position())
            under = [
                self.tiles.results[n] for n in self.tiles.within(at.x(), at.y(), at.x(), at.y())
            ]
            if under:
                nearest = min(under, key=lambda r: (_box_of(r).center() - at).manhattanLength())
                self.picked.emit(nearest.item)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme().panel))
            if (tiles := self.tiles) is None:
                painter.setPen(QColor(theme().muted))
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, self.empty_text)
                return
            to_screen, whole = self._transform(), QRectF(0, 0, *tiles.size)
            seen = to_screen.inverted()[0].mapRect(QRectF(self.rect())) & whole
            places = tiles.within(seen.left(), seen.top(), seen.right(), seen.bottom())
            near = [tiles.results[n] for n in places] if len(places) <= _MOST_DRAWN else []
            painter.fillRect(to_screen.mapRect(whole), QColor("#606060"))
            self._paint_imagery(painter, tiles, seen, near)
            self._paint_part(painter, self._tint_up_to_date(tiles), tiles, seen)
            for result in near:
                self._paint_label(painter, to_screen.mapRect(self._core_of(result)), result)
            if self.selected and self.selected.place and self.selected.place.scene == self._scene:
                painter.setPen(QPen(QColor("white"), 2))
                painter.drawRect(to_screen.mapRect(_box_of(self.selected)).adjusted(-1, -1, 1, 1))

    def _scale(self) -> float:
        width, height = self.tiles.size if self.tiles else (1, 1)
        return min(self.width() / width, self.height() / height) * self.zoom

    def _transform(self) -> QTransform:
        """From the scene's pixels to the widget's. The scene never leaves the view."""
        scale, size = self._scale(), self.tiles.size if self.tiles else (1, 1)
        halves = (min(self.width() / scale, size[0]) / 2, min(self.height() / scale, size[1]) / 2)
        x, y = (
            min(max(at, half), side - half)
            for at, half, side in zip(
                (self._centre.x(), self._centre.y()), halves, size, strict=True
            )
        )
        self._centre = QPointF(x, y)
        return QTransform(
            scale, 0, 0, scale, self.width() / 2 - x * scale, self.height() / 2 - y * scale
        )

    def _zoom_by(self, factor: float, about: QPointF) -> None:
        if self.tiles:
            fixed = self._transform().inverted()[0].map(about)
            most = (
                _LARGEST_TILE_PX
                * self.zoom
                / (_box_of(self.tiles.results[0]).width() * self._scale())
            )
            self.zoom = max(min(self.zoom * factor, most), 1.0)
            self._centre = fixed - (about - QRectF(self.rect()).center()) / self._scale()
            self.update()

    def _pan(self, pixels: QPointF) -> None:
        self._centre += pixels / self._scale()
        self.update()

    def _core_of(self, result: Result) -> QRectF:
        """Without what it shares with its neighbours, so that no tint hides another."""
        box, (width, height) = _box_of(result), result.place.size if result.place else (0, 0)
        rim = self._overlap * box.width() / 2
        inner = (box.left() > 0, box.top() > 0, -(box.right() < width), -(box.bottom() < height))
        return box.adjusted(*(rim * side for side in inner))

    def _tint_up_to_date(self, tiles: SceneTiles) -> QImage:
        scale = min(1.0, _TINT_SIDE / max(tiles.size))
        if self._tint.isNull():
            width, height = (math.ceil(side * scale) for side in tiles.size)
            self._tint = QImage(width, height, QImage.Format.Format_ARGB32_Premultiplied)
            self._tint.fill(_UNDECIDED)
        with QPainter(self._tint) as painter:
            painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Source)
            to_tint: QTransform = QTransform.fromScale(
                self._tint.width() / tiles.size[0], self._tint.height() / tiles.size[1]
            )
            for place in (changes := tiles.changes[self._tinted : self._tinted + _TINTED_AT_ONCE]):
                result = tiles.results[place]
                core = to_tint.mapRect(self._core_of(result))
                painter.fillRect(core, tint_of(result))
                if not result.is_searched:
                    _hatch(painter, core, result)
        self._tinted += len(changes)
        if self._tinted < len(tiles.changes):
            QTimer.singleShot(0, self.update)
        return self._tint

    def _paint_part(
        self, painter: QPainter, image: QImage, tiles: SceneTiles, seen: QRectF
    ) -> None:
        """`image` covers the whole scene."""
        into = QTransform(image.width() / tiles.size[0], 0, 0, image.height() / tiles.size[1], 0, 0)
        painter.drawImage(self._transform().mapRect(seen), image, into.mapRect(seen))

    def _paint_imagery(
        self, painter: QPainter, tiles: SceneTiles, seen: QRectF, near: list[Result]
    ) -> None:
        if (pictures := self._pictures) is None:
            return
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        overview, to_screen = pictures.get(self._scene, _OVERVIEW), self._transform()
        if overview is not None and not overview.isNull():
            self._paint_part(painter, overview, tiles, seen)
            near = near if self._scale() * tiles.size[0] > 1.3 * overview.width() else []
        for result in near:
            box = to_screen.mapRect(_box_of(result))
            side = THUMBNAIL if box.width() < 2 * THUMBNAIL else LARGE_PICTURE
            image = pictures.get(result.item, side) or pictures.at_hand(result.item, THUMBNAIL)
            if image is not None:
                painter.drawImage(QRectF(box.toAlignedRect()), image)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, False)

    def _paint_label(self, painter: QPainter, box: QRectF, result: Result) -> None:
        if result.final == "yes" and box.width() > 8:
            style = Qt.PenStyle.SolidLine if result.is_settled else Qt.PenStyle.DashLine
            painter.setPen(QPen(QColor(DARK.yes), 2, style))
            painter.drawRect(box.adjusted(1, 1, -1, -1))
        text = state_mark(result)
        if result.final == "yes" and not result.review and box.width() > _LABELLED_PX:
            text = f"{percent(result.probability)} {text}".strip()
        elif result.status in _NEED_A_REMEDY and box.width() > 2 * _LABELLED_PX:
            text = result.status.value
        if text and box.width() > 16:
            font = QFont(self.font())
            font.setPixelSize(11)
            painter.setFont(font)
            width = painter.fontMetrics().horizontalAdvance(text) + 6
            painter.fillRect(tag := QRectF(box.topLeft(), QSizeF(width, 14)), _UNDECIDED)
            painter.setPen(QColor("white"))
            painter.drawText(tag, Qt.AlignmentFlag.AlignCenter, text)


def _hatch(painter: QPainter, box: QRectF, result: Result) -> None:
    """Crossed where showing it again would not help."""
    needs_remedy = result.status in _NEED_A_REMEDY
    style = Qt.BrushStyle.DiagCrossPattern if needs_remedy else Qt.BrushStyle.BDiagPattern
    painter.save()
    painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_SourceOver)
    painter.fillRect(box, QBrush(QColor(255, 255, 255, 230 if needs_remedy else 110), style))
    painter.restore()


def _box_of(result: Result) -> QRectF:
    left, top, right, bottom = result.place.box if result.place else (0, 0, 1, 1)
    return QRectF(left, top, right - left, bottom - top)
