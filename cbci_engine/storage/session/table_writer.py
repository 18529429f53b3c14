"""Keeps a running session's tables up to date, without holding up the engine."""

from concurrent.futures import Future
from pathlib import Path

from cbci_engine.errors import explain
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.storage.session.results import SessionTables, TablesHeld
from cbci_engine.storage.session.state import SessionState
from cbci_engine.threads import in_thread

_MOST_AT_ONCE = 1000  # items; more are written on another thread


class TableWriter:
    """The other thread gets a snapshot, and never reads the live state."""

    def __init__(self, folder: Path, state: SessionState) -> None:
        self._folder = folder
        self._state = state
        self.problem = ""
        self._is_due = False
        self._writing: Future[str] | None = None
        self.is_behind = False  # an item has changed since they were last written
        state.ledger.watchers.append(self._note_change)

    def write(self) -> None:
        """Changes that come during a long write share the next one."""
        self._is_due = True
        self.tick()

    def tick(self) -> None:
        if self._writing and self._writing.done():
            self.wait()
        if self._is_due and not self._writing and self._state.run is None:
            self._is_due = self.is_behind = False
            tables = SessionTables(self._state)
            if len(tables.items) <= _MOST_AT_ONCE:
                self.problem = self._write(tables)
            else:
                self._writing = in_thread(lambda: self._write(tables))

    def wait(self) -> None:
        if self._writing:
            self.problem = self._writing.result()
            self._writing = None

    def _note_change(self, old: ItemRecord | None, new: ItemRecord) -> None:
        self.is_behind = True

    def _write(self, tables: SessionTables) -> str:
        """Returns what went wrong, or ""."""
        try:
            tables.write(self._folder)
        except TablesHeld as held:
            return (
                f"{held.names} cannot be updated. Close any program that has it open, "
                "and it is written at once."
            )
        except OSError as error:
            return f"The result tables could not be written: {explain(error)}"
        return ""
