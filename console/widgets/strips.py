"""The last seconds of a member's EEG and gaze, small enough to run beside their vote."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen

from cbci_engine.arrays import Floats
from console.client.live import TRACES_BEHIND_S, Live, Signal
from console.widgets.theme import theme

_SPAN_S, _EEG_UV = 4.0, 120.0


def paint_strip(live: Live, painter: QPainter, box: QRectF, member: str) -> None:
    """EEG at Cz in the member's colour, above their vertical gaze in grey."""
    if not (live.profile and member in live.members):
        return
    place, colours, end_t = live.members.index(member), theme(), live.now_t - TRACES_BEHIND_S
    own, drawn = live.profile.members[place], False
    painter.fillRect(box, QColor(colours.window))
    if eeg := live.signals.get((member, "eeg")):
        times, values = _latest(eeg, eeg.labels.index("Cz") if "Cz" in eeg.labels else 0, end_t)
        lane = box.adjusted(0, 0, 0, -0.3 * box.height() * bool(own.gaze))
        drawn |= _draw(painter, lane, times, values / _EEG_UV, colours.member(place))
    if eyes := live.signals.get((member, "gaze")):
        times, values = _latest(eyes, 1, end_t)
        if len(known := values[np.isfinite(values)]):
            spread = max(float(np.ptp(known)), 0.5 if np.abs(known).mean() < 2 else 400.0)
            lane = box.adjusted(0, 0.6 * box.height(), 0, 0)
            drawn |= _draw(
                painter, lane, times, (np.median(known) - values) / spread, colours.muted
            )
    if not drawn:
        painter.setPen(QColor(colours.muted))
        painter.drawText(
            box, Qt.AlignmentFlag.AlignCenter, "no signal" if own.eeg or own.gaze else "no cap"
        )


def _latest(signal: Signal, column: int, end_t: float) -> tuple[Floats, Floats]:
    """With times as shares of the strip."""
    times = signal.history.times
    start, stop = np.searchsorted(times, (end_t - _SPAN_S, end_t))
    return 1 + (times[start:stop] - end_t) / _SPAN_S, signal.history.values[start:stop, column]


def _draw(painter: QPainter, lane: QRectF, times: Floats, values: Floats, colour: str) -> bool:
    if len(times) < 2:
        return False
    x = lane.left() + times * lane.width()
    y = lane.center().y() - np.clip(values, -0.5, 0.5) * lane.height()
    painter.setPen(QPen(QColor(colour), 0))
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.drawPath(pg.arrayToQPath(x, y.astype(float), "finite"))
    return True
