"""pyqtgraph plots in the console's colours."""

import pyqtgraph as pg

from console.widgets.theme import theme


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
