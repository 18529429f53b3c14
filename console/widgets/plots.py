"""pyqtgraph plots in the console's colours."""

from collections.abc import Sequence
from html import escape

import numpy as np
import pyqtgraph as pg
from PyQt6.QtWidgets import QGridLayout, QWidget

from cbci_engine.analysis.charts import Chart
from console.widgets.theme import theme

_SYMBOLS = ("o", "s", "t", "t1", "d", "t2", "t3")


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
        corner = (6, 2) if chart.diagonal else (-2, 2)
        self.addLegend(
            offset=corner, labelTextColor=theme().muted, labelTextSize="8pt", verSpacing=-8
        )
        if chart.diagonal:
            self.addItem(
                pg.InfiniteLine((50, 50), 45, pen=pg.mkPen(theme().line)), ignoreBounds=True
            )
        for place, series in enumerate(chart.series):
            colour, symbol = theme().member(place), _SYMBOLS[place % len(_SYMBOLS)]
            points = {"symbolBrush": colour, "symbolPen": None, "symbolSize": 7}
            self.plot(
                series.x,
                series.y,
                name=escape(series.name),
                pen=pg.mkPen(colour, width=2 if place == 0 else 1),
                antialias=True,
                **(points | {"symbol": symbol} if len(series.x) < 40 else {}),
            )
            if series.margins:
                x, y, margins = map(np.array, (series.x, series.y, series.margins))
                self.addItem(pg.ErrorBarItem(x=x, y=y, height=2 * margins, pen=colour))


class ChartGrid(QWidget):
    def __init__(self, columns: int) -> None:
        super().__init__()
        self._columns, self._grid = columns, QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self.charts: Sequence[Chart] = ()
        self._views: list[ChartView] = []

    def show_charts(self, charts: Sequence[Chart]) -> None:
        for view in self._views:
            view.hide()
            view.deleteLater()
        self.charts, self._views = charts, [ChartView(chart) for chart in charts]
        for place, view in enumerate(self._views):
            self._grid.addWidget(view, *divmod(place, self._columns))

    def restyle(self) -> None:
        self.show_charts(self.charts)
