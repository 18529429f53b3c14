"""Tables as people save them, and CSV files that spreadsheets open safely."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from cbci_engine.errors import InputError
from cbci_engine.folders import write_whole
from cbci_engine.storage.text import read_text, require_file

MAX_MB = 100
MAX_ROWS = 1_000_000
_MAX_UNPACKED_MB = 1000
_HEADER_WITHIN_ROWS = 30
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


@dataclass(frozen=True)
class Sheet:
    """Trimmed text cells by column. `rows` holds each one's row number, as a spreadsheet counts."""

    path: Path
    columns: dict[str, Sequence[str]]
    rows: Sequence[int]

    def mistake(self, index: int, cause: str) -> InputError:
        return InputError(f"{self.path}, row {self.rows[index]}: {cause}.")


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", _clean(name).casefold())


def read_sheet(
    path: Path,
    required: Sequence[str],
    renamed: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Sheet:
    """The table under the first row that names all `required` columns.

    `renamed` maps our name for a column to the file's.
    """
    require_file(path, MAX_MB)
    ours = {column_key(theirs): name for name, theirs in (renamed or {}).items()}
    hidden = {name: f"file_{name}" for name in ours.values()}
    closest: list[str] = []
    for grid in _grids(path, encoding):
        rows = enumerate(grid, start=1)
        for _, cells in islice(rows, _HEADER_WITHIN_ROWS):
            header = [(hidden | ours).get(key, key) for key in map(column_key, cells)]
            if set(required) <= set(header):
                return _collect(path, header, rows)
            closest = max(closest, header, key=lambda h: (len(set(h) & set(required)), len(h)))
    if not any(closest):
        raise InputError(f"{path} is empty.")
    absent = ", ".join((renamed or {}).get(n, n) for n in required if n not in closest)
    found = ", ".join(filter(None, closest))[:200]
    raise InputError(f"{path} has no column named {absent}. Its columns are: {found}.")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_guard(cell) for cell in row] for row in (header, *rows))
    content = text.getvalue().encode()
    with suppress(OSError):  # a file that is held, and needs no change, is no problem
        if path.read_bytes() == content:
            return
    write_whole(path, content)


def write_workbook(
    path: Path, tables: Mapping[str, tuple[Sequence[str], Iterable[Sequence[object]]]]
) -> None:
    """A sheet for each table. Text stays text, even where it looks like a formula or a date."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def cell(sheet: object, value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"
        return text

    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, (header, rows) in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in (header, *rows):
            sheet.append([cell(sheet, value) for value in row])
    book.save(content)
    write_whole(path, content.getvalue())


def _guard(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula. Reading takes it off."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _grids(path: Path, encoding: str | None) -> Iterator[Iterable[Sequence[str]]]:
    """Each way to read the file as rows: a workbook's sheets, or a text's likely separators."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or locked Excel file. Save it as xlsx or CSV.")
    if magic == b"PK\x03\x04":
        yield from _workbook_grids(path)
        return
    text = read_text(path, encoding)
    if text.count("\n") > MAX_ROWS + _HEADER_WITHIN_ROWS:
        raise _too_long(path)
    for separator in ",;\t|":
        yield _text_rows(path, text, separator)


def _text_rows(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise InputError(f"{path}, row {reader.line_num}: a quote is never closed.") from None


def _workbook_grids(path: Path) -> list[list[list[str]]]:
    import openpyxl  # slow to import, and most tables are text

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_MB * 10**6:
                raise InputError(f"{path} unpacks to over the limit of {_MAX_UNPACKED_MB} MB.")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            grids = []
            for sheet in sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible"):
                sheet.reset_dimensions()  # some programs write a wrong size
                grids.append([["" if v is None else str(v) for v in row] for row in sheet.values])
            return grids
    except InputError:
        raise
    except Exception:  # openpyxl raises many kinds on a damaged or foreign archive
        raise InputError(f"{path} is not a readable xlsx workbook.") from None


def _collect(path: Path, header: list[str], rows: Iterator[tuple[int, Sequence[str]]]) -> Sheet:
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path} has two columns named {repeated[0]}.")
    width = len(header)
    numbers, table = [], []
    for number, raw in rows:
        cells = [_clean(cell) for cell in raw]
        is_header_again = column_key(cells[0]) == header[0] if cells else False
        if not any(cells) or (is_header_again and list(map(column_key, cells)) == header):
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {number}: more cells than the header has columns. "
                "Put quotes around cells that hold the separator."
            )
        numbers.append(number)
        table.append(cells[:width] + [""] * (width - len(cells)))
    if not table:
        raise InputError(f"{path} has a header but no rows.")
    if len(table) > MAX_ROWS:
        raise _too_long(path)
    columns = zip(header, zip(*table, strict=True), strict=True)
    return Sheet(path, {name: cells for name, cells in columns if name}, numbers)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
