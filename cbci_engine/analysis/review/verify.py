"""Checks that a session is whole, unaltered, and replays to the decisions it logged."""

import csv
import filecmp
import io
import math
import tempfile
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path

from cbci_engine.analysis.playback import Replayed, replay_bursts, replay_decisions
from cbci_engine.errors import InputError
from cbci_engine.events import SESSION_FORMAT, BurstClosed, Entry
from cbci_engine.storage.session.checkpoint import read_checkpoint, remove_checkpoints
from cbci_engine.storage.session.folder import (
    LOG,
    claimed,
    file_hash,
    file_within,
    read_settled_log,
    require_session,
    trim_session,
    write_summaries,
)
from cbci_engine.storage.session.log import LogContent, StoredEntries, read_log
from cbci_engine.storage.session.progress import PROGRESS, Progress, stored_progress
from cbci_engine.storage.session.results import write_session_tables
from cbci_engine.storage.session.state import SessionState
from cbci_engine.storage.xdf import intact_length

_TOLERANCE = 1e-5  # epochs are float32, and processors round them differently
# Format 2 kept an item settled after an Undo, and left overrides out of the ranking.
_CORRECTED_COLUMNS = ("settled", "review")


@dataclass
class Verification:
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    decisions_replayed: int = 0


def verify_session(folder: Path, repair: bool = False) -> Verification:
    with claimed(require_session(folder)) if repair else nullcontext():
        return _verify(folder, repair)


def _verify(folder: Path, repair: bool) -> Verification:
    result, state = Verification(), SessionState()
    log = read_settled_log(folder, state.apply)
    if log.first_altered_line:
        result.problems.append(
            f"{LOG} is damaged: it was changed at line {log.first_altered_line}."
        )
        return result
    cut = [LOG] * log.cut_off + [
        path.name
        for path in sorted(folder.glob("*.xdf"))
        if intact_length(path) < max(path.stat().st_size, 1)
    ]
    stale = _stale_tables(folder, state)
    stale += _stale_summaries(folder, state, log)
    if repair:
        trim_session(folder, log)
        remove_checkpoints(folder)
        write_summaries(folder, state, log)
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
    for member in sorted(state.team.erased):
        result.notes.append(
            f"{member}'s signals were erased, so what rests on them is taken as logged."
        )
    if not state.closed:
        result.notes.append("The session was interrupted; `cbci run --resume` carries it on.")
    if state.simulated:
        result.notes.append("The session is simulated.")
    if counts := state.ledger.counts.not_searched:
        result.notes.append(f"Not searched: {counts:,} of {state.ledger.counts.items:,} items.")
    _check_voters(state, result)
    _replay(folder, StoredEntries(folder / LOG, log.line_starts, len(log.line_starts) - 1), result)
    return result


def _check_voters(state: SessionState, result: Verification) -> None:
    """Format 2 let someone vote twice after an Undo, so there it is only pointed out."""
    for item in state.ledger.records():
        if twice := [name for name, count in Counter(item.voters).items() if count > 1]:
            is_old = item.showings[0] <= state.last_old_trial
            said = result.notes if is_old else result.problems
            said.append(f"{twice[0]} voted twice on {item.name}.")


def _stale_tables(folder: Path, state: SessionState) -> list[str]:
    agrees = _agrees_as_released if state.ledger.format < SESSION_FORMAT else _is_same
    with tempfile.TemporaryDirectory() as scratch:
        write_session_tables(Path(scratch), state)
        made = sorted(Path(scratch).glob("*.csv"))
        return [fresh.name for fresh in made if not agrees(folder / fresh.name, fresh)]


def _stale_summaries(folder: Path, state: SessionState, log: LogContent) -> list[str]:
    """Those that would be trusted in place of the log, and say something else."""
    stale = []
    stored = stored_progress(folder / LOG)
    if stored and stored.log_length == log.whole_length and stored != Progress.of(state, log):
        stale.append(PROGRESS)
    if checkpoint := read_checkpoint(folder / LOG):
        quick, known = checkpoint
        read_log(folder / LOG, quick.apply, after=known)
        if quick.snapshot() != state.snapshot():
            stale.append("The checkpoint")
    return stale


def _is_same(kept: Path, fresh: Path) -> bool:
    return kept.exists() and filecmp.cmp(kept, fresh, shallow=False)


def _agrees_as_released(kept: Path, fresh: Path) -> bool:
    """An earlier release wrote fewer columns, and those are the first ones."""
    try:
        old, new = _rows_of(kept), _rows_of(fresh)
    except (UnicodeDecodeError, csv.Error):
        return False
    if fresh.name == "calibration.csv" and len(new) == 1:
        return True  # it left the rows of a discarded calibration, or wrote no file
    width = len(old[0]) if old else 0
    if width <= new[0].index("simulated") or any(len(row) != width for row in old):
        return False
    compared = [at for at, name in enumerate(new[0][:width]) if name not in _CORRECTED_COLUMNS]
    pick = itemgetter(*compared)
    return list(map(pick, old)) == list(map(pick, new))


def _rows_of(path: Path) -> list[list[str]]:
    return list(csv.reader(io.StringIO(path.read_bytes().decode()))) if path.exists() else []


def _replay(folder: Path, entries: Sequence[Entry], result: Verification) -> None:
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
