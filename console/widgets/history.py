"""Decided trials as rows of a table."""

from cbci_engine.ledger.status import Status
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


def describe_trial(record: TrialRecord) -> list[Cell | str]:
    started, decided, override = record.started, record.decided, record.override
    assert decided
    settled = decided.final and decided.decision != "undecided"
    remarks = {
        "⚑ flagged": record.flagged,
        _about_verdict(record): override,
        started.purpose: started.purpose != "triage",
        "its file was replaced": record.status is Status.REPLACED,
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
        verdict_cell(override.decision if override else decided.decision),
        percent(decided.probability),
        verdict_cell(decided.majority),
        str(len(decided.votes)),
        started.truth or "",
        Cell(notes, theme().warning if decided.final else theme().muted),
    ]


def _about_verdict(record: TrialRecord) -> str:
    if not (record.override and record.decided):
        return ""
    is_same = record.override.decision == record.decided.decision
    what = "confirmed" if is_same else f"changed from {record.decided.decision}"
    return f"{what}: {record.override.reason}"


def describe_briefly(record: TrialRecord) -> list[Cell | str]:
    return [describe_trial(record)[column] for column in (1, 2, 3, 5, 7)]
