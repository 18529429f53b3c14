"""items.csv and votes.csv, whose leading columns outside scripts rely on."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from cbci_engine.errors import InputError
from cbci_engine.events import (
    Decided,
    Look,
    Place,
    Purpose,
    TrialStarted,
    Verdict,
    WeightedVote,
    answer_of,
    sign,
)
from cbci_engine.folders import write_whole
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.rsvp_state import RsvpState, likely_band, likely_side
from cbci_engine.storage.session.state import SessionState
from cbci_engine.storage.tables.sheets import write_csv
from cbci_engine.tasks.names import tile_place
from cbci_engine.voting.team.marks import merge_marks

ITEM_COLUMNS = ("item", "decision", "probability", "prior_log_odds", "majority", "truth")
PLACE_COLUMNS = ("scene", "left", "top", "right", "bottom", "longitude", "latitude", "located_by")
VOTE_COLUMNS = ("member", "item", "answer", "rt", "confidence", "weight")
_MARK_COLUMNS = ("x", "y", "longitude", "latitude", "clicks")
_ITEM_HEADER = (
    *ITEM_COLUMNS,
    *("trial", "second_look", "flagged", "override", "override_reason", "simulated", "final"),
    *PLACE_COLUMNS,
    *("looks", "settled", "unchecked", "cannot_judge"),
    *(f"mark_{name}" for name in _MARK_COLUMNS),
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
    tables = _streamed_results(lambda: listed, simulated, has_marks)
    return {name: (header, list(rows)) for name, (header, rows) in tables.items()}


def _streamed_results(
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
            for cells in _mark_cells(each)
        )
        tables["marks.csv"] = (("item", *_MARK_COLUMNS, "final", "simulated"), marks)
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
        *next(_mark_cells(record), (None,) * len(_MARK_COLUMNS)),
    )


def _vote_row(item: str, vote: WeightedVote, mark: str) -> Row:
    missing = "; ".join(f"{signal}: {why}" for signal, why in sorted(vote.missing.items()))
    measured = (vote.member, item, vote.answer, vote.rt_s, vote.confidence, vote.weight)
    how = map(_yes_no, (vote.inspected, vote.corrected))
    return (*measured, vote.rating, "+".join(vote.used), missing, mark, vote.pace, *how)


def _mark_cells(record: TrialRecord) -> Iterator[Row]:
    """In the scene's pixels, or for an item with no place as shares of its sides."""
    place = record.started.place
    for x, y, clicks, _ in merge_marks(record.final.votes if record.final else ()):
        if place is None:
            yield round(x, 4), round(y, 4), None, None, clicks
            continue
        left, top, right, bottom = place.box
        pixel = (round(left + x * (right - left), 1), round(top + y * (bottom - top), 1))
        is_located = place.outline and not place.by_camera
        yield *pixel, *(_on_the_map(place, x, y) if is_located else (None, None)), clicks


def _on_the_map(place: Place, x: float, y: float) -> tuple[float, float]:
    """Between the outline's corners, which run anticlockwise from the item's top left."""
    shares = ((1 - x) * (1 - y), (1 - x) * y, x * y, x * (1 - y))
    longitude, latitude = np.dot(shares, place.unwrapped_outline).tolist()
    return round((longitude + 180) % 360 - 180, 7), round(latitude, 7)


def place_cells(place: Place | None) -> tuple[object, ...]:
    """Under `PLACE_COLUMNS`. The position is the item's centre."""
    if place is None:
        return (None,) * len(PLACE_COLUMNS)
    if not place.outline:
        return (place.scene, *place.box, None, None, None)
    centre = _on_the_map(place, 0.5, 0.5)
    return (place.scene, *place.box, *centre, "camera" if place.by_camera else "raster")


def result_records(state: SessionState) -> list[TrialRecord]:
    """One for each item: its latest vote, or else what rapid presentation made of it."""
    return list(_each_result(state, list(state.items)))


def result_record(state: SessionState, item: str) -> TrialRecord | None:
    if item in state.items:
        return state.items[item]
    look = state.screening.looks.get(item)
    return _as_record(look, state.screening) if look else None


def _each_result(state: SessionState, voted: list[str]) -> Iterator[TrialRecord]:
    screening = state.screening
    yield from map(state.items.__getitem__, voted)
    yield from (_as_record(k, screening) for k in screening.ranking() if k.item not in state.items)


def write_session_tables(folder: Path, state: SessionState) -> None:
    """Writes all that it can. On Windows, a file that Excel has open cannot be replaced."""
    if state.simulated and not (marker := folder / "SIMULATED.txt").exists():
        write_whole(marker, b"This session is simulated. It is no evidence about people.\n")
    held = []
    for name, table in _streamed_tables(state).items():
        try:
            write_csv(folder / name, *table)
        except PermissionError:
            held.append(name)
    if held:
        raise TablesHeld(folder, held)


def session_tables(state: SessionState) -> dict[str, Table]:
    return {name: (header, list(rows)) for name, (header, rows) in _streamed_tables(state).items()}


def _streamed_tables(state: SessionState) -> dict[str, StreamedTable]:
    """Each row is made as it is read, since a long session's would not fit in memory."""
    records = partial(_each_result, state, list(state.items))
    tables = _streamed_results(records, state.simulated, state.has_marks)
    if state.screening.looks:
        tables["ranking.csv"] = ranking_table(state)
    for purpose, name in _LABELLED_TABLES.items():
        if next(_labelled_rows(state, purpose), None):
            tables[name] = (_LABELLED_HEADER, _labelled_rows(state, purpose))
    return tables


def _labelled_rows(state: SessionState, purpose: Purpose) -> Iterator[Row]:
    mark = _yes_no(state.simulated)
    for record in state.trials_for(purpose):
        item, truth = record.started.item, record.started.truth
        for v in list(record.votes.values()):
            if not (purpose == "calibration" and state.calibration.is_discarded(v.member, v.trial)):
                rt_s = v.rt_s if v.is_timed else None
                yield v.member, item, v.answer, rt_s, truth, v.rating, mark, v.trial


def write_ranking(path: Path, state: SessionState) -> None:
    write_csv(path, *ranking_table(state))


def ranking_table(state: SessionState) -> Table:
    screening, rows = state.screening, list[tuple[object, ...]]()
    for rank, look in enumerate(screening.ranking(), start=1):
        found = (look.probability, look.looks, likely_side(look), look.x, likely_band(look))
        known = (screening.verdict(look.item), screening.truths.get(look.item))
        rows.append(
            (rank, look.item, *found, *tile_place(look.item), *known, _yes_no(state.simulated))
        )
    header = ("rank", "item", "probability", "looks", "side", "x", "band", "tile_left", "tile_top")
    return (*header, "review", "truth", "simulated"), rows


def _as_record(look: Look, screening: RsvpState) -> TrialRecord:
    """A screened image in the tables' terms: each member's share of the evidence is their vote."""
    votes = tuple(
        WeightedVote(
            member, answer_of(share), None, 1 / (1 + math.exp(-abs(share))), abs(share), ("eeg",)
        )
        for member, share in look.evidence.items()
    )
    lead, burst = sum(sign(vote.answer) for vote in votes), screening.last_burst[look.item]
    majority: Verdict = answer_of(lead) if lead else "undecided"
    decided = Decided(
        *(burst, True, look.decision, look.probability, look.prior_log_odds, majority, votes),
        threshold=look.threshold,
    )
    record = TrialRecord(
        TrialStarted(
            burst,
            look.item,
            "triage",
            screening.truths.get(look.item),
            place=screening.places.get(look.item),
        ),
        "",
        decided=decided,
    )
    record.override = screening.review_as_override(look.item)
    return record


def _second_look(record: TrialRecord) -> str:
    if record.started.purpose == "second look":
        return "done"
    return "due" if record.final and record.final.uncertain and not record.override else ""


def _yes_no(value: bool) -> str:
    return "yes" if value else "no"
