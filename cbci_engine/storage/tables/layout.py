"""From another program's table to rows of member, item, answer and truth."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from cbci_engine.errors import InputError
from cbci_engine.storage.tables import hints
from cbci_engine.storage.tables.cells import MISSING, code_key
from cbci_engine.storage.tables.sheets import Sheet, column_key

FILE, ORDER, NONE = "@file", "@order", "@none"  # in place of a column's name
_STAND_INS = {"member": FILE, "item": ORDER, "rt": NONE}
_OURS = ("member", "item", "answer", "rt", "truth", "correct", "rating")


@dataclass(frozen=True)
class TableOptions:
    yes: Sequence[str] = ()
    no: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)  # our name -> the file's
    ignore: Sequence[str] = ()
    rt_unit: str | None = None  # "s" or "ms"
    encoding: str | None = None
    missing: Sequence[str] = ()  # codes for an empty cell
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # column -> the values to keep
    use: Sequence[str] = ()  # columns that are features, whatever they seem

    def __post_init__(self) -> None:
        if self.rt_unit not in (None, "s", "ms"):
            raise InputError(f"--rt-unit is {self.rt_unit}. Allowed: s or ms.")
        given = (self.yes, self.no, self.missing)
        labels = [key for each in given for key in set(map(code_key, each))]
        if both := [label for label in labels if labels.count(label) > 1]:
            raise InputError(
                f"The label {both[0]} cannot mean both yes and no, or also be missing."
            )
        for ours, theirs in self.columns.items():
            if ours not in _OURS or not theirs:
                raise InputError(
                    f"--column is {ours}={theirs}. "
                    f"Write NAME=YOURS; NAME is one of {', '.join(_OURS)}."
                )
            if theirs.startswith("@") and _STAND_INS.get(ours) != theirs:
                allowed = ", ".join(map("=".join, _STAND_INS.items()))
                raise InputError(f"--column is {ours}={theirs}. Allowed: {allowed}.")

    @property
    def renamed(self) -> dict[str, str]:
        return {k: v for k, v in self.columns.items() if v not in (FILE, ORDER, NONE)}


def is_header_of_votes(header: Sequence[str]) -> bool:
    found = dict.fromkeys(header, ())
    has = [
        name in found or hints.lookalike(name, found)
        for name in ("answer", "item", "rt", "truth", "correct")
    ]
    return bool(has[0]) and any(has[1:])


def as_votes(sheet: Sheet, options: TableOptions, notes: list[str]) -> Sheet:
    """Only the trials, with each of our columns. `notes` is told what was left out or assumed."""
    _refuse_misspelt(sheet, options)
    sheet = _with_gaps(_kept(sheet, options, notes), options.missing)
    _require_columns(sheet, options)
    if sheet.columns.keys().isdisjoint(("truth", "correct")):
        notes.append(f"{sheet.path.name} has no truths. If it does, say --column truth=YOURS.")
        sheet = replace(sheet, columns=sheet.columns | {"truth": [""] * len(sheet.rows)})
    sheet = _trials(sheet, notes)
    columns, name = dict(sheet.columns), sheet.path.name
    if "member" not in columns or options.columns.get("member") == FILE:
        is_book = len(set(sheet.parts)) > 1
        subject = re.match(r"sub-[A-Za-z0-9]+", name)
        columns["member"] = (
            sheet.parts
            if is_book
            else [subject[0] if subject else sheet.path.stem] * len(sheet.rows)
        )
        notes.append(
            f"{name}: each sheet is a member."
            if is_book
            else f"{name} is the member {columns['member'][0]}."
        )
    if options.columns.get("item") == ORDER:
        columns["item"] = _numbered(columns["member"])
    if "rt" not in columns or options.columns.get("rt") == NONE:
        columns["rt"] = [""] * len(sheet.rows)
        notes.append(f"{name} has no response times, so the votes are weighed without them.")
    return replace(sheet, columns=columns)


def _refuse_misspelt(sheet: Sheet, options: TableOptions) -> None:
    known = {*sheet.columns, *map(column_key, options.renamed.values())}
    absent = [
        ("--column", theirs)
        for ours, theirs in options.renamed.items()
        if ours not in sheet.columns
    ]
    for flag, names in (
        ("--ignore", options.ignore),
        ("--use", options.use),
        ("--where", options.where),
    ):
        absent += [
            (flag, name)
            for name in names
            if column_key(name) not in known and f"file_{column_key(name)}" not in known
        ]
    for flag, name in absent:
        raise InputError(
            f"{sheet.path} has no column named {name}, which {flag} gives. {_listed(sheet)}"
        )


def _listed(sheet: Sheet) -> str:
    return f"Its columns are: {', '.join(sheet.titles.get(n, n) for n in sheet.columns)[:400]}."


def _kept(sheet: Sheet, options: TableOptions, notes: list[str]) -> Sheet:
    ours = {column_key(theirs): name for name, theirs in options.renamed.items()}
    for name, values in options.where.items():
        cells, wanted = (
            sheet.columns[ours.get(key := column_key(name), key)],
            set(map(code_key, values)),
        )
        if absent := wanted - set(map(code_key, cells)):
            found = ", ".join(hints.distinct_labels(cells)[:8])
            raise InputError(f"{sheet.path}: {name} is never {absent.pop()}. It holds: {found}.")
        before, sheet = len(cells), sheet.where([code_key(cell) in wanted for cell in cells])
        notes.append(f"{sheet.path.name}: --where {name} keeps {len(sheet.rows)} of {before} rows.")
    return sheet


def _with_gaps(sheet: Sheet, codes: Sequence[str]) -> Sheet:
    if not (keys := set(map(code_key, codes))):
        return sheet
    # A person or an item may well be number 0, and 0 under `correct` is an error.
    columns = {
        name: cells
        if name in ("member", "item", "correct")
        else ["" if code_key(c) in keys else c for c in cells]
        for name, cells in sheet.columns.items()
    }
    return replace(sheet, columns=columns)


def _require_columns(sheet: Sheet, options: TableOptions) -> None:
    """A member, an RT or a truth is done without only if no column looks like one."""
    given = {*sheet.columns, *options.columns}
    given |= {"truth"} if "correct" in given else set()
    offers, absent, taken = [], [], list[str]()
    for name in (each for each in ("member", "item", "answer", "rt", "truth") if each not in given):
        ours = "correct" if name == "truth" and not hints.lookalike(name, sheet.columns) else name
        if theirs := hints.lookalike(ours, sheet.columns, taken):
            taken.append(theirs)
            offers.append(hints.option("--column", f"{ours}={sheet.titles.get(theirs, theirs)}"))
        elif name == "item":
            offers.append(hints.option("--column", f"item={ORDER}"))
        if theirs or name not in ("member", "rt", "truth"):
            absent.append(name)
    if not absent:
        return
    text = f"{sheet.path} has no column named {', '.join(absent)}. {_listed(sheet)}"
    if any(ORDER in offer for offer in offers):
        text += f" Items go by {ORDER} only if everyone saw the same ones in the same order."
    raise InputError(
        f"{text} Try: {' '.join(offers)}"
        if offers
        else f"{text} Name it, as in --column {absent[0]}=YOURS"
    )


def _trials(sheet: Sheet, notes: list[str]) -> Sheet:
    """A row with no item is an instruction or a break, unless it has an answer and a truth."""
    known = "truth" if "truth" in sheet.columns else "correct"
    is_filled = {
        name: [cell.casefold() not in MISSING for cell in sheet.columns[name]]
        for name in ("answer", known)
    }
    is_judged = [*map(all, zip(*is_filled.values(), strict=True))]
    if "item" in sheet.columns:
        is_trial = [
            (bool(item) and item != "n/a") or judged
            for item, judged in zip(sheet.columns["item"], is_judged, strict=True)
        ]
    else:
        is_trial = [*map(any, zip(*is_filled.values(), strict=True))]
    if not any(is_trial):
        raise InputError(f"{sheet.path} has no row that is a trial.")
    if skipped := is_trial.count(False):
        first = sheet.row_name(is_trial.index(False))
        notes.append(
            f"{sheet.path.name}: rows that are no trial are left out: {skipped}, such as {first}."
        )
    return sheet.where(is_trial) if skipped else sheet


def _numbered(members: Sequence[str]) -> list[str]:
    counts, numbers = Counter[str](), []
    for member in members:
        counts[member] += 1
        numbers.append(f"item {counts[member]:04}")
    if len(set(counts.values())) > 1:
        raise InputError(
            f"Items cannot go by {ORDER}: "
            f"the members have {min(counts.values())} to {max(counts.values())} trials."
        )
    return numbers
