"""Runs a short piece of work off the window's thread."""

import threading
from collections.abc import Callable
from contextlib import suppress

from PyQt6.QtCore import QObject, pyqtSignal

from cbci_engine.errors import explain_failed_work


class Worker(QObject):
    """Only the latest request is worked on, and only its result is delivered."""

    done = pyqtSignal(object, arguments=["result"])
    failed = pyqtSignal(str, arguments=["reason"])
    _finished = pyqtSignal(int, object, str, arguments=["request", "result", "reason"])

    def __init__(self) -> None:
        super().__init__()
        self._latest = 0
        self._one_at_a_time = threading.Lock()
        self._finished.connect(self._deliver)

    def start(self, work: Callable[[], object]) -> None:
        self._latest += 1
        threading.Thread(target=self._run, args=(self._latest, work), daemon=True).start()

    def cancel(self) -> None:
        self._latest += 1

    def _run(self, request: int, work: Callable[[], object]) -> None:
        with self._one_at_a_time:
            if request != self._latest:
                return
            try:
                outcome = work(), ""
            except Exception as error:  # or else the page would wait for ever
                outcome = None, explain_failed_work(error)
            with suppress(RuntimeError):  # the window may have closed meanwhile
                self._finished.emit(request, *outcome)

    def _deliver(self, request: int, result: object, reason: str) -> None:
        if request == self._latest:
            self.failed.emit(reason) if reason else self.done.emit(result)
