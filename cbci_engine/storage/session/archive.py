"""Keeps a session's older trials on disk, as a long day's would fill the memory."""

import sqlite3
import weakref
from array import array
from collections.abc import Container, Iterable
from contextlib import suppress
from itertools import islice
from threading import Lock

import msgspec

from cbci_engine.storage.session.records import TrialRecord

IN_MEMORY = 500
_AT_ONCE = 50  # one write for many is faster, and this many hold up no cue
_STORE = "REPLACE INTO trials VALUES (?, ?)"


class TrialArchive:
    """One thread adds and edits. Others may read."""

    def __init__(self) -> None:
        self.numbers = array("q")  # in order of starting
        self._held: dict[int, TrialRecord] = {}
        self._database: sqlite3.Connection | None = None
        self._lock = Lock()
        self._decoder = msgspec.msgpack.Decoder(TrialRecord)

    def add(self, record: TrialRecord, but_keep: Container[int]) -> None:
        if record.started.trial not in self._held:
            self.numbers.append(record.started.trial)
        self._held[record.started.trial] = record
        if len(self._held) > IN_MEMORY + _AT_ONCE:
            oldest = islice(self._held, len(self._held) - IN_MEMORY)
            self._store([trial for trial in oldest if trial not in but_keep])

    def read(self, trial: int) -> TrialRecord:
        if record := self._held.get(trial):
            return record
        if self._database and 0 < trial < 2**63:
            with self._lock:
                query = self._database.execute("SELECT packed FROM trials WHERE id = ?", (trial,))
                rows = query.fetchall()
            if rows:
                return self._decoder.decode(rows[0][0])
        raise KeyError(trial)

    def edit(self, trial: int) -> TrialRecord | None:
        """The record itself, and no copy."""
        if trial not in self._held:
            with suppress(KeyError):
                self._held[trial] = self.read(trial)
        return self._held.get(trial)

    def copy_to(self, other: sqlite3.Connection) -> None:
        """Every trial, into an empty database."""
        with self._lock:
            self._opened().backup(other)
        other.executemany(_STORE, self._rows_of(self._held))

    def copy_from(self, other: sqlite3.Connection) -> None:
        other.backup(self._opened())

    def _rows_of(self, trials: Iterable[int]) -> list[tuple[int, bytes]]:
        return [(trial, msgspec.msgpack.encode(self._held[trial])) for trial in trials]

    def _store(self, trials: list[int]) -> None:
        rows = self._rows_of(trials)
        with suppress(sqlite3.Error), self._lock:  # with a full disk they stay in memory
            with self._opened() as database:
                database.executemany(_STORE, rows)
            for trial in trials:
                del self._held[trial]

    def _opened(self) -> sqlite3.Connection:
        """With no name, SQLite makes a private file and deletes it, however the process ends."""
        if self._database is None:
            database = sqlite3.connect("", check_same_thread=False)
            weakref.finalize(self, database.close)
            database.execute("CREATE TABLE trials (id INTEGER PRIMARY KEY, packed BLOB)")
            self._database = database
        return self._database
