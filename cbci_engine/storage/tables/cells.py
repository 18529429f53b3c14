"""Numbers in a table's cells, however they were written."""

import re

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.storage.tables.sheets import Sheet

MISSING = {"", "na", "n/a", "nan", "null", "none", "undefined", "#n/a", "[]", "-", "–", "—"}
_LIST_OF_ONE = re.compile(r"""\[\s*(['"]?)([^,'"]*)\1\s*\]""")


def read_numbers(sheet: Sheet, column: str) -> Floats:
    """Decimal points or commas; NaN where a cell is empty."""
    values, cells = np.full(len(sheet.rows), np.nan), sheet.columns[column]
    for index, cell in enumerate(cells):
        if cell.casefold() in MISSING:
            continue
        if (found := number(cell)) is None:
            raise sheet.mistake(index, f"{column} is {cell[:40]!r}, which is not a number")
        values[index] = found
    comma = next((index for index, cell in enumerate(cells) if is_grouped(cell, ",")), None)
    point = next((index for index, cell in enumerate(cells) if is_grouped(cell, ".")), None)
    for suspect, other in ((comma, "."), (point, ",")):
        if suspect is not None and any(other in cell for cell in cells):
            cause = f"{column} is {cells[suspect]!r} in a column that uses both points and commas"
            raise sheet.mistake(suspect, f"{cause}. Save it without thousands separators")
    return values


def number(cell: str) -> float | None:
    try:
        found = float(unwrapped(cell).replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return found if abs(found) < 1e100 and "_" not in cell else None


def is_grouped(cell: str, mark: str) -> bool:
    """Whether `mark` in this cell could be a thousands separator, as in 1,234."""
    return mark in cell and bool(re.fullmatch(rf"-?[1-9]\d{{0,2}}\{mark}\d{{3}}", cell))


def unwrapped(cell: str) -> str:
    """PsychoPy writes a key as ['left'], and its time as [0.53]."""
    return found[2] if cell[:1] == "[" and (found := _LIST_OF_ONE.fullmatch(cell)) else cell


def code_key(cell: str) -> str:
    """The form in which codes are compared: 2, 2.0 and ['2'] are one."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", unwrapped(cell).strip().casefold().replace("−", "-"))
