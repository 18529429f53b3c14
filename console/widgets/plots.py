"""pyqtgraph plots in the console's colours."""

from collections.abc import Sequence
from html import escape

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QLabel, QSizePolicy, QWidget

from cbci_engine.analysis.charts import Chart
from console.widgets.basics import card
from console.widgets.theme import theme

_SYMBOLS = ("o", "s", "t", "t1", "d", "t2", "t3")
_GLYPHS = "●■▼▲◆▶◀"


class Plot(pg.PlotWidget):
    def __init__(self, left: str = "", bottom: str = "") -> None:
        super().__init__(enableMenu=False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setMinimumHeight(120)
        self._titles = {"left": left, "bottom": bottom}
        self.restyle()

    def restyle(self) -> None:
        self.setBackground(theme().panel)
        for side, title in self._titles.items():
            axis = self.getAxis(side)
            axis.setPen(theme().line)
            axis.setTextPen(theme().muted)
            axis.enableAutoSIPrefix(False)
            if title:
                axis.setLabel(title, color=theme().muted)


class ChartView(Plot):
    """Each series has its own symbol as well as its own colour."""

    def __init__(self, chart: Chart) -> None:
        super().__init__(chart.y_label, chart.x_label)
        self.setTitle(escape(chart.title), color=theme().text, size="10pt")
        if (xs := {x for each in chart.series for x in each.x}) and all(
            x % 1 == 0 < x < 25 for x in xs
        ):
            self.getAxis("bottom").setTicks([[(x, f"{x:g}") for x in xs]])  # counts have no halves
        if chart.diagonal:
            self.addItem(
                pg.InfiniteLine((50, 50), 45, pen=pg.mkPen(theme().line)), ignoreBounds=True
            )
        for place, series in enumerate(chart.series):
            if not np.isfinite(series.y).any():
                continue
            if series.is_bound:
                pen = pg.mkPen(theme().muted, style=Qt.PenStyle.DashLine)
                self.plot(series.x, series.y, pen=pen, antialias=True)
                continue
            colour, symbol = theme().member(place), _SYMBOLS[place % len(_SYMBOLS)]
            points = {"symbolBrush": colour, "symbolPen": None, "symbolSize": 7}
            self.plot(
                series.x,
                series.y,
                pen=pg.mkPen(colour, width=2 if place == 0 and len(series.x) < 40 else 1),
                antialias=True,
                connect="finite",
                **(points | {"symbol": symbol} if len(series.x) < 40 else {}),
            )
            if series.margins:
                x, y, margins = map(np.array, (series.x, series.y, series.margins))
                self.addItem(pg.ErrorBarItem(x=x, y=y, height=2 * margins, pen=colour))


def _with_legend(chart: Chart) -> QWidget:
    """Below the plot, where it hides no data."""
    entries = [
        f'<span style="color: {theme().member(place)}">{_GLYPHS[place % len(_GLYPHS)]}</span>'
        f"&nbsp;{escape(series.name).replace(' ', '&nbsp;')}"
        for place, series in enumerate(chart.series)
    ]
    legend = QLabel(f"<small>{' &nbsp; '.join(entries)}</small>")
    legend.setWordWrap(True)
    legend.setAlignment(Qt.AlignmentFlag.AlignCenter)
    return card((ChartView(chart), 1), legend, margin=4)


class ChartGrid(QWidget):
    def __init__(self, columns: int, legends: bool = True) -> None:
        super().__init__()
        self._make = _with_legend if legends else ChartView
        self._columns, self._grid = columns, QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.setMinimumHeight(150)
        self.charts: Sequence[Chart] = ()
        self._views: list[QWidget] = []

    def show_charts(self, charts: Sequence[Chart]) -> None:
        for at in range(self._columns):
            self._grid.setColumnStretch(at, 0)
            self._grid.setRowStretch(at, 0)
        for view in self._views:
            view.hide()
            view.deleteLater()
        self.charts, self._views = charts, [self._make(chart) for chart in charts]
        for place, view in enumerate(self._views):
            line, at = divmod(place, self._columns)
            self._grid.addWidget(view, line, at)
            self._grid.setRowStretch(line, 1)
            self._grid.setColumnStretch(at, 1)

    def hasHeightForWidth(self) -> bool:
        """Or else the wrapped legends would claim the plots' preferred height from a table."""
        return False

    def restyle(self) -> None:
        self.show_charts(self.charts)
