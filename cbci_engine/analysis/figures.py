"""Draws charts with Matplotlib, for files."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from cbci_engine.analysis.charts import Chart

_COLOURS = ("#0077bb", "#cc3311", "#117733", "#997700", "#ee3377", "#009988", "#332288")
_MARKERS = "osv^D<>"


def draw(charts: Sequence[Chart], title: str = "", columns: int = 3) -> Figure:
    rows = -(-len(charts) // columns)
    figure = Figure(figsize=(4.2 * columns, 3.3 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for place, chart in enumerate(charts, start=1):
        axes = figure.add_subplot(rows, columns, place)
        for series, colour, marker in zip(
            chart.series, cycle(_COLOURS), cycle(_MARKERS), strict=False
        ):
            style: dict[str, Any] = {
                "color": colour,
                "marker": marker if len(series.x) < 40 else "",
                "markersize": 4,
            }
            name = " " + series.name.replace("$", r"\$")  # neither hidden nor read as mathematics
            axes.errorbar(
                series.x, series.y, series.margins or None, label=name, elinewidth=0.7, **style
            )
        if chart.diagonal:
            axes.axline((50, 50), slope=1, color="grey", linestyle=":")
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
        axes.set_title(chart.title, fontsize=11, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        if chart.series:
            axes.legend(fontsize=8, frameon=False)
    return figure
