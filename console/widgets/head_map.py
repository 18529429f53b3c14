"""A head seen from above, nose up, with each electrode's state as colour, shape and text."""

import math

from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QFont, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QWidget

from cbci_engine.events import ElectrodeContact, MemberContact
from cbci_engine.signals.positions import map_position
from console.widgets.theme import theme

_EXTENT = 1.42  # head radii from the centre to the widget's edge
_CENTRE = Qt.AlignmentFlag.AlignCenter


def place_electrodes(contact: MemberContact) -> dict[str, tuple[float, float]]:
    """Electrodes whose labels name no place go in the corners, or in a grid if there are many."""
    places = {c.label: at for c in contact.channels if (at := map_position(c.label))}
    others = [channel.label for channel in contact.channels if channel.label not in places]
    if len(others) <= 4:
        corners = [(-1.2, -1.2), (1.2, -1.2), (-1.2, 1.2), (1.2, 1.2)]
        return places | dict(zip(others, corners, strict=False))
    side = math.ceil(math.sqrt(len(contact.channels)))
    step = 2.4 / (side - 1)
    return {
        channel.label: (-1.2 + step * (n % side), 1.2 - step * (n // side))
        for n, channel in enumerate(contact.channels)
    }


class HeadMap(QWidget):
    """Good electrodes are rings, those that need work filled squares, those marked bad crosses."""

    clicked = pyqtSignal(str, arguments=["label"])  # an electrode's label, or "" beside them

    def __init__(self, detailed: bool) -> None:
        super().__init__()
        self._detailed = detailed
        self._places: dict[str, tuple[float, float]] = {}
        self.contact: MemberContact | None = None
        self.measure = "offset_mv"
        self.selected = ""
        self.setMinimumSize(*((340, 340) if detailed else (72, 72)))

    def show_contact(self, contact: MemberContact | None) -> None:
        if contact and {channel.label for channel in contact.channels} != self._places.keys():
            self._places = place_electrodes(contact)
        self.contact, self._places = contact, self._places if contact else {}
        self.update()

    def point_of(self, label: str) -> QPointF:
        return self._point(*self._places[label])

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            near = {
                n: (self.point_of(n) - event.position()).manhattanLength() for n in self._places
            }
            label = min(near, key=near.__getitem__, default="")
            self.clicked.emit(label if label and near[label] < 0.15 * self._radius else "")

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(theme().line), 2))
            painter.drawEllipse(self._point(0, 0), 1.14 * self._radius, 1.14 * self._radius)
            nose = [(-0.12, 1.135), (0, 1.3), (0.12, 1.135)]
            painter.drawPolyline(QPolygonF([self._point(*corner) for corner in nose]))
            if self.contact is None:
                painter.setPen(QColor(theme().muted))
                painter.drawText(self.rect(), _CENTRE, "No EEG")
                return
            font = QFont(self.font())
            font.setPixelSize(max(8, int(0.052 * self._radius)))
            painter.setFont(font)
            for channel in self.contact.channels:
                self._paint_electrode(painter, channel)

    @property
    def _radius(self) -> float:
        return min(self.width(), self.height()) / 2 / _EXTENT

    def _point(self, x: float, y: float) -> QPointF:
        return QPointF(self.width() / 2 + x * self._radius, self.height() / 2 - y * self._radius)

    def _paint_electrode(self, painter: QPainter, channel: ElectrodeContact) -> None:
        colours, half = theme(), (0.104 if self._detailed else 0.075) * self._radius
        box = QRectF(0, 0, 2 * half, 2 * half)
        box.moveCenter(self.point_of(channel.label))
        faulty = channel.needs_work and not channel.marked_bad
        outline = colours.muted if channel.marked_bad else colours.bad if faulty else colours.good
        chosen = channel.label == self.selected
        painter.setPen(QPen(QColor(colours.text if chosen else outline), 3 if chosen else 1.3))
        painter.setBrush(QColor(colours.bad if faulty else colours.panel))
        if faulty:
            painter.drawRoundedRect(box, 2, 2)
        else:
            painter.drawEllipse(box)
        if channel.marked_bad:
            painter.drawLine(box.topLeft(), box.bottomRight())
            painter.drawLine(box.topRight(), box.bottomLeft())
        if self._detailed:
            value = getattr(channel, self.measure)
            digits = 2 if self.measure == "drift_mv_per_s" else 0
            reading = "–" if value is None else f"{value:z.{digits}f}"
            painter.setPen(QColor(colours.on_accent if faulty else colours.text))
            lines = (channel.label[:6], channel.pin[:6] * (channel.pin != channel.label), reading)
            flags = _CENTRE | Qt.TextFlag.TextDontClip
            painter.drawText(box, flags, "\n".join(filter(None, lines)))
