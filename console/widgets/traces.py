"""Live traces as a sweep: a cursor crosses the plot, and only the strip behind it is redrawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen, QPixmap

from cbci_engine.arrays import Floats
from cbci_engine.protocol.messages import Marker
from cbci_engine.signals.history import History
from console.widgets.plots import Plot
from console.widgets.theme import theme

_ERASE_AHEAD = 0.015  # of the span
_LONGEST_JOIN_S = 0.1
_LABEL_PIXELS = 12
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
        self._span_s, self._lanes = 10.0, 1.0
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

    def show_bands(self, bands: list[Band], span_s: float) -> None:
        self._bands, self._span_s = bands, span_s
        top = 0.0
        for band in bands:
            band.top, top = top, top + band.height
        self._lanes = max(top, 1.0)
        self.setRange(xRange=(0, span_s), yRange=(0, self._lanes), padding=0)
        self._start_afresh()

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
            for marker in fresh:
                if marker not in self._drawn_markers:
                    self._draw_marker(painter, marker)
                    dirty_t = min(dirty_t, marker.at_t - self._span_s / 10)
            self._drawn_markers = set(fresh)
        for strip in self._strips(max(dirty_t, oldest_t), ahead_t):
            self.canvas.update(strip.adjusted(-2, 0, 2, 0))

    def _start_afresh(self) -> None:
        ratio = self.devicePixelRatioF()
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
        x = self._x(times)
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
        if own := [band for band in self._bands if band.member == marker.member]:
            lane_px, x = self._view.height() / self._lanes, float(self._x(marker.at_t))
            top, bottom = own[0].top * lane_px, (own[-1].top + own[-1].height) * lane_px
            painter.setPen(QPen(QColor(theme().muted), 0, Qt.PenStyle.DotLine))
            painter.drawLine(QPointF(x, top), QPointF(x, bottom))
            painter.setPen(QColor(theme().text))
            painter.drawText(QRectF(x - 83, top, 80, 16), Qt.AlignmentFlag.AlignRight, marker.label)
