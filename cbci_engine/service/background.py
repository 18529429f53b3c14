"""Slow work, kept off the acquisition thread."""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from cbci_engine.errors import explain_failed_work

T = TypeVar("T")


class Background:
    """Results come back on the thread that calls `deliver`, so the engine needs no locks."""

    def __init__(self) -> None:
        self._finished: SimpleQueue[tuple[Callable[[Any], None], Any]] = SimpleQueue()
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._threads = self._undelivered = 0

    def run(
        self, work: Callable[[], T], then: Callable[[T], None], failed: Callable[[str], None]
    ) -> None:
        def attempt() -> None:
            try:
                self._finished.put((then, work()))
            except Exception as error:  # a failed job must not end the recording
                self._finished.put((failed, explain_failed_work(error)))

        self._jobs.put(attempt)
        self._undelivered += 1
        # Threads are kept, as each new one would hoard memory of its own. They are daemons, which
        # a pool's are not, so that a training never holds up the end of a session.
        if self._undelivered > self._threads:
            self._threads += 1
            threading.Thread(target=self._work, daemon=True).start()

    def deliver(self) -> None:
        while not self._finished.empty():
            callback, result = self._finished.get()
            self._undelivered -= 1
            callback(result)

    def _work(self) -> None:
        while True:
            self._jobs.get()()
