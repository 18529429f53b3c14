"""A long session's state, stored as it closes so that it opens without folding its whole log.

It only saves time. One that does not match its log, its own checksum or this version is ignored.
"""

import sqlite3
from array import array
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from cbci_engine import __version__
from cbci_engine.events import SESSION_FORMAT
from cbci_engine.folders import DRAFT_PREFIX, replace_file, write_whole
from cbci_engine.storage.session.log import LogContent, StoredEntries, checksum_of
from cbci_engine.storage.session.state import SessionState, StateSnapshot

SHORTEST_LOG_BYTES = 20_000_000  # a shorter log is folded in a second or two
_PATTERN = "checkpoint-*.sqlite"


class _Header(msgspec.Struct):
    version: str
    last_hash: bytes
    line_starts: bytes
    log_checksum: int
    state: StateSnapshot


def write_checkpoint(folder: Path, state: SessionState, log: LogContent) -> None:
    """A failure, such as a full disk, costs only time at the next opening."""
    if log.whole_length < SHORTEST_LOG_BYTES or state.ledger.format < SESSION_FORMAT:
        return
    header = _Header(
        version=__version__,
        last_hash=log.last_hash,
        line_starts=array("q", log.line_starts).tobytes(),
        log_checksum=log.checksum,
        state=state.snapshot(),
    )
    draft = folder / f"{DRAFT_PREFIX}checkpoint"
    with suppress(OSError, sqlite3.Error):
        try:
            write_whole(draft, b"")
            with closing(sqlite3.connect(draft)) as database, database:
                state.trials.archive.copy_to(database)
                database.execute("DROP TABLE IF EXISTS header")  # that of an earlier checkpoint
                database.execute("CREATE TABLE header (packed BLOB)")
                database.execute("INSERT INTO header VALUES (?)", [msgspec.msgpack.encode(header)])
            remove_checkpoints(folder)
            replace_file(draft, folder / _name_for(draft))
        finally:
            draft.unlink(missing_ok=True)


def read_checkpoint(log: Path) -> tuple[SessionState, LogContent] | None:
    """The state after the first part of the log, and that part."""
    for path in log.parent.glob(_PATTERN):
        with suppress(OSError, sqlite3.Error, msgspec.DecodeError):
            if path.name == _name_for(path):
                address = f"{path.resolve().as_uri()}?immutable=1"
                with closing(sqlite3.connect(address, uri=True)) as database:
                    return _restore(database, log)
    return None


def remove_checkpoints(folder: Path) -> None:
    for path in folder.glob(_PATTERN):
        path.unlink()


def _restore(database: sqlite3.Connection, log: Path) -> tuple[SessionState, LogContent] | None:
    (packed,) = database.execute("SELECT packed FROM header").fetchone()
    header = msgspec.msgpack.decode(packed, type=_Header)
    starts = array("q", header.line_starts)
    if header.version != __version__ or checksum_of(log, starts[-1]) != header.log_checksum:
        return None
    entries = StoredEntries(log, starts, len(starts) - 1)
    state = SessionState.restored(header.state, entries.at(header.state.happenings))
    state.trials.archive.copy_from(database)
    return state, LogContent([], header.last_hash, starts, False, None, header.log_checksum)


def _name_for(path: Path) -> str:
    return _PATTERN.replace("*", f"{checksum_of(path, path.stat().st_size):08x}")
