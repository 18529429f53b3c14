"""items.csv and votes.csv, whose leading columns outside scripts rely on."""

import math
from collections.abc import Iterable
from pathlib import Path

from cbci_engine.errors import InputError
from cbci_engine.events import (
    Decided,
    Look,
    Place,
    TrialStarted,
    Verdict,
    WeightedVote,
    answer_of,
    sign,
)
from cbci_engine.folders import write_whole
from cbci_engine.storage.session.rsvp_state import RsvpState, likely_band, likely_side
from cbci_engine.storage.session.state import SessionState, TrialRecord
from cbci_engine.storage.tables.sheets import write_csv
from cbci_engine.tasks.names import tile_place

ITEM_COLUMNS = ("item", "decision", "probability", "prior_log_odds", "majority", "truth")
PLACE_COLUMNS = ("scene", "left", "top", "right", "bottom", "longitude", "latitude", "located_by")
VOTE_COLUMNS = ("member", "item", "answer", "rt", "confidence", "weight")


Table = tuple[tuple[str, ...], list[tuple[object, ...]]]  # its header and its rows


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
    items: list[tuple[object, ...]] = []
    votes: list[tuple[object, ...]] = []
    mark = _yes_no(simulated)
    for record in records:
        if (decided := record.final) is None:
            continue
        item, override = record.started.item, record.override
        items.append(
            (
                item,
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
            )
        )
        for vote in decided.votes:
            missing = "; ".join(f"{signal}: {why}" for signal, why in sorted(vote.missing.items()))
            measured = (vote.member, item, vote.answer, vote.rt_s, vote.confidence, vote.weight)
            basis = (vote.rating, "+".join(vote.used), missing)
            votes.append((*measured, *basis, mark, vote.pace))
    more = (
        "trial",
        "second_look",
        "flagged",
        "override",
        "override_reason",
        "simulated",
        "final",
        *PLACE_COLUMNS,
    )
    more_votes = ("rating", "evidence", "missing", "simulated", "pace")
    return {
        "items.csv": ((*ITEM_COLUMNS, *more), items),
        "votes.csv": ((*VOTE_COLUMNS, *more_votes), votes),
    }


def place_cells(place: Place | None) -> tuple[object, ...]:
    """Under `PLACE_COLUMNS`. The position is the item's centre."""
    if place is None:
        return (None,) * len(PLACE_COLUMNS)
    if not (corners := place.unwrapped_outline):
        return (place.scene, *place.box, None, None, None)
    longitude, latitude = (sum(axis) / len(axis) for axis in zip(*corners, strict=True))
    centre = (round((longitude + 180) % 360 - 180, 7), round(latitude, 7))
    return (place.scene, *place.box, *centre, "camera" if place.by_camera else "raster")


def result_records(state: SessionState) -> list[TrialRecord]:
    """One for each item: its latest vote, or else what rapid presentation made of it."""
    screening = state.screening
    unvoted = (look for look in screening.ranking() if look.item not in state.items)
    return [*state.items.values(), *(_as_record(look, screening) for look in unvoted)]


def write_session_tables(folder: Path, state: SessionState) -> None:
    """Writes all that it can. On Windows, a file that Excel has open cannot be replaced."""
    if state.simulated and not (marker := folder / "SIMULATED.txt").exists():
        write_whole(marker, b"This session is simulated. It is no evidence about people.\n")
    held = []
    for name, table in session_tables(state).items():
        try:
            write_csv(folder / name, *table)
        except PermissionError:
            held.append(name)
    if held:
        raise TablesHeld(folder, held)


def session_tables(state: SessionState) -> dict[str, Table]:
    tables = result_tables(result_records(state), state.simulated)
    if state.screening.looks:
        tables["ranking.csv"] = ranking_table(state)
    mark = _yes_no(state.simulated)
    header = ("member", "item", "answer", "rt", "truth", "rating", "simulated", "trial")
    for purpose, name in (
        ("calibration", "calibration.csv"),
        ("check", "checks.csv"),
        ("second answer", "second_answers.csv"),
    ):
        rows = [
            (
                v.member,
                record.started.item,
                v.answer,
                v.rt_s,
                record.started.truth,
                v.rating,
                mark,
                v.trial,
            )
            for record in state.trials.values()
            if record.started.purpose == purpose
            for v in record.votes.values()
            if not (purpose == "calibration" and state.calibration.is_discarded(v.member, v.trial))
        ]
        if rows:
            tables[name] = (header, list(rows))
    return tables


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
