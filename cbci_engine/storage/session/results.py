"""A session's tables, whose leading columns outside scripts rely on."""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from functools import partial
from pathlib import Path

from cbci_engine.errors import InputError
from cbci_engine.events import (
    Decided,
    Purpose,
    WeightedVote,
)
from cbci_engine.folders import write_whole
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.ledger.status import NOT_SEARCHED, status_of, why_not_searched
from cbci_engine.storage.session.place_cells import (
    MARK_COLUMNS,
    PLACE_COLUMNS,
    mark_cells,
    place_cells,
)
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.rsvp_state import likely_band, likely_side
from cbci_engine.storage.session.state import SessionState
from cbci_engine.storage.tables.sheets import write_csv
from cbci_engine.tasks.names import tile_place

ITEM_COLUMNS = ("item", "decision", "probability", "prior_log_odds", "majority", "truth")
VOTE_COLUMNS = ("member", "item", "answer", "rt", "confidence", "weight")
NOT_SEARCHED_TABLE, REPLACED_TABLE = "not_searched.csv", "replaced.csv"
_ITEM_HEADER = (
    *ITEM_COLUMNS,
    *("trial", "second_look", "flagged", "override", "override_reason", "simulated", "final"),
    *PLACE_COLUMNS,
    *("looks", "settled", "unchecked", "cannot_judge"),
    *(f"mark_{name}" for name in MARK_COLUMNS),
    "status",
)
_VOTE_HEADER = (
    *VOTE_COLUMNS,
    "rating",
    "evidence",
    "missing",
    "simulated",
    "pace",
    "inspected",
    "corrected",
)
_LABELLED_HEADER = ("member", "item", "answer", "rt", "truth", "rating", "simulated", "trial")
_LABELLED_TABLES: dict[Purpose, str] = {
    "calibration": "calibration.csv",
    "check": "checks.csv",
    "second answer": "second_answers.csv",
}

Row = tuple[object, ...]
Table = tuple[tuple[str, ...], list[Row]]  # its header and its rows
StreamedTable = tuple[tuple[str, ...], Iterable[Row]]


class TablesHeld(InputError):
    def __init__(self, folder: Path, names: list[str]) -> None:
        self.names = " and ".join(names)
        super().__init__(
            f"{self.names} in {folder} could not be replaced, and may be open in another program. "
            f'The log is up to date. Close it, and run: cbci verify --repair "{folder}"'
        )


def write_results(folder: Path, records: Iterable[TrialRecord], simulated: bool) -> None:
    for name, table in result_tables(records, simulated).items():
        write_csv(folder / name, *table)


def result_tables(records: Iterable[TrialRecord], simulated: bool) -> dict[str, Table]:
    listed = list(records)
    has_marks = any(vote.mark for each in listed if each.final for vote in each.final.votes)
    tables = streamed_results(lambda: listed, simulated, has_marks)
    return {name: (header, list(rows)) for name, (header, rows) in tables.items()}


def streamed_results(
    records: Callable[[], Iterable[TrialRecord]], simulated: bool, has_marks: bool
) -> dict[str, StreamedTable]:
    mark = _yes_no(simulated)
    items = (_item_row(each, each.final, mark) for each in records() if each.final)
    votes = (
        _vote_row(each.started.item, vote, mark)
        for each in records()
        for vote in (each.final.votes if each.final else ())
    )
    tables: dict[str, StreamedTable] = {
        "items.csv": (_ITEM_HEADER, items),
        "votes.csv": (_VOTE_HEADER, votes),
    }
    if has_marks:
        marks = (
            (each.started.item, *cells, each.final_answer, mark)
            for each in records()
            for cells in mark_cells(each)
        )
        tables["marks.csv"] = (("item", *MARK_COLUMNS, "final", "simulated"), marks)
    return tables


def _item_row(record: TrialRecord, decided: Decided, mark: str) -> Row:
    override = record.override
    return (
        record.started.item,
        decided.decision,
        decided.probability,
        decided.prior_log_odds,
        decided.majority,
        record.started.truth,
        decided.trial,
        _second_look(record),
        _yes_no(record.flagged),
        override and override.decision,
        override and override.reason,
        mark,
        record.final_answer,
        *place_cells(record.started.place),
        sum(not vote.is_machine for vote in decided.votes),
        _yes_no(record.is_settled and bool(decided.votes or override or record.abstained)),
        _yes_no(decided.unchecked),
        len(record.abstained),
        *next(mark_cells(record), (None,) * len(MARK_COLUMNS)),
        record.status and record.status.value,
    )


def _vote_row(item: str, vote: WeightedVote, mark: str) -> Row:
    missing = "; ".join(f"{signal}: {why}" for signal, why in sorted(vote.missing.items()))
    measured = (vote.member, item, vote.answer, vote.rt_s, vote.confidence, vote.weight)
    how = map(_yes_no, (vote.inspected, vote.corrected))
    return (*measured, vote.rating, "+".join(vote.used), missing, mark, vote.pace, *how)


def result_records(state: SessionState) -> list[TrialRecord]:
    """One for each item: its latest vote, or else what rapid presentation made of it."""
    return [state.trials.result_of(item) for item in state.results()]


def not_searched_table(items: Iterable[ItemRecord], simulated: bool) -> StreamedTable:
    rows = (
        (
            item.name,
            status_of(item).value,
            why_not_searched(item),
            *place_cells(item.place),
            _yes_no(simulated),
        )
        for item in items
        if status_of(item) in NOT_SEARCHED
    )
    return ("item", "status", "reason", *PLACE_COLUMNS, "simulated"), rows


class SessionTables:
    """A session's tables as they stand. If no trial is under way, any thread may then read them."""

    def __init__(self, state: SessionState) -> None:
        self.simulated = state.simulated
        self.items = state.ledger.records()
        self._results = state.results()
        self._replaced = state.ledger.replaced_results()
        self._trials = state.trials
        self._has_marks = state.trials.has_marks
        self._labelled = {each: state.trials.numbers_for(each) for each in _LABELLED_TABLES}
        self._calibration = deepcopy(state.calibration)
        self._ranking = [state.ledger[look.item] for look in state.screening.ranking()]
        self._is_listed = state.ledger.is_listed
        self._had_replacements = state.ledger.had_replacements

    def streamed(self) -> dict[str, StreamedTable]:
        """Each row is made as it is read, since a long session's would not fit in memory."""
        results = partial(map, self._trials.result_of, self._results)
        tables = streamed_results(results, self.simulated, self._has_marks)
        if self._is_listed:
            tables[NOT_SEARCHED_TABLE] = not_searched_table(self.items, self.simulated)
        if self._had_replacements:
            replaced = partial(map, self._trials.result_of, self._replaced)
            tables[REPLACED_TABLE] = streamed_results(replaced, self.simulated, False)["items.csv"]
        if self._ranking:
            tables["ranking.csv"] = _ranking_table(self._ranking, self.simulated)
        for purpose, name in _LABELLED_TABLES.items():
            if any(self._trials.as_logged(number).votes for number in self._labelled[purpose]):
                tables[name] = (_LABELLED_HEADER, self._labelled_rows(purpose))
        return tables

    def write(self, folder: Path) -> None:
        """Writes all that it can. On Windows, a file that Excel has open cannot be replaced."""
        if self.simulated and not (marker := folder / "SIMULATED.txt").exists():
            write_whole(marker, b"This session is simulated. It is no evidence about people.\n")
        held = []
        for name, table in self.streamed().items():
            try:
                write_csv(folder / name, *table)
            except PermissionError:
                held.append(name)
        if held:
            raise TablesHeld(folder, held)

    def _labelled_rows(self, purpose: Purpose) -> Iterator[Row]:
        mark = _yes_no(self.simulated)
        for record in map(self._trials.as_logged, self._labelled[purpose]):
            item, truth = record.started.item, record.started.truth
            for vote in record.votes.values():
                is_discarded = self._calibration.is_discarded(vote.member, vote.trial)
                if not (purpose == "calibration" and is_discarded):
                    rt_s = vote.rt_s if vote.is_timed else None
                    yield vote.member, item, vote.answer, rt_s, truth, vote.rating, mark, vote.trial


def write_session_tables(folder: Path, state: SessionState) -> None:
    SessionTables(state).write(folder)


def session_tables(state: SessionState) -> dict[str, Table]:
    streamed = SessionTables(state).streamed()
    return {name: (header, list(rows)) for name, (header, rows) in streamed.items()}


def write_ranking(path: Path, state: SessionState) -> None:
    ranking = [state.ledger[look.item] for look in state.screening.ranking()]
    write_csv(path, *_ranking_table(ranking, state.simulated))


def _ranking_table(ranking: Iterable[ItemRecord], simulated: bool) -> Table:
    rows: list[Row] = []
    for rank, item in enumerate(ranking, start=1):
        look = item.flash
        assert look
        found = (look.probability, look.looks, likely_side(look), look.x, likely_band(look))
        known = (item.verdict and item.verdict.decision, item.truth)
        rows.append((rank, item.name, *found, *tile_place(item.name), *known, _yes_no(simulated)))
    header = ("rank", "item", "probability", "looks", "side", "x", "band", "tile_left", "tile_top")
    return (*header, "review", "truth", "simulated"), rows


def _second_look(record: TrialRecord) -> str:
    if record.started.purpose == "second look":
        return "done"
    return "due" if record.final and record.final.uncertain and not record.override else ""


def _yes_no(value: bool) -> str:
    return "yes" if value else "no"
