"""items.csv and votes.csv, whose leading columns outside scripts rely on."""

from collections.abc import Iterable
from pathlib import Path

from cbci_engine.folders import write_whole
from cbci_engine.storage.ledger import Ledger, TrialRecord
from cbci_engine.storage.sheets import write_csv

ITEM_COLUMNS = ("item", "decision", "probability", "prior_log_odds", "majority", "truth")
VOTE_COLUMNS = ("member", "item", "answer", "rt", "confidence", "weight")


def write_results(folder: Path, records: Iterable[TrialRecord], simulated: bool) -> None:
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
            )
        )
        for vote in decided.votes:
            missing = "; ".join(f"{signal}: {why}" for signal, why in sorted(vote.missing.items()))
            measured = (vote.member, item, vote.answer, vote.rt_s, vote.confidence, vote.weight)
            votes.append((*measured, vote.rating, "+".join(vote.used), missing, mark))
    more = ("trial", "second_look", "flagged", "override", "override_reason", "simulated")
    write_csv(folder / "items.csv", (*ITEM_COLUMNS, *more), items)
    more_votes = ("rating", "evidence", "missing", "simulated")
    write_csv(folder / "votes.csv", (*VOTE_COLUMNS, *more_votes), votes)


def write_session_tables(folder: Path, ledger: Ledger) -> None:
    write_results(folder, ledger.items.values(), ledger.simulated)
    mark = _yes_no(ledger.simulated)
    if ledger.simulated:
        note = b"This session is simulated. It is no evidence about people.\n"
        write_whole(folder / "SIMULATED.txt", note)
    header = ("member", "item", "answer", "rt", "truth", "rating", "simulated")
    for purpose, name in (("calibration", "calibration.csv"), ("check", "checks.csv")):
        rows = [
            (v.member, record.started.item, v.answer, v.rt_s, record.started.truth, v.rating, mark)
            for record in ledger.trials.values()
            if record.started.purpose == purpose
            for v in record.votes.values()
        ]
        if rows:
            write_csv(folder / name, header, rows)


def _second_look(record: TrialRecord) -> str:
    if record.started.purpose == "second look":
        return "done"
    return "due" if record.final and record.final.uncertain and not record.override else ""


def _yes_no(value: bool) -> str:
    return "yes" if value else "no"
