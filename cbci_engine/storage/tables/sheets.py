"""Tables as people save them, and CSV files that spreadsheets open safely."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice
from pathlib import Path
from typing import NamedTuple

from cbci_engine.errors import InputError
from cbci_engine.folders import whole_file, write_whole
from cbci_engine.storage.text import read_text, require_file

MAX_MB = 100
MAX_ROWS = 1_000_000
_MAX_UNPACKED_MB = 1000
_HEADER_WITHIN_ROWS = 30
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


class MissingColumns(InputError):
    pass


@dataclass(frozen=True)
class Sheet:
    """Trimmed text cells by column. `rows` holds each one's row number, as a spreadsheet counts."""

    path: Path
    columns: dict[str, Sequence[str]]
    rows: Sequence[int]
    parts: Sequence[str] = ()  # each row's worksheet, where there are several
    notes: tuple[str, ...] = ()
    titles: Mapping[str, str] = field(default_factory=dict)  # as the file spells each column

    def row_name(self, index: int) -> str:
        return (f"sheet {self.parts[index]}, " if self.parts else "") + f"row {self.rows[index]}"

    def mistake(self, index: int, cause: str) -> InputError:
        return InputError(
            f"{self.path}, {self.row_name(index)}: {cause}" + "." * (" Try: " not in cause)
        )

    def where(self, is_kept: Sequence[bool]) -> "Sheet":
        columns: dict[str, Sequence[str]] = {
            n: [*compress(cells, is_kept)] for n, cells in self.columns.items()
        }
        rows, parts = [*compress(self.rows, is_kept)], [*compress(self.parts, is_kept)]
        return replace(self, columns=columns, rows=rows, parts=parts)


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", _clean(name).casefold())


def read_sheet(
    path: Path,
    required: Sequence[str],
    renamed: Mapping[str, str] | None = None,
    encoding: str | None = None,
    wanted: Callable[[Sequence[str]], bool] | None = None,
    grid: Iterable[Sequence[str]] | None = None,
) -> Sheet:
    """The table under the first row that names all `required` columns, or that is `wanted`.

    A workbook gives every sheet that has such a row. `renamed` maps our name for a column to the
    file's. With a `grid` of cells, `path` only names it.
    """
    if grid is None:
        require_file(path, MAX_MB)
    ours = {column_key(theirs): name for name, theirs in (renamed or {}).items()}
    names = {name: f"file_{name}" for name in ours.values()} | ours
    closest: list[str] = []

    def table_in(grid: Iterable[Sequence[str]]) -> Sheet | None:
        nonlocal closest
        rows = enumerate(grid, start=1)
        for _, cells in islice(rows, _HEADER_WITHIN_ROWS):
            header = [names.get(key, key) for key in map(column_key, cells)]
            if wanted(header) if wanted else set(required) <= set(header):
                return _collect(path, header, rows, cells)
            closest = max(closest, header, key=lambda h: (len(set(h) & set(required)), len(h)))
        return None

    if grid is not None:
        found = table_in(grid)
    elif _is_workbook(path):
        worksheets = _worksheets(path)
        found = _joined(path, worksheets, [table_in(each.grid) for each in worksheets])
    else:
        found = next(filter(None, map(table_in, _text_grids(path, encoding))), None)
    if found and not found.rows:
        raise InputError(f"{path} has a header but no rows.")
    if found:
        return found
    if not any(closest):
        raise InputError(f"{path} is empty.")
    absent = ", ".join((renamed or {}).get(n, n) for n in required if n not in closest)
    listed = ", ".join(filter(None, closest))[:200]
    raise MissingColumns(f"{path} has no column named {absent}. Its columns are: {listed}.")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    # A file that another program holds, and that needs no change, is no problem.
    with whole_file(path, only_if_changed=True) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
        writer.writerows([_guard(cell) for cell in row] for row in chain([header], rows))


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


class _Worksheet(NamedTuple):
    title: str
    is_hidden: bool
    grid: list[list[str]]


def _is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or locked Excel file. Save it as xlsx or CSV.")
    return magic == b"PK\x03\x04"


def _joined(path: Path, worksheets: list[_Worksheet], tables: list[Sheet | None]) -> Sheet | None:
    """Hidden sheets count only if no other holds the table."""
    found = [(each, table) for each, table in zip(worksheets, tables, strict=True) if table]
    if not (found := [pair for pair in found if not pair[0].is_hidden] or found):
        return None
    taken = [each.title for each, _ in found]
    left_out = [
        each.title for each in worksheets if each.title not in taken and any(map(any, each.grid))
    ]
    note = f"{path.name}: hidden sheets, or those without the columns, are left out: "
    note += f"{', '.join(left_out)}."
    names = dict.fromkeys(name for _, table in found for name in table.columns)
    columns: dict[str, Sequence[str]] = {
        name: [
            cell for _, table in found for cell in table.columns.get(name, [""] * len(table.rows))
        ]
        for name in names
    }
    parts = [each.title for each, table in found for _ in table.rows] if len(found) > 1 else []
    return Sheet(
        path,
        columns,
        [row for _, table in found for row in table.rows],
        parts,
        (note,) * bool(left_out),
        found[0][1].titles,
    )


def _text_grids(path: Path, encoding: str | None) -> Iterator[Iterable[Sequence[str]]]:
    """The rows under each likely separator."""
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


def _count_rows(archive: zipfile.ZipFile) -> int:
    """From the XML as it is unpacked. Parsing a million rows would take minutes."""
    count = 0
    for name in (each for each in archive.namelist() if "worksheets/" in each):
        with archive.open(name) as part:
            tail = b""
            while count <= MAX_ROWS + 1 and (block := part.read(1 << 22)):
                count += sum(
                    (tail + block).count(end) - tail.count(end) for end in (b"</row>", b"</x:row>")
                )
                tail = block[-8:]
    return count


def _worksheets(path: Path) -> list[_Worksheet]:
    import openpyxl  # slow to import, and most tables are text

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_MB * 10**6:
                raise InputError(f"{path} unpacks to over the limit of {_MAX_UNPACKED_MB} MB.")
            if _count_rows(archive) > MAX_ROWS + 1:
                raise _too_long(path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            found = []
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs write a wrong size
                grid = [["" if v is None else str(v) for v in row] for row in sheet.values]
                found.append(_Worksheet(sheet.title, sheet.sheet_state != "visible", grid))
            return found
    except InputError:
        raise
    except Exception:  # openpyxl raises many kinds on a damaged or foreign archive
        raise InputError(f"{path} is not a readable xlsx workbook.") from None


def _collect(
    path: Path, header: list[str], rows: Iterator[tuple[int, Sequence[str]]], titles: Sequence[str]
) -> Sheet:
    """`titles` is the header as the file has it, which comes again where files were joined."""
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path} has two columns named {repeated[0]}.")
    width, theirs = len(header), list(map(column_key, titles))
    numbers, table = [], []
    for number, raw in rows:
        cells = [_clean(cell) for cell in raw]
        is_header_again = column_key(cells[0]) == theirs[0] if cells else False
        if not any(cells) or (is_header_again and list(map(column_key, cells)) == theirs):
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {number}: more cells than the header has columns. "
                "Put quotes around cells that hold the separator."
            )
        numbers.append(number)
        table.append(cells[:width] + [""] * (width - len(cells)))
    if len(table) > MAX_ROWS:
        raise _too_long(path)
    columns = zip(header, zip(*table, strict=True), strict=bool(table))
    spelt = dict(zip(header, map(_clean, titles), strict=True))
    return Sheet(path, {name: cells for name, cells in columns if name}, numbers, titles=spelt)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
