"""Checks that a session is whole, unaltered, and replays to the decisions it logged."""

import csv
import io
import math
import tempfile
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from cbci_engine.analysis.playback import Replayed, replay_bursts, replay_decisions
from cbci_engine.errors import InputError
from cbci_engine.events import BurstClosed, Entry
from cbci_engine.storage.session.folder import (
    LOG,
    claimed,
    file_hash,
    file_within,
    read_settled_log,
    trim_session,
)
from cbci_engine.storage.session.results import write_session_tables
from cbci_engine.storage.session.state import SessionState
from cbci_engine.storage.xdf import intact_length

_TOLERANCE = 1e-5  # epochs are float32, and processors round them differently


@dataclass
class Verification:
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    decisions_replayed: int = 0


def verify_session(folder: Path, repair: bool = False) -> Verification:
    with claimed(folder) if repair else nullcontext():
        return _verify(folder, repair)


def _verify(folder: Path, repair: bool) -> Verification:
    log = read_settled_log(folder)
    result, state = Verification(), SessionState(log.entries)
    if log.first_altered_line:
        result.problems.append(f"{LOG} was changed at line {log.first_altered_line}.")
        return result
    cut = [LOG] * log.cut_off + [
        path.name
        for path in sorted(folder.glob("*.xdf"))
        if intact_length(path) < max(path.stat().st_size, 1)
    ]
    stale = _stale_tables(folder, state)
    if repair:
        trim_session(folder)
        write_session_tables(folder, state)
        result.notes += [f"{name} was trimmed to its last whole record." for name in cut]
        result.notes += [f"{name} was made again from the log." for name in stale]
    else:
        result.problems += [f"{name} ends within a record; --repair trims it." for name in cut]
        result.problems += [
            f"{name} does not match the log; --repair remakes it." for name in stale
        ]
    result.problems += [f"{n} is missing." for n in state.recordings if not (folder / n).exists()]
    for name, expected in state.hashes.items():
        try:
            if file_hash(file_within(folder, name)) != expected:
                result.problems.append(f"{name} has changed since it was written.")
        except InputError:
            result.problems += [f"{name} is missing."] * (name not in state.recordings)
    for member in sorted(state.erased):
        result.notes.append(
            f"{member}'s signals were erased, so what rests on them is taken as logged."
        )
    if not state.closed:
        result.notes.append("The session was interrupted; `cbci run --resume` carries it on.")
    if state.simulated:
        result.notes.append("The session is simulated.")
    _replay(folder, log.entries, result)
    return result


def _stale_tables(folder: Path, state: SessionState) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        write_session_tables(Path(scratch), state)
        return [
            fresh.name
            for fresh in sorted(Path(scratch).glob("*.csv"))
            if not ((kept := folder / fresh.name).exists() and _agrees(kept, fresh))
        ]


def _agrees(kept: Path, fresh: Path) -> bool:
    """An earlier release wrote fewer columns, and those are the first ones."""
    if (content := kept.read_bytes()) == fresh.read_bytes():
        return True
    try:
        old, new = (
            list(csv.reader(io.StringIO(c.decode()))) for c in (content, fresh.read_bytes())
        )
    except (UnicodeDecodeError, csv.Error):
        return False
    width = len(old[0]) if old else 0
    return width > new[0].index("simulated") and old == [row[:width] for row in new]


def _replay(folder: Path, entries: list[Entry], result: Verification) -> None:
    try:
        for replayed in replay_decisions(folder, entries):
            if difference := _difference(replayed):
                result.problems.append(f"Trial {replayed.logged.trial} differs: {difference}.")
                return
            result.decisions_replayed += 1
        has_bursts = any(isinstance(entry.event, BurstClosed) for entry in entries)
        for closed, looks in replay_bursts(folder, entries) if has_bursts else ():
            for old, new in zip(closed.looks, looks, strict=True):
                if abs(old.probability - new.probability) > 100 * _TOLERANCE:
                    change = f"logged as {old.probability:.4f} and replays as {new.probability:.4f}"
                    result.problems.append(
                        f"Burst {closed.burst} differs: {old.item} was {change}."
                    )
                    return
                result.decisions_replayed += 1
    except InputError as error:
        if str(error) not in result.problems:
            result.problems.append(str(error))


def _difference(replayed: Replayed) -> str:
    logged, again = replayed.logged, replayed.recomputed
    if [(v.member, v.answer) for v in logged.votes] != [(v.member, v.answer) for v in again.votes]:
        return "its votes are not those that were cast"
    figures = [
        (f"{old.member}'s {name}", getattr(old, name), getattr(new, name))
        for old, new in zip(logged.votes, again.votes, strict=True)
        for name in ("confidence", "weight")
    ]
    figures.append(("the probability", logged.probability, again.probability))
    for name, old, new in figures:
        if not math.isclose(old, new, abs_tol=_TOLERANCE):
            return f"{name} was logged as {old:.5f} and replays as {new:.5f}"
    if logged.decision != again.decision:
        return f"it was logged as {logged.decision} and replays as {again.decision}"
    return ""
