"""Live traces as a sweep: a cursor crosses the plot, and only the strip behind it is redrawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QFont, QPainter, QPen, QPixmap

from cbci_engine.arrays import Floats
from cbci_engine.protocol.messages import Marker
from cbci_engine.signals.history import History
from console.widgets.plots import Plot
from console.widgets.theme import theme

_ERASE_AHEAD = 0.015  # of the span
_LONGEST_JOIN_S = 0.1
_LABEL_PIXELS, _EVENTS_PIXELS = 12, 14
_THINNEST_LANE_PIXELS = 4


@dataclass
class Band:
    """Channels of one signal, one above the other. A `scale` of their unit fills one lane."""

    member: str
    history: History
    columns: Sequence[int]
    labels: Sequence[str]
    colour: str
    scale: float
    centre: Floats | float = 0.0
    lane_height: float = 1.0
    top: float = 0.0
    drawn_t: float = -np.inf

    @property
    def height(self) -> float:
        return len(self.columns) * self.lane_height


class _Canvas(pg.GraphicsObject):
    """A pixmap that covers the view, in the view's pixels."""

    def __init__(self) -> None:
        super().__init__()
        self.pixmap = QPixmap(1, 1)

    def boundingRect(self) -> QRectF:
        return QRectF(QPointF(), self.pixmap.deviceIndependentSize())

    def paint(self, painter: QPainter, *_: Any) -> None:
        painter.drawPixmap(0, 0, self.pixmap)


class TraceView(Plot):
    def __init__(self) -> None:
        super().__init__(bottom="Seconds")
        self._bands: list[Band] = []
        self._span_s, self._lanes, self._has_events = 10.0, 1.0, False
        self._spans_px: dict[str, tuple[float, float]] = {}  # each member's traces, top and bottom
        self._marked_t: dict[str, float] = {}  # each member's latest event
        self.event_labels: list[tuple[QRectF, str]] = []  # the latest that were written
        self._erased_t = self._now_t = -np.inf
        self._markers: Sequence[Marker] = ()
        self._drawn_markers: set[Marker] = set()
        self.canvas = _Canvas()
        self._view = self.getViewBox()
        self.canvas.setParentItem(self._view)
        self.invertY()
        self.getAxis("left").setWidth(130)
        self.getAxis("left").setStyle(tickLength=0, hideOverlappingLabels=False)
        self._view.sigResized.connect(self._start_afresh)

    def show_bands(self, bands: list[Band], span_s: float, has_events: bool = False) -> None:
        """With `has_events`, each member gets a line for their labels, which no trace enters."""
        self._bands, self._span_s, self._has_events = bands, span_s, has_events
        self._start_afresh()

    def forget_markers(self) -> None:
        self._markers = ()

    def advance(self, now_t: float, markers: Sequence[Marker] = ()) -> None:
        self._now_t, self._markers = now_t, markers
        if not self._bands:
            return
        oldest_t = now_t - self._span_s * (1 - _ERASE_AHEAD)
        ahead_t = now_t + self._span_s * _ERASE_AHEAD
        self._erased_t = dirty_t = max(self._erased_t, oldest_t)
        with QPainter(self.canvas.pixmap) as painter:
            for strip in self._strips(self._erased_t, ahead_t):
                painter.fillRect(strip, QColor(theme().panel))
            self._erased_t = max(ahead_t, self._erased_t)
            for band in self._bands:
                dirty_t = min(dirty_t, self._draw(painter, band, oldest_t, now_t))
            fresh = [m for m in markers if oldest_t < m.at_t <= now_t]
            for marker in sorted(fresh, key=lambda marker: marker.at_t):
                if marker not in self._drawn_markers:
                    self._draw_marker(painter, marker)
                    dirty_t = min(dirty_t, marker.at_t - self._span_s / 10)
            self._drawn_markers = set(fresh)
        for strip in self._strips(max(dirty_t, oldest_t), ahead_t):
            self.canvas.update(strip.adjusted(-2, 0, 2, 0))

    def _start_afresh(self) -> None:
        self._stack_bands()
        ratio, self._marked_t, self.event_labels = self.devicePixelRatioF(), {}, []
        self.canvas.prepareGeometryChange()
        self.canvas.pixmap = QPixmap((self._view.size() * ratio).toSize())
        self.canvas.pixmap.setDevicePixelRatio(ratio)
        self.canvas.pixmap.fill(QColor(theme().panel))
        self._erased_t, self._drawn_markers = -np.inf, set()
        for band in self._bands:
            band.drawn_t = -np.inf
        self._label_lanes()
        if np.isfinite(self._now_t):
            self.advance(self._now_t, self._markers)
        self.canvas.update()

    def _stack_bands(self) -> None:
        members, height_px = {band.member for band in self._bands}, max(self._view.height(), 1)
        events_px = min(_EVENTS_PIXELS, height_px / 2 / max(len(members), 1)) * self._has_events
        lanes = max(sum(band.height for band in self._bands), 1.0)
        lane_px = (height_px - events_px * len(members)) / lanes
        top, self._spans_px, self._events_px = 0.0, {}, events_px
        for band in self._bands:
            top += events_px / lane_px * (band.member not in self._spans_px)
            band.top, top = top, top + band.height
            first_px = self._spans_px.get(band.member, (band.top * lane_px,))[0]
            self._spans_px[band.member] = (first_px, top * lane_px)
        self._lanes = max(top, 1.0)
        self.setRange(xRange=(0, self._span_s), yRange=(0, self._lanes), padding=0)

    def _label_lanes(self) -> None:
        """As many labels as fit, and always each band's first."""
        ticks: list[tuple[float, str]] = []
        ticks_member = None
        room = _LABEL_PIXELS * self._lanes / max(self._view.height(), 1) if self._bands else 0
        for band in self._bands:
            labels = band.labels
            if self._is_overlaid(band):
                labels = [f"×{len(labels)}"] * (band.member != ticks_member)
            for lane, text in enumerate(labels):
                y = band.top + (lane + 0.5) * band.height / len(labels)
                starts_member = band.member != ticks_member
                if starts_member:
                    ticks_member, text = band.member, f"{band.member[:12]}  {text}"
                    if ticks and y - ticks[-1][0] < room:
                        ticks.pop()
                if not ticks or starts_member or y - ticks[-1][0] >= room:
                    ticks.append((y, text))
        self.getAxis("left").setTicks([ticks])

    def _is_overlaid(self, band: Band) -> bool:
        """Lanes too thin to read share their band instead, where an outlier still stands out."""
        return band.lane_height * self._view.height() / self._lanes < _THINNEST_LANE_PIXELS

    def _strips(self, start_t: float, stop_t: float) -> list[QRectF]:
        """The one or two stretches of the canvas that a span of time covers."""
        width, height = self._view.width(), self._view.height()
        left = np.floor(self._x(start_t))
        right = left + np.ceil((stop_t - start_t) / self._span_s * width) + 1
        strips = [QRectF(left, 0, right - left, height), QRectF(0, 0, right - width, height)]
        return [strip for strip in strips if strip.width() > 0 and stop_t > start_t]

    def _x(self, time_t: Any) -> Any:
        return time_t % self._span_s / self._span_s * self._view.width()

    def _draw(self, painter: QPainter, band: Band, oldest_t: float, now_t: float) -> float:
        """Returns the time from which it drew."""
        times = band.history.times
        rows = np.flatnonzero((times >= max(band.drawn_t, oldest_t)) & (times <= now_t))
        if len(rows) < 2:
            return now_t
        times, band.drawn_t = times[rows], times[rows[-1]]
        lane_px = self._view.height() / self._lanes
        values = (band.history.values[rows][:, band.columns] - band.centre) / band.scale
        if self._is_overlaid(band):
            y = (band.top + band.height * (0.5 - np.clip(values / 3, -0.5, 0.5))) * lane_px
        else:
            lanes = np.arange(len(band.columns)) + 0.5 - np.clip(values, -6, 6)
            y = (band.top + lanes * band.lane_height) * lane_px
        x, y = self._x(times), np.clip(y, *self._spans_px[band.member]) if self._has_events else y
        joined = np.append(
            (np.diff(x) > -self._view.width() / 2) & (np.diff(times) < _LONGEST_JOIN_S), False
        )
        finite = np.isfinite(y)
        connect = joined[:, None] & finite & np.roll(finite, -1, axis=0)
        path = pg.arrayToQPath(
            np.tile(x, y.shape[1]), np.nan_to_num(y.T.ravel()), connect.T.ravel(), finiteCheck=False
        )
        painter.setPen(QPen(QColor(band.colour), 0))
        painter.drawPath(path)
        return float(times[0])

    def _draw_marker(self, painter: QPainter, marker: Marker) -> None:
        """Its label stands before it, cut to the room since the last event, or else left out."""
        if marker.member not in self._spans_px:
            return
        (top, bottom), x = self._spans_px[marker.member], float(self._x(marker.at_t))
        painter.setPen(QPen(QColor(theme().muted), 0, Qt.PenStyle.DotLine))
        painter.drawLine(QPointF(x, top - self._events_px), QPointF(x, bottom))
        last_t = self._marked_t.get(marker.member, -np.inf)
        self._marked_t[marker.member] = max(last_t, marker.at_t)
        since_s = min(marker.at_t - last_t, self._span_s / 10)
        room = min(since_s / self._span_s * self._view.width(), x) - 5
        font = QFont(self.font())
        font.setPixelSize(max(int(self._events_px) - 3, 1))
        painter.setFont(font)
        width_of = painter.fontMetrics().horizontalAdvance
        fitting = (
            text for text in (marker.label, f"{marker.label[:3]}…") if width_of(text) <= room
        )
        if self._events_px >= 10 and (text := next(fitting, "")):
            box = QRectF(
                x - 2 - width_of(text), top - self._events_px, width_of(text), self._events_px
            )
            painter.setPen(QColor(theme().text))
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, text)
            self.event_labels = [*self.event_labels[-99:], (box, text)]
