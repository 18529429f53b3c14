"""Slow work, kept off the acquisition thread."""

import logging
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from cbci_engine.errors import InputError, explain

T = TypeVar("T")


class Background:
    """Results come back on the thread that calls `deliver`, so the engine needs no locks."""

    def __init__(self) -> None:
        self._finished: SimpleQueue[tuple[Callable[[Any], None], Any]] = SimpleQueue()

    def run(
        self, work: Callable[[], T], then: Callable[[T], None], failed: Callable[[str], None]
    ) -> None:
        def attempt() -> None:
            try:
                self._finished.put((then, work()))
            except Exception as error:  # a failed job must not end the recording
                if not isinstance(error, InputError | OSError):
                    logging.getLogger(__name__).exception("A background job failed")
                self._finished.put((failed, explain(error)))

        threading.Thread(target=attempt, daemon=True).start()

    def deliver(self) -> None:
        while not self._finished.empty():
            callback, result = self._finished.get()
            callback(result)
