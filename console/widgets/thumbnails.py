"""Ranked cards. Only those in view are ever touched, so any number scrolls alike."""

from collections.abc import Sequence

from PyQt6.QtCore import QRectF, Qt, pyqtSignal
from PyQt6.QtGui import (
    QColor,
    QFont,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QResizeEvent,
)
from PyQt6.QtWidgets import QAbstractScrollArea

from cbci_engine.events import Look
from cbci_engine.storage.session.rsvp_state import BAND_EDGES, BANDS, likely_band, likely_side
from console.client.pictures import Pictures
from console.client.results import Result
from console.widgets.decision import fitted_in, paint_band, percent
from console.widgets.theme import theme

THUMBNAIL = 128
_WIDTH, _HEIGHT, _SCORES_HEIGHT = THUMBNAIL + 12, THUMBNAIL + 34, 22
_FULL_BAR_SD = 4.0
_WORTH_LOCATING = 0.2


def band_of(look: Look | None) -> tuple[float, float] | None:
    """The likely band's edges, as shares of the image's width."""
    if not look or look.probability < _WORTH_LOCATING or not (band := likely_band(look)):
        return None
    left, right = BAND_EDGES[BANDS.index(band) :][:2]
    return (left + 1) / 2, (right + 1) / 2


def state_mark(result: Result) -> str:
    return {"yes": "✓", "no": "✕", None: "?" * result.is_in_doubt}[result.review]


def card_text(result: Result) -> str:
    """The team's probability is left out where the operator's verdict stands in its place."""
    if not result.is_searched:
        return result.status.value
    if result.review:
        return "confirmed" if result.review == "yes" else "rejected"
    word = "tie" if result.final == "undecided" else result.final
    return f"{word}  {percent(result.probability)}"


class ThumbnailGrid(QAbstractScrollArea):
    moved = pyqtSignal(int, arguments=["place"])  # the user wants this card

    def __init__(self) -> None:
        super().__init__()
        self.results: Sequence[Result] = ()
        self.pictures: Pictures | None = None
        self.members: Sequence[str] = ()
        self.current = 0
        self.empty_text = ""
        bar, viewport = self.verticalScrollBar(), self.viewport()
        assert bar is not None and viewport is not None
        self._bar, self._viewport = bar, viewport
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAccessibleName("Ranked items")
        bar.setSingleStep(40)

    def show_results(self, results: Sequence[Result], current: int) -> None:
        self.results, self.current = results, current
        rows = -(-len(results) // self._columns)
        self._bar.setRange(0, max(0, rows * self._row_px - self._viewport.height()))
        self._bar.setPageStep(self._viewport.height())
        self.redraw()

    def redraw(self) -> None:
        self._viewport.update()

    def scroll_to_current(self) -> None:
        top = self.current // self._columns * self._row_px
        lowest = top + self._row_px - self._viewport.height()
        self._bar.setValue(min(max(self._bar.value(), lowest), top))

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self.show_results(self.results, self.current)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        columns, count = self._columns, len(self.results)
        page = columns * max(1, self._viewport.height() // self._row_px)
        steps: dict[int, int] = {
            Qt.Key.Key_Left: -1,
            Qt.Key.Key_Up: -columns,
            Qt.Key.Key_PageUp: -page,
            Qt.Key.Key_Right: 1,
            Qt.Key.Key_Down: columns,
            Qt.Key.Key_PageDown: page,
            Qt.Key.Key_Home: -count,
            Qt.Key.Key_End: count,
        }
        if event and event.key() in steps:
            self.moved.emit(self.current + steps[event.key()])
        else:
            super().keyPressEvent(event)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and (column := event.pos().x() // _WIDTH) < self._columns:
            place = (event.pos().y() + self._bar.value()) // self._row_px * self._columns + column
            if place < len(self.results):
                self.moved.emit(place)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        area, columns, scrolled = self._viewport.rect(), self._columns, self._bar.value()
        first = scrolled // self._row_px * columns
        stop = min(((scrolled + area.height()) // self._row_px + 1) * columns, len(self.results))
        with QPainter(self._viewport) as painter:
            painter.fillRect(area, QColor(theme().panel))
            if not self.results:
                painter.setPen(QColor(theme().muted))
                painter.drawText(area, Qt.AlignmentFlag.AlignCenter, self.empty_text)
            for place in reversed(range(first, stop)):  # so that the first is fetched first
                line, at = divmod(place, columns)
                box = QRectF(at * _WIDTH, line * self._row_px - scrolled, _WIDTH, self._row_px)
                self._paint_card(painter, box.adjusted(6, 6, -6, -2), place)

    @property
    def _columns(self) -> int:
        return max(1, self._viewport.width() // _WIDTH)

    @property
    def _row_px(self) -> int:
        return _HEIGHT + _SCORES_HEIGHT * bool(self.results and self.results[0].look)

    def _paint_card(self, painter: QPainter, box: QRectF, place: int) -> None:
        result, colours = self.results[place], theme()
        if place == self.current:
            painter.setPen(QPen(QColor(colours.accent), 3))
            painter.drawRect(box.adjusted(-3, -3, 3, 0))
        picture, band = QRectF(box.left(), box.top(), THUMBNAIL, THUMBNAIL), band_of(result.look)
        painter.fillRect(picture, QColor(colours.raised))
        image = self.pictures.get(result.item, THUMBNAIL) if self.pictures else None
        if image is not None and not image.isNull():
            painter.drawImage(fitted := fitted_in(picture, image), image)
            paint_band(painter, fitted, band)
        side = likely_side(result.look) if band and result.look else ""
        font = QFont(self.font())
        font.setBold(True)
        painter.setFont(font)
        line = QRectF(box.left(), picture.bottom() + 3, box.width(), 18)
        painter.setPen(QColor(colours.verdict(result.final)))
        arrow = {"left": "◀", "right": "▶", "": ""}[side]
        painter.drawText(line, f"{card_text(result)}  {arrow}")
        painter.setPen(QColor(colours.text))
        painter.drawText(line, Qt.AlignmentFlag.AlignRight, state_mark(result))
        if result.look:
            self._paint_scores(painter, box, result.look)

    def _paint_scores(self, painter: QPainter, box: QRectF, look: Look) -> None:
        width = box.width() / max(len(self.members), 4)
        for place, member in enumerate(self.members):
            if member in look.scores:
                height = 2 + 20 * min(max(look.scores[member] / _FULL_BAR_SD, 0), 1)
                bar = QRectF(
                    box.left() + place * width, box.bottom() - 3 - height, width - 2, height
                )
                painter.fillRect(bar, QColor(theme().member(place)))
