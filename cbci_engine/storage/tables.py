"""The input table of votes, and truth tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cbci_engine.arrays import Bools, Floats, Ints
from cbci_engine.errors import InputError
from cbci_engine.events import Answer, answer_of, sign
from cbci_engine.models.machine import MIN_CLASSIFIER_ITEMS, classifier_votes
from cbci_engine.models.votes import VIEW, VoteTable
from cbci_engine.profile import CLASSIFIER
from cbci_engine.storage.sheets import Sheet, column_key, read_sheet
from cbci_engine.tasks.names import match_names

MAX_FEATURES = 100
_REQUIRED = ("member", "item", "answer", "rt", "truth")
# Columns that number the rows or that cbci wrote, which say nothing about an answer.
_NOT_FEATURES = re.compile(
    r"confidence|weight|trial|block|index|row|id|unnamed:.*|file_.*|machine_log_odds|sitting|pace"
)
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "–", "—"}
_YES, _NO = ("yes", "y", "true", "1", "1.0", "1,0"), ("no", "n", "false", "0", "0.0", "0,0")
_LONGEST_MEDIAN_RT_S = 100.0


@dataclass(frozen=True)
class TableOptions:
    yes: Sequence[str] = ()
    no: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)  # our name -> the file's
    ignore: Sequence[str] = ()
    rt_unit: str | None = None  # "s" or "ms"
    encoding: str | None = None


@dataclass(frozen=True)
class InputTable:
    votes: VoteTable  # the rows that have an answer
    truths: dict[str, Answer | None]  # every item, in the order of the file
    simulated: bool


def read_votes(path: Path, options: TableOptions | None = None) -> InputTable:
    options = options or TableOptions()
    sheet = read_sheet(path, _REQUIRED, options.columns, options.encoding)
    member, item = _names(sheet, "member"), _names(sheet, "item")
    answer, truths = _signs(sheet, "answer", options), _truths(sheet, item, options)
    truth = np.array([sign(truths[name]) for name in item])
    _refuse_stray_repeats(sheet, member, item, _signs(sheet, "truth", options) != 0)
    table = VoteTable(
        np.array(member),
        np.array(item),
        answer,
        truth,
        _response_times(sheet, answer, options.rt_unit),
        _features(sheet, truth, answer, options.ignore),
        np.full(len(item), None),
    )
    simulated = any(cell.casefold() in _YES for cell in sheet.columns.get("simulated", ()))
    return InputTable(table[answer != 0], truths, simulated)


def read_truths(path: Path, options: TableOptions | None = None) -> dict[str, Answer]:
    options = options or TableOptions()
    sheet = read_sheet(path, ("item", "truth"), options.columns, options.encoding)
    truths = _truths(sheet, _names(sheet, "item", fold_case=False), options)
    return {item: truth for item, truth in truths.items() if truth}


def read_classifier(path: Path) -> tuple[dict[str, float], dict[str, Answer | None]]:
    """A machine classifier's probability of a target for each item, and any truths listed."""
    sheet = read_sheet(path, ("item", "probability"))
    items, values = _names(sheet, "item", fold_case=False), read_numbers(sheet, "probability")
    _refuse_repeats(sheet, ["the classifier"] * len(items), items)
    if len(outside := np.flatnonzero((values < 0) | (values > 1))):
        raise sheet.mistake(int(outside[0]), "probability is not between 0 and 1")
    probabilities = {i: float(p) for i, p in zip(items, values, strict=True) if np.isfinite(p)}
    return probabilities, _truths(sheet, items, TableOptions()) if "truth" in sheet.columns else {}


def with_classifier(table: InputTable, path: Path) -> InputTable:
    probabilities = match_names(list(table.truths), read_classifier(path)[0], str(path))
    if CLASSIFIER in table.votes.member:
        raise InputError(f"The table already has a member named {CLASSIFIER}.")
    machine = classifier_votes(probabilities, table.truths)
    if (known := int((machine.truth != 0).sum())) < MIN_CLASSIFIER_ITEMS:
        raise InputError(
            f"{path} covers {known} items of known truth; {MIN_CLASSIFIER_ITEMS} are needed."
        )
    return replace(table, votes=VoteTable.joined([table.votes, machine]))


def read_numbers(sheet: Sheet, column: str) -> Floats:
    """Decimal points or commas; NaN where a cell is empty."""
    values = np.full(len(sheet.rows), np.nan)
    for index, cell in enumerate(sheet.columns[column]):
        if cell.casefold() in _MISSING:
            continue
        if (number := _number(cell)) is None:
            raise sheet.mistake(index, f"{column} is {cell[:40]!r}, which is not a number")
        values[index] = number
    cells = sheet.columns[column]
    comma = next((index for index, cell in enumerate(cells) if _grouped(cell, ",")), None)
    point = next((index for index, cell in enumerate(cells) if _grouped(cell, ".")), None)
    for suspect, other in ((comma, "."), (point, ",")):
        if suspect is not None and any(other in cell for cell in cells):
            cause = f"{column} is {cells[suspect]!r} in a column that uses both points and commas"
            raise sheet.mistake(suspect, f"{cause}. Save it without thousands separators")
    return values


def _number(cell: str) -> float | None:
    try:
        number = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return number if abs(number) < 1e100 and "_" not in cell else None


def _grouped(cell: str, mark: str) -> bool:
    """Whether `mark` in this cell could be a thousands separator, as in 1,234."""
    return mark in cell and bool(re.fullmatch(rf"-?[1-9]\d{{0,2}}\{mark}\d{{3}}", cell))


def _names(sheet: Sheet, column: str, fold_case: bool = True) -> list[str]:
    """Names that differ only in case or spacing are one name, spelt as it first was."""
    spelling: dict[str, str] = {}
    names = []
    for index, cell in enumerate(sheet.columns[column]):
        if not cell or len(cell) > 500:
            raise sheet.mistake(index, f"{column} is {'too long' if cell else 'empty'}")
        key = " ".join(cell.casefold().split()) if fold_case else cell
        names.append(spelling.setdefault(key, cell))
    return names


def _signs(sheet: Sheet, column: str, options: TableOptions) -> Ints:
    meanings = dict.fromkeys(_MISSING, 0) | dict.fromkeys(_YES, 1) | dict.fromkeys(_NO, -1)
    meanings |= {label.casefold(): 1 for label in options.yes}
    meanings |= {label.casefold(): -1 for label in options.no}
    cells = sheet.columns[column]
    signs = [meanings.get(cell.casefold()) for cell in cells]
    if None in signs:
        index = signs.index(None)
        cause = f"{column} is {cells[index][:40]!r}, which is neither yes nor no"
        raise sheet.mistake(index, f"{cause}. Name other labels with --yes and --no")
    return np.array(signs)


def _truths(sheet: Sheet, items: list[str], options: TableOptions) -> dict[str, Answer | None]:
    truths: dict[str, Answer | None] = dict.fromkeys(items)
    first_row: dict[str, int] = {}
    for index, (item, said) in enumerate(zip(items, _signs(sheet, "truth", options), strict=True)):
        if not said:
            continue
        if truths[item] not in (None, truth := answer_of(said)):
            cause = f"the truth of {item} is {truth} here, but {truths[item]} in row"
            raise sheet.mistake(index, f"{cause} {first_row[item]}")
        truths[item] = truth
        first_row.setdefault(item, sheet.rows[index])
    return truths


def _refuse_repeats(sheet: Sheet, members: list[str], items: list[str]) -> None:
    seen: dict[tuple[str, str], int] = {}
    for index, (member, item) in enumerate(zip(members, items, strict=True)):
        if (first := seen.setdefault((member, item), index)) != index:
            cause = f"{member} votes on {item} again, after row {sheet.rows[first]}"
            raise sheet.mistake(index, cause)


def _refuse_stray_repeats(
    sheet: Sheet, members: list[str], items: list[str], labelled: Bools
) -> None:
    """A calibration may show an image again. An item that is to be decided has one vote a member,
    and repeats that mostly have the very same answer and RT were pasted twice.
    """
    first_of: dict[tuple[str, str], int] = {}
    rows: set[tuple[str, ...]] = set()
    repeats, copies = 0, []
    for index, pair in enumerate(zip(members, items, strict=True)):
        row = (
            *pair,
            *(sheet.columns[c][index] for c in ("answer", "rt", "trial") if c in sheet.columns),
        )
        if (first := first_of.setdefault(pair, index)) != index:
            cause = f"{pair[0]} votes on {pair[1]} again, after row {sheet.rows[first]}"
            if not (labelled[index] and labelled[first]):
                raise sheet.mistake(index, f"{cause}. Only rows with a truth may repeat")
            repeats += 1
            copies += [(index, cause)] * (row in rows)
        rows.add(row)
    if 2 * len(copies) > repeats:
        raise sheet.mistake(copies[0][0], f"{copies[0][1]}, with the same answer and RT")


def _response_times(sheet: Sheet, answer: Ints, unit: str | None) -> Floats:
    rt = read_numbers(sheet, "rt")
    if len(negative := np.flatnonzero((rt < 0) & (answer != 0))):
        raise sheet.mistake(int(negative[0]), "rt is negative. Leave a missing one empty")
    known = rt[np.isfinite(rt)]
    if unit is None and len(known) and (median := np.median(known)) > _LONGEST_MEDIAN_RT_S:
        raise InputError(
            f"{sheet.path}: the median rt is {median:g}, which looks like milliseconds. "
            "Say --rt-unit ms, or --rt-unit s if it is right."
        )
    if unit == "ms":
        for index, cell in enumerate(sheet.columns["rt"]):
            if rt[index] < 20 and (_grouped(cell, ",") or _grouped(cell, ".")):
                cause = f"rt is {cell!r} ms. Save it without thousands separators"
                raise sheet.mistake(index, cause)
    return rt / 1000 if unit == "ms" else rt


def _features(sheet: Sheet, truth: Ints, answer: Ints, ignore: Sequence[str]) -> dict[str, Floats]:
    """Further columns that hold numbers. A column of text, such as notes, is passed over."""
    features = {}
    for name, cells in sheet.columns.items():
        if name in (*_REQUIRED, "simulated", *map(column_key, ignore)) or _NOT_FEATURES.fullmatch(
            name
        ):
            continue
        filled = [cell for cell in cells if cell.casefold() not in _MISSING]
        if name == VIEW:
            views = {
                view: number for number, view in enumerate(sorted({c.casefold() for c in filled}))
            }
            features[name] = np.array([views.get(cell.casefold(), np.nan) for cell in cells], float)
            continue
        sample = filled[:: max(1, len(filled) // 200)]
        numeric = sum(_number(cell) is not None for cell in sample) > len(sample) / 2
        if filled and (numeric or name == "rating"):
            features[name] = read_numbers(sheet, name)
            _refuse_giveaway(sheet, name, features[name], truth, answer)
    if len(features) > MAX_FEATURES:
        raise InputError(f"{sheet.path} has more than the limit of {MAX_FEATURES} features.")
    return dict(sorted(features.items()))


def _refuse_giveaway(sheet: Sheet, name: str, values: Floats, truth: Ints, answer: Ints) -> None:
    """A `correct` column is common in lab tables, and would make any model look perfect."""
    rows = np.isfinite(values) & (truth != 0) & (answer != 0)
    for outcome in ((answer == truth)[rows], (truth > 0)[rows]):
        sides = [values[rows][outcome], values[rows][~outcome]]
        constant = all(len(side) >= 10 and np.ptp(side) == 0 for side in sides)
        if constant and sides[0][0] != sides[1][0]:
            raise InputError(
                f"{sheet.path}: the column {name} gives the truth away. Say --ignore {name}."
            )
