"""Keeps a running session's tables up to date, without holding up the engine."""

from concurrent.futures import Future
from pathlib import Path
from threading import Lock

from cbci_engine.errors import explain
from cbci_engine.storage.session.results import TablesHeld, write_session_tables
from cbci_engine.storage.session.state import SessionState
from cbci_engine.threads import in_thread

_MOST_AT_ONCE = 1000  # items; more are written on another thread


class TableWriter:
    def __init__(self, folder: Path, state: SessionState) -> None:
        self._folder, self._state = folder, state
        self.problem = ""
        self._is_due, self._lock = False, Lock()
        self._writing: Future[None] | None = None

    def write(self) -> None:
        """Changes that come during a long write share the next one."""
        if len(self._state.items) <= _MOST_AT_ONCE:
            self._write()
        elif not self._is_due:
            self._is_due, self._writing = True, in_thread(self._write)

    def wait(self) -> None:
        if self._writing:
            self._writing.result()

    def _write(self) -> None:
        with self._lock:
            self._is_due = False
            try:
                write_session_tables(self._folder, self._state)
                self.problem = ""
            except TablesHeld as held:
                self.problem = (
                    f"{held.names} cannot be updated. Close any program that has it open, "
                    "and it is written at once."
                )
            except OSError as error:
                self.problem = f"The result tables could not be written: {explain(error)}"
