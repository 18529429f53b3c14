"""Screened images as ranked cards."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

from PyQt6.QtCore import QAbstractListModel, QModelIndex, QRectF, QSize, Qt
from PyQt6.QtGui import QColor, QFont, QImage, QPainter, QPen
from PyQt6.QtWidgets import QListView, QStyle, QStyledItemDelegate, QStyleOptionViewItem

from cbci_engine.events import Look
from cbci_engine.protocol import messages
from cbci_engine.storage.session.rsvp_state import BAND_EDGES, BANDS, likely_band, likely_side
from console.client.live import Live
from console.widgets.decision import paint_band, percent
from console.widgets.theme import theme

_THUMBNAIL = 128
_CARD = QSize(_THUMBNAIL + 12, _THUMBNAIL + 54)
_THUMBNAILS_KEPT = 600
_FULL_BAR_SD = 4.0
_TOP = QModelIndex()
_WORTH_LOCATING = 0.2


def band_of(look: Look) -> tuple[float, float] | None:
    """The likely band's edges, as shares of the image's width."""
    if look.probability < _WORTH_LOCATING or not (band := likely_band(look)):
        return None
    left, right = BAND_EDGES[BANDS.index(band) :][:2]
    return (left + 1) / 2, (right + 1) / 2


class _Ranking(QAbstractListModel):
    looks: Sequence[Look] = ()

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.looks)

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        return self.looks[index.row()].item if role == Qt.ItemDataRole.AccessibleTextRole else None


class _Card(QStyledItemDelegate):
    def __init__(self, gallery: "Gallery") -> None:
        super().__init__()
        self._gallery = gallery

    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex) -> QSize:
        return _CARD

    def paint(
        self, painter: QPainter | None, option: QStyleOptionViewItem, index: QModelIndex
    ) -> None:
        assert painter
        gallery, colours = self._gallery, theme()
        look, box = gallery.looks[index.row()], QRectF(option.rect).adjusted(6, 6, -6, -2)
        painter.save()
        if option.state & QStyle.StateFlag.State_Selected:
            painter.setPen(QPen(QColor(colours.accent), 3))
            painter.drawRect(box.adjusted(-3, -3, 3, 0))
        picture = QRectF(box.left(), box.top(), _THUMBNAIL, _THUMBNAIL)
        painter.fillRect(picture, Qt.GlobalColor.black)
        if not (image := gallery.thumbnail(look.item)).isNull():
            size = image.size().scaled(_THUMBNAIL, _THUMBNAIL, Qt.AspectRatioMode.KeepAspectRatio)
            fitted = QRectF(0, 0, size.width(), size.height())
            fitted.moveCenter(picture.center())
            painter.drawImage(fitted, image)
            paint_band(painter, fitted, band_of(look))
        verdict = gallery.live.state.screening.verdict(look.item)
        mark = {"yes": "✓", "no": "✕", None: "↻" * look.again}[verdict]
        arrow = {"left": "◀", "right": "▶", "": ""}[likely_side(look) if band_of(look) else ""]
        font = QFont(option.font)
        font.setBold(True)
        painter.setFont(font)
        line = QRectF(box.left(), picture.bottom() + 2, box.width(), 18)
        painter.setPen(QColor(colours.verdict(verdict) if verdict else colours.text))
        painter.drawText(line, f"{index.row() + 1}.  {percent(look.probability)}  {arrow}")
        painter.drawText(line, Qt.AlignmentFlag.AlignRight, mark)
        members = gallery.live.members
        width = box.width() / max(len(members), 4)
        for place, member in enumerate(members):
            if member in look.scores:
                height = 2 + 20 * min(max(look.scores[member] / _FULL_BAR_SD, 0), 1)
                bar = QRectF(
                    box.left() + place * width, box.bottom() - 3 - height, width - 2, height
                )
                painter.fillRect(bar, QColor(colours.member(place)))
        painter.restore()


class Gallery(QListView):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self.live = live
        self._ranking, self._card = _Ranking(), _Card(self)
        self._thumbnails: OrderedDict[str, QImage] = OrderedDict()
        self.setModel(self._ranking)
        self.setItemDelegate(self._card)
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setMovement(QListView.Movement.Static)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setUniformItemSizes(True)
        live.picture_came.connect(self._picture_came)
        live.team_changed.connect(self._thumbnails.clear)

    @property
    def looks(self) -> Sequence[Look]:
        return self._ranking.looks

    @property
    def chosen(self) -> Look | None:
        return self.looks[self.currentIndex().row()] if self.currentIndex().isValid() else None

    def choose(self, place: int) -> None:
        self.setCurrentIndex(self._ranking.index(min(place, len(self.looks) - 1)))

    def show_ranking(self, looks: Sequence[Look]) -> None:
        """The chosen image stays chosen as it moves, so that a key never lands on another."""
        item = self.chosen.item if self.chosen else None
        self._ranking.beginResetModel()
        self._ranking.looks = looks
        self._ranking.endResetModel()
        self.choose(next((place for place, look in enumerate(looks) if look.item == item), 0))

    def thumbnail(self, item: str) -> QImage:
        if item not in self._thumbnails:
            self._thumbnails[item] = QImage()
            self.live.send(messages.FetchPicture(item, _THUMBNAIL))
            if len(self._thumbnails) > _THUMBNAILS_KEPT:
                self._thumbnails.popitem(last=False)
        return self._thumbnails[item]

    def redraw(self) -> None:
        if (viewport := self.viewport()) is not None:
            viewport.update()

    def _picture_came(self, picture: messages.ItemPicture) -> None:
        if picture.longest_side == _THUMBNAIL and picture.item in self._thumbnails:
            self._thumbnails[picture.item] = QImage.fromData(picture.png)
            self.redraw()
