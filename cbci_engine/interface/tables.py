"""Reading votes, calibrating, deciding and evaluating, as `cbci decide` and `evaluate` do."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from cbci_engine.analysis.decide import calibrate_table, decide_items, notes_on_decisions
from cbci_engine.analysis.evaluation.findings import Findings
from cbci_engine.analysis.evaluation.sources import read_sources
from cbci_engine.analysis.evaluation.table import evaluate_table
from cbci_engine.errors import InputError
from cbci_engine.interface.frames import records_frame, table_frame
from cbci_engine.profile import Profile
from cbci_engine.storage.profiles import table_profile
from cbci_engine.storage.session.results import result_tables
from cbci_engine.storage.tables.layout import TableOptions
from cbci_engine.storage.tables.votes import InputTable, read_grid, with_classifier
from cbci_engine.voting.calibration import CalibratedMember

File = str | PathLike[str]
Source: TypeAlias = InputTable | pd.DataFrame | File | Sequence[File]
_log = logging.getLogger("cbci_engine")


@dataclass(frozen=True)
class TeamCalibration:
    members: pd.DataFrame  # each one's held-out figures, and a verdict
    _profile: Profile = field(repr=False)
    _models: dict[str, CalibratedMember] = field(repr=False)


@dataclass(frozen=True)
class Decisions:
    items: pd.DataFrame
    votes: pd.DataFrame
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Evaluation:
    errors: pd.DataFrame  # by rule and team size
    comparisons: pd.DataFrame
    members: pd.DataFrame
    looks: pd.DataFrame  # error against effort, if `looks` was given
    findings: Findings = field(repr=False)  # all that `cbci evaluate --json` prints


def read_table(
    source: Source,
    *,
    yes: Any = (),
    no: Any = (),
    columns: Mapping[str, str] | None = None,
    missing: Any = (),
    where: Mapping[str, Any] | None = None,
    ignore: Any = (),
    use: Any = (),
    rt_unit: str | None = None,
    encoding: str | None = None,
    classifier: File | None = None,
) -> InputTable:
    """Votes from a DataFrame, a file, a session's folder, or a list of files and folders.

    The keywords are the options of `cbci decide`, and each takes one value or a list. `columns`
    maps cbci's name to yours, as in `{"member": "Subject"}`.
    """
    kept = {column: _texts(values) for column, values in (where or {}).items()}
    options = TableOptions(
        *(_texts(yes), _texts(no), columns or {}, _texts(ignore), rt_unit, encoding),
        *(_texts(missing), kept, _texts(use)),
    )
    if isinstance(source, InputTable):
        raise InputError("That table has been read already.")
    if isinstance(source, pd.DataFrame):
        table = read_grid("DataFrame", _grid(source), options)
    else:
        files = [source] if isinstance(source, str | PathLike) else source
        table = read_sources([Path(each).expanduser() for each in files], options)
    table = with_classifier(table, Path(classifier)) if classifier else table
    _warn(table.notes)
    return table


def calibrate(table: Source, profile: File | None = None, **settings: Any) -> TeamCalibration:
    """Trains on the items that have a truth, or else on how the members agree.

    `settings` are `features`, and the keys under a profile's [decision], such as `rule`,
    `target_share` and `miss_cost`. They go on top of `profile`, a name or a file.
    """
    table = _read(table)
    chosen = _profile_of(table, profile, settings)
    models = calibrate_table(table, chosen)
    members = records_frame(each.report for each in models.values()).set_index("member")
    return TeamCalibration(members, chosen, models)


def decide(
    table: Source, calibration: TeamCalibration | None = None, looks: float | None = None
) -> Decisions:
    """Decides the items that have no truth, after calibrating on the others.

    With a `calibration`, it decides every item, and uses none of the table's truths.
    """
    table = _read(table)
    items = [item for item, truth in table.truths.items() if calibration or truth is None]
    if not items:
        raise InputError("Every item has a truth, so there is nothing to decide.")
    trained = calibration or calibrate(table)
    if not table.simulated and any(each.simulated for each in trained._models.values()):
        raise InputError("A calibration on simulated votes cannot weigh real ones.")
    records = decide_items(table, items, trained._models, trained._profile, looks)
    notes = notes_on_decisions(table, records, [each.report for each in trained._models.values()])
    _warn(notes)
    tables = result_tables(records, table.simulated)
    decided = table_frame(tables["items.csv"])
    decided["truth"] = decided["item"].map(table.truths)
    return Decisions(decided, table_frame(tables["votes.csv"]), notes)


def evaluate(
    table: Source,
    profile: File | None = None,
    *,
    sizes: Sequence[int] = (),
    rules: Sequence[str] = (),
    folds: str = "item",
    seed: int = 0,
    features: Sequence[str] | None = None,
    looks: float | None = None,
) -> Evaluation:
    """Cross-validated error by rule and team size. `folds` is "item" or "chronological"."""
    table = _read(table)
    chosen = _profile_of(table, profile, {"features": features})
    findings = evaluate_table(table, chosen, _texts(rules), sizes, folds, seed, looks=looks)
    _warn(findings.notes[len(table.notes) :])
    parts = (findings.results, findings.comparisons, findings.members)
    errors, comparisons, members = map(records_frame, parts)
    return Evaluation(
        errors, comparisons, members.set_index("member"), records_frame(findings.looks), findings
    )


def _read(table: Source) -> InputTable:
    return table if isinstance(table, InputTable) else read_table(table)


def _profile_of(table: InputTable, profile: File | None, settings: dict[str, Any]) -> Profile:
    decision = {key: value for key, value in settings.items() if key != "features"}
    features = None if settings.get("features") is None else _texts(settings["features"])
    return table_profile(str(profile) if profile else None, features, decision, table.asked_for)


def _texts(values: Any) -> list[str]:
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return [str(each) for each in ([values] if is_one else values)]


def _grid(frame: pd.DataFrame) -> list[list[str]]:
    """A named index counts among the columns."""
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    cells = frame.astype(object).where(frame.notna(), "")
    return [list(map(str, row)) for row in (frame.columns, *cells.itertuples(index=False))]


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        _log.warning(note)
