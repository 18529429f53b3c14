"""The input table of votes, and truth tables."""

from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cbci_engine.arrays import Bools, Floats, Ints
from cbci_engine.errors import InputError
from cbci_engine.events import Answer, answer_of, sign
from cbci_engine.profile import CLASSIFIER
from cbci_engine.storage.tables import hints
from cbci_engine.storage.tables.cells import MISSING, code_key, is_grouped, number, read_numbers
from cbci_engine.storage.tables.features import unusable_columns, why_not_by_name
from cbci_engine.storage.tables.layout import TableOptions, as_votes, is_header_of_votes
from cbci_engine.storage.tables.sheets import Sheet, column_key, read_sheet
from cbci_engine.tasks.names import match_rows
from cbci_engine.voting.member.machine import MIN_CLASSIFIER_ITEMS, classifier_votes
from cbci_engine.voting.votes import VIEW, VoteTable

MAX_FEATURES = 100
_REQUIRED: tuple[str, ...] = ("member", "item", "answer", "rt", "truth")
_YES, _NO = ("y", "true", "1"), ("n", "false", "0")
_LONGEST_MEDIAN_RT_S = 100.0


@dataclass(frozen=True)
class InputTable:
    votes: VoteTable  # the rows that have an answer
    truths: dict[str, Answer | None]  # every item, in the order of the file
    simulated: bool
    notes: tuple[str, ...] = ()  # what was left out or assumed
    unused: dict[str, str] = field(default_factory=dict)  # numeric column -> why it is no feature
    titles: Mapping[str, str] = field(default_factory=dict)  # column -> as the file spells it
    asked_for: Sequence[str] = ()  # columns that count, whether or not they earn it


def read_votes(path: Path, options: TableOptions | None = None) -> InputTable:
    options = options or TableOptions()
    return screened(read_unscreened(path, options), options)


def read_grid(name: str, grid: list[list[str]], options: TableOptions) -> InputTable:
    """A header and rows that are in memory already. Messages count those rows from 0."""
    sheet = read_sheet(Path(name), _REQUIRED, options.renamed, None, is_header_of_votes, grid)
    sheet = replace(sheet, rows=[row - 2 for row in sheet.rows])
    return screened(_votes_in(sheet, options), options)


def read_unscreened(path: Path, options: TableOptions) -> InputTable:
    """With every numeric column that its name does not rule out."""
    sheet = read_sheet(path, _REQUIRED, options.renamed, options.encoding, is_header_of_votes)
    return _votes_in(sheet, options)


def _votes_in(sheet: Sheet, options: TableOptions) -> InputTable:
    notes = list(sheet.notes)
    sheet = as_votes(sheet, options, notes)
    member, item = _names(sheet, "member"), _names(sheet, "item")
    answer = _signs(sheet, "answer", options)
    if "truth" in sheet.columns and "correct" not in options.columns:
        said, used = _signs(sheet, "truth", options), _REQUIRED
    else:
        said, used = answer * _signs(sheet, "correct", TableOptions()), (*_REQUIRED, "correct")
        notes.append(f"{sheet.path.name}: the truths follow from which answers were correct.")
    truths = _truths(sheet, item, said)
    truth = np.array([sign(truths[name]) for name in item])
    _refuse_stray_repeats(
        sheet, member, item, (said != 0) | ((answer == 0) & (truth != 0) & ("correct" in used))
    )
    features, unused = _features(sheet, (*used, "simulated"), options)
    rt_s = _response_times(sheet, answer, options.rt_unit)
    table = VoteTable(
        np.array(member), np.array(item), answer, truth, rt_s, features, np.full(len(item), None)
    )
    simulated = any(code_key(cell) in ("yes", *_YES) for cell in sheet.columns.get("simulated", ()))
    return InputTable(table[answer != 0], truths, simulated, tuple(notes), unused, sheet.titles)


def screened(table: InputTable, options: TableOptions) -> InputTable:
    unusable = unusable_columns(table.votes, [*map(column_key, options.use)])
    features = {
        name: values for name, values in table.votes.features.items() if name not in unusable
    }
    if len(features) > MAX_FEATURES:
        raise InputError(f"The table has more than the limit of {MAX_FEATURES} features.")
    votes, unused = replace(table.votes, features=features), table.unused | unusable
    return replace(table, votes=votes, unused=unused, asked_for=options.use)


def require_both_classes(votes: VoteTable) -> None:
    """Of those with a truth. One class alone mostly means that the labels were misread."""
    if len(np.unique(votes.truth)) == 1:
        raise InputError(
            f"Every truth is {answer_of(votes.truth[0])}, and both yes and no are needed. "
            "Check the labels, and --yes and --no."
        )


def read_truths(path: Path, options: TableOptions | None = None) -> dict[str, Answer]:
    options = options or TableOptions()
    sheet = read_sheet(path, ("item", "truth"), options.columns, options.encoding)
    truths = _truths(sheet, _names(sheet, "item", fold_case=False), _signs(sheet, "truth", options))
    return {item: truth for item, truth in truths.items() if truth}


def read_classifier(path: Path) -> tuple[dict[str, float], dict[str, Answer | None]]:
    """A machine classifier's probability of a target for each item, and any truths listed."""
    sheet = read_sheet(path, ("item", "probability"))
    items, values = _names(sheet, "item", fold_case=False), read_numbers(sheet, "probability")
    _refuse_repeats(sheet, ["the classifier"] * len(items), items)
    if len(outside := np.flatnonzero((values < 0) | (values > 1))):
        raise sheet.mistake(int(outside[0]), "probability is not between 0 and 1")
    probabilities = {i: float(p) for i, p in zip(items, values, strict=True) if np.isfinite(p)}
    if "truth" not in sheet.columns:
        return probabilities, {}
    return probabilities, _truths(sheet, items, _signs(sheet, "truth", TableOptions()))


def with_classifier(table: InputTable, path: Path) -> InputTable:
    matched = match_rows(list(table.truths), read_classifier(path)[0], str(path))
    if CLASSIFIER in table.votes.member:
        raise InputError(f"The table already has a member named {CLASSIFIER}.")
    machine = classifier_votes(matched.values, table.truths)
    if (known := int((machine.truth != 0).sum())) < MIN_CLASSIFIER_ITEMS:
        raise InputError(
            f"{path} covers {known} items of known truth; {MIN_CLASSIFIER_ITEMS} are needed."
        )
    notes = (*table.notes, *matched.remarks, *about_unscored(path, table.truths, matched.values))
    return replace(table, votes=VoteTable.joined([table.votes, machine]), notes=notes)


def about_unscored(path: Path, items: Collection[str], scored: Container[str]) -> list[str]:
    if not (lacking := [item for item in items if item not in scored]):
        return []
    return [
        f"{len(lacking)} items have no score in {path.name}, such as {lacking[0]}, "
        "so the classifier does not vote on them."
    ]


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
    """Given labels replace the usual ones. Only the words yes and no always keep their meaning."""
    meanings = dict.fromkeys(MISSING, 0) | {"yes": 1, "no": -1}
    meanings |= dict.fromkeys(_YES * (not options.yes), 1) | dict.fromkeys(
        _NO * (not options.no), -1
    )
    meanings |= dict.fromkeys(map(code_key, options.yes), 1) | dict.fromkeys(
        map(code_key, options.no), -1
    )
    cells = sheet.columns[column]
    by_cell = {cell: meanings.get(code_key(cell)) for cell in set(cells)}
    if None in (signs := [by_cell[cell] for cell in cells]):
        index = signs.index(None)
        cause = f"{column} is {cells[index][:40]!r}, which is neither yes nor no"
        advice = _if_no_trial(sheet, index) or _advice(sheet, column, options, meanings)
        raise sheet.mistake(index, f"{cause}. {advice}")
    return np.array(signs)


def _if_no_trial(sheet: Sheet, index: int) -> str:
    offer = hints.where_option(sheet.columns, index)
    return offer and f"The row may be no trial. Try: {offer}"


def _advice(sheet: Sheet, column: str, options: TableOptions, meanings: dict[str, int]) -> str:
    labels = hints.distinct_labels(sheet.columns[column])
    if column == "correct":
        return "It must be 1 or 0"
    if len(labels) > 6:
        return "Keep only the trials with --where COLUMN=VALUE, or name another --column"
    strangers = [label for label in labels if label not in meanings]
    has_both = {meanings.get(label) for label in labels} >= {1, -1}
    if has_both and (options.yes or set(labels[:2]).isdisjoint(strangers)):
        offers = " ".join(hints.option("--missing", label) for label in strangers)
        return f"Name it with --yes or --no, if it is either. Or it is no answer. Try: {offers}"
    given = {key: meanings[key] for key in map(code_key, (*options.yes, *options.no))}
    return f"Name the labels, and check which is which. Try: {hints.label_options(labels, given)}"


def _truths(sheet: Sheet, items: list[str], signs: Ints) -> dict[str, Answer | None]:
    truths: dict[str, Answer | None] = dict.fromkeys(items)
    first_row: dict[str, str] = {}
    for index, (item, said) in enumerate(zip(items, signs, strict=True)):
        if not said:
            continue
        if truths[item] not in (None, truth := answer_of(said)):
            cause = f"the truth of {item} is {truth} here, but {truths[item]} in"
            raise sheet.mistake(index, f"{cause} {first_row[item]}")
        truths[item] = truth
        first_row.setdefault(item, sheet.row_name(index))
    return truths


def _refuse_repeats(sheet: Sheet, members: list[str], items: list[str]) -> None:
    seen: dict[tuple[str, str], int] = {}
    for index, (member, item) in enumerate(zip(members, items, strict=True)):
        if (first := seen.setdefault((member, item), index)) != index:
            cause = f"{member} votes on {item} again, after {sheet.row_name(first)}"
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
            cause = f"{pair[0]} votes on {pair[1]} again, after {sheet.row_name(first)}"
            if not (labelled[index] and labelled[first]):
                advice = _if_no_trial(sheet, index) or "Only rows with a truth may repeat"
                raise sheet.mistake(index, f"{cause}. {advice}")
            repeats += 1
            copies += [(index, cause)] * (row in rows)
        rows.add(row)
    if 2 * len(copies) > repeats:
        raise sheet.mistake(copies[0][0], f"{copies[0][1]}, with the same answer and RT")


def _response_times(sheet: Sheet, answer: Ints, unit: str | None) -> Floats:
    rt = read_numbers(sheet, "rt")
    if len(negative := np.flatnonzero((rt < 0) & (answer != 0))):
        offer = hints.option("--missing", sheet.columns["rt"][negative[0]])
        raise sheet.mistake(
            int(negative[0]), f"rt is negative, and may mean that there is none. Try: {offer}"
        )
    known = rt[np.isfinite(rt) & (answer != 0)]
    if unit is None and len(known) and (median := np.median(known)) > _LONGEST_MEDIAN_RT_S:
        raise InputError(
            f"{sheet.path}: the median rt is {median:g}, which looks like milliseconds. "
            "If it is in seconds, say so. Try: --rt-unit ms"
        )
    if unit == "ms":
        for index, cell in enumerate(sheet.columns["rt"]):
            if rt[index] < 20 and (is_grouped(cell, ",") or is_grouped(cell, ".")):
                cause = f"rt is {cell!r} ms. Save it without thousands separators"
                raise sheet.mistake(index, cause)
    return rt / 1000 if unit == "ms" else rt


def _features(
    sheet: Sheet, taken: Sequence[str], options: TableOptions
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Further columns of numbers, and those that their names rule out. Text is passed over."""
    features, unused, asked_for = {}, {}, set(map(column_key, options.use))
    for name, cells in sheet.columns.items():
        if name in (*taken, *map(column_key, options.ignore)):
            continue
        filled = [cell for cell in cells if cell.casefold() not in MISSING]
        if name == VIEW:
            views = {view: n for n, view in enumerate(sorted({c.casefold() for c in filled}))}
            features[name] = np.array([views.get(cell.casefold(), np.nan) for cell in cells], float)
            continue
        sample = filled[:: max(1, len(filled) // 200)]
        is_numeric = sum(number(cell) is not None for cell in sample) > len(sample) / 2
        if not (filled and (is_numeric or name in ("rating", *asked_for))):
            continue
        if name not in asked_for and (why := why_not_by_name(name)):
            unused[name] = why
            continue
        try:
            features[name] = read_numbers(sheet, name)
        except InputError as error:
            raise InputError(f"{error} Or say {hints.option('--ignore', name)}") from None
    return dict(sorted(features.items())), unused
