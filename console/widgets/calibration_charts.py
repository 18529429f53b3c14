"""One member's calibration as pictures."""

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPainterPath, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QWidget

from cbci_engine.analysis.charts import Chart, Series
from cbci_engine.protocol.messages import CalibrationCharts
from cbci_engine.signals.positions import map_position
from console.widgets.basics import card, clipped_label, column, label, row
from console.widgets.plots import ChartGrid
from console.widgets.theme import theme

_GRID, _HEAD = 96, 1.2
_BELOW, _ABOVE = np.array([33, 102, 172]), np.array([178, 24, 43])


def charts_of(own: CalibrationCharts) -> list[Chart]:
    bins = len(own.right_counts)
    centres = (100 * (np.arange(bins) + 0.5) / bins).tolist()
    shares = [
        Series(f"{name} ({sum(counts)})", centres, [100 * n / max(sum(counts), 1) for n in counts])
        for name, counts in (("right", own.right_counts), ("wrong", own.wrong_counts))
    ]
    charts = [Chart("Confidence, right and wrong", "Confidence (%)", "Answers (%)", shares)]
    if own.learning:
        trials, areas = ([float(point[n]) for point in own.learning] for n in (0, 1))
        curves = [
            Series("held out", trials, areas),
            Series("guessing", trials, [0.5] * len(trials)),
        ]
        charts.append(Chart("Learning curve", "Trials learnt from", "AUC", curves))
    if own.channel:
        waves = [
            Series(name, list(own.times_s), list(values))
            for name, values in (("right", own.right_uv), ("wrong", own.wrong_uv))
        ]
        charts.append(Chart(f"Error wave at {own.channel}", "Seconds from the answer", "µV", waves))
    return charts


class ScalpMap(QWidget):
    """Blue is negative, and red positive."""

    def __init__(self) -> None:
        super().__init__()
        self._field, self._places, self._caption = QImage(), np.empty((0, 2)), ""
        self.setMinimumSize(170, 150)

    def show_values(self, values_uv: dict[str, float], at_s: float) -> bool:
        """False where too few of the electrodes have a known place."""
        known = {at: value for name, value in values_uv.items() if (at := map_position(name))}
        if len(known) < 4:
            return False
        self._places, values = np.array(list(known)), np.array(list(known.values()))
        axis = np.linspace(-_HEAD, _HEAD, _GRID)
        grid = np.stack(np.meshgrid(axis, -axis), axis=-1)
        nearness = 1 / (((grid[:, :, None] - self._places) ** 2).sum(axis=-1) + 0.02) ** 3
        limit = max(float(np.abs(values).max()), 1e-6)
        level = (nearness @ values / nearness.sum(axis=-1) / limit)[..., None]
        pixels = (247 + np.abs(level) * (np.where(level < 0, _BELOW, _ABOVE) - 247)).astype(
            np.uint8
        )
        self._field = QImage(
            pixels.tobytes(), _GRID, _GRID, 3 * _GRID, QImage.Format.Format_RGB888
        ).copy()
        self._caption = (
            f"Wrong − right at {1000 * at_s:.0f} ms\nblue −{limit:.1f} to red +{limit:.1f} µV"
        )
        self.update()
        return True

    def paintEvent(self, event: QPaintEvent | None) -> None:
        radius = min(self.width(), self.height() - 56) / 2 - 4
        centre = QPointF(self.width() / 2, (self.height() - 30) / 2)
        head, outline = (
            QRectF(centre.x() - radius, centre.y() - radius, 2 * radius, 2 * radius),
            QPainterPath(),
        )
        outline.addEllipse(head)
        with QPainter(self) as painter:
            painter.setRenderHints(
                QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
            )
            painter.setPen(QColor(theme().muted))
            painter.drawText(
                self.rect(),
                Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom,
                self._caption,
            )
            nose = [QPointF(centre.x() + x, head.top() + y) for x, y in ((-8, 1), (0, -9), (8, 1))]
            painter.drawPolyline(QPolygonF(nose))
            painter.setClipPath(outline)
            painter.drawImage(head, self._field)
            painter.setPen(QPen(QColor("#303030"), 2))
            for x, y in self._places * radius / _HEAD:
                painter.drawPoint(centre + QPointF(x, -y))


class CalibrationView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.grid, self.scalp = ChartGrid(columns=3), ScalpMap()
        self._scalp_card, self._empty = card(self.scalp, margin=6), label(role="empty", wrap=True)
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._name = clipped_label("heading")
        pictures = row((self._empty, 1), (self.grid, 4), (self._scalp_card, 1), spacing=6)
        self.setLayout(column(self._name, (pictures, 1), spacing=4))

    def show_charts(self, member: str, own: CalibrationCharts | None) -> None:
        self._name.setText(member * bool(own))
        self.grid.show_charts(charts_of(own) if own else [])
        self._scalp_card.setVisible(bool(own and self.scalp.show_values(own.scalp_uv, own.peak_s)))
        self.grid.setVisible(own is not None)
        self._empty.setVisible(own is None)
        self._empty.setText(
            f"Once {member} is calibrated, their result is drawn here." * bool(member)
        )
