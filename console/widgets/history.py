"""Decided trials as rows of a table."""

from collections.abc import Callable, Sequence
from typing import Any

from cbci_engine.storage.session.records import TrialRecord
from console.widgets.decision import percent, verdict_cell
from console.widgets.table import Cell
from console.widgets.theme import theme

HISTORY_COLUMNS = {
    "Trial": 60,
    "Item": 250,
    "Decision": 96,
    "Probability of yes": 130,
    "Majority": 96,
    "Votes": 60,
    "Truth": 60,
    "Notes": 0,
}


BRIEF_COLUMNS = {"Item": 150, "Decision": 84, "Of yes": 62, "Votes": 54, "Notes": 0}


class NewestFirst(Sequence[TrialRecord]):
    """A growing list as it is now, reversed, without a copy. `record_of` looks its entries up."""

    def __init__(
        self, records: list[Any], record_of: Callable[[Any], TrialRecord] = lambda record: record
    ) -> None:
        self._records, self._count, self._record_of = records, len(records), record_of

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, place: Any) -> Any:
        if not 0 <= place < self._count:
            raise IndexError(place)
        return self._record_of(self._records[self._count - 1 - place])


def describe_trial(record: TrialRecord) -> list[Cell | str]:
    started, decided, override = record.started, record.decided, record.override
    assert decided
    settled = decided.final and decided.decision != "undecided"
    remarks = {
        "⚑ flagged": record.flagged,
        f"overridden to {override.decision}: {override.reason}" if override else "": override,
        started.purpose: started.purpose != "triage",
        "not settled": not record.is_settled,
        f"{len(record.abstained)} cannot judge": record.abstained,
        "uncertain": decided.final and decided.uncertain,
        "abandoned": record.abandoned,
        "provisional": not decided.final and not record.abandoned,
        "✕ wrong": settled and started.truth not in (None, decided.decision),
        "against every member" if decided.is_against_everyone else "against the majority": (
            settled and decided.majority not in ("undecided", decided.decision)
        ),
    }
    notes = "; ".join(text for text, applies in remarks.items() if applies)
    return [
        str(started.trial),
        started.item,
        verdict_cell(decided.decision),
        percent(decided.probability),
        verdict_cell(decided.majority),
        str(len(decided.votes)),
        started.truth or "",
        Cell(notes, theme().warning if decided.final else theme().muted),
    ]


def describe_briefly(record: TrialRecord) -> list[Cell | str]:
    return [describe_trial(record)[column] for column in (1, 2, 3, 5, 7)]
