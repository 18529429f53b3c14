"""A read-only table whose rows are made only when they come into view."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from PyQt6.QtCore import QAbstractTableModel, QEvent, QModelIndex, Qt, pyqtSignal
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

_TOP = QModelIndex()
_LINE_HEIGHT = 18
_ROLES = (
    Qt.ItemDataRole.DisplayRole.value,
    Qt.ItemDataRole.ToolTipRole.value,
    Qt.ItemDataRole.ForegroundRole.value,
    Qt.ItemDataRole.DecorationRole.value,
)


@dataclass(frozen=True)
class Cell:
    text: str
    colour: str | None = None
    swatch: str | None = None


Describe = Callable[[Any], Sequence[Cell | str]]


class _Model(QAbstractTableModel):
    def __init__(self, header: Sequence[str], describe: Describe) -> None:
        super().__init__()
        self.header, self.describe = header, describe
        self.records: Sequence[Any] = []
        self.described: dict[int, list[dict[int, Any]]] = {}

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else len(self.records)

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.header)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        is_title = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return self.header[section] if is_title else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role not in _ROLES:  # Qt asks for seven in every cell at every paint
            return None
        if (cells := self.described.get(row := index.row())) is None:
            cells = self.described[row] = list(map(_by_role, self.describe(self.records[row])))
        return cells[index.column()].get(role)


def _by_role(cell: Cell | str) -> dict[int, Any]:
    cell = cell if isinstance(cell, Cell) else Cell(cell)
    tip = f"<p>{escape(cell.text)}</p>" if len(cell.text) > 20 else None
    colours = (QColor(name) if name else None for name in (cell.colour, cell.swatch))
    return dict(zip(_ROLES, (cell.text, tip, *colours), strict=True))


class Table(QTableView):
    """`columns` maps each title to its width in pixels; a width of 0 takes the room left."""

    picked = pyqtSignal(
        object, arguments=["record"]
    )  # the record of the row that the user moved to

    def __init__(self, columns: dict[str, int], describe: Describe, lines: int = 1) -> None:
        super().__init__()
        self._model = _Model(list(columns), describe)
        self._refilling = self._is_sortable = False
        self.setModel(self._model)
        self.setShowGrid(False)
        self.setWordWrap(lines > 1)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        rows, titles = self.verticalHeader(), self.horizontalHeader()
        assert rows is not None and titles is not None
        self.titles = titles
        rows.hide()
        rows.setDefaultSectionSize(6 + lines * _LINE_HEIGHT)
        titles.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        titles.setHighlightSections(False)
        for section, width in enumerate(columns.values()):
            if width:
                titles.resizeSection(section, width)
            else:
                titles.setSectionResizeMode(section, QHeaderView.ResizeMode.Stretch)

    @property
    def records(self) -> Sequence[Any]:
        return self._model.records

    @property
    def chosen(self) -> Any:
        rows = self.selectedIndexes()
        return self.records[rows[0].row()] if rows else None

    def allow_sorting(self) -> None:
        """By a click on a title. Numbers sort as numbers."""
        self.titles.setSortIndicatorShown(True)
        self.titles.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.titles.sortIndicatorChanged.connect(lambda: self.show_records(self.records, key=id))
        self._is_sortable = True

    def _sorted(self, records: Sequence[Any]) -> Sequence[Any]:
        section = self.titles.sortIndicatorSection()
        if not self._is_sortable or not 0 <= section < self._model.columnCount():
            return records

        def order(record: Any) -> tuple[float, str]:
            cell = self._model.describe(record)[section]
            text = cell.text if isinstance(cell, Cell) else cell
            number = re.fullmatch(r"([<>]?)(-?\d+\.?\d*) ?[%s]?", text)
            nudge = {"<": -0.5, ">": 0.5, "": 0.0}[number[1]] if number else 0.0
            return (float(number[2]) + nudge, "") if number else (float("inf"), text.casefold())

        backwards = self.titles.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        return sorted(records, key=order, reverse=backwards)

    def texts(self, row: int) -> list[str]:
        return [self._model.index(row, n).data() for n in range(self._model.columnCount())]

    def show_records(
        self, records: Sequence[Any], key: Callable[[Any], object] = lambda record: record
    ) -> None:
        """The record that was selected stays so, known by its `key`."""
        chosen, model, records = self.chosen, self._model, self._sorted(records)
        self._refilling = True
        if len(records) == len(model.records):
            model.records, model.described = records, {}
            if viewport := self.viewport():
                viewport.update()
        else:
            model.beginResetModel()
            model.records, model.described = records, {}
            model.endResetModel()
        if chosen is not None:
            wanted = key(chosen)
            place = next((n for n, each in enumerate(records) if key(each) == wanted), None)
            self.setAutoScroll(False)
            self.clearSelection() if place is None else self.selectRow(place)
            self.setAutoScroll(True)
        self._refilling = False

    def changeEvent(self, event: QEvent | None) -> None:
        if event and event.type() == QEvent.Type.PaletteChange:
            self._model.described = {}  # they hold the old theme's colours
        super().changeEvent(event)

    def selectionChanged(self, selected: Any, deselected: Any) -> None:
        super().selectionChanged(selected, deselected)
        if not self._refilling and (record := self.chosen) is not None:
            self.picked.emit(record)
