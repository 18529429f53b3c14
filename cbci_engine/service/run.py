"""What every run has in common, whoever paces it."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sized
from typing import Protocol

from cbci_engine import events
from cbci_engine.events import RunKind
from cbci_engine.messages import Marker, RunStatus, Screen
from cbci_engine.storage.session import Session


class InFlight(Protocol):
    """The trials or bursts that have started and are not yet closed."""

    @property
    def open(self) -> Sized: ...

    def abandon_unanswered(self) -> None: ...


class Run(ABC):
    def __init__(self, kind: RunKind, total: int, session: Session, in_flight: InFlight) -> None:
        self.kind, self.total, self.done = kind, total, 0
        self.session, self._in_flight = session, in_flight
        self.paused_for = ""
        self.aborted = False

    def pause(self, reason: str) -> None:
        """The trial under way runs to its end."""
        if not self.paused_for:
            self.paused_for = reason
            self.session.log(events.RunPaused(reason))

    def resume(self) -> None:
        if self.paused_for:
            self.paused_for = ""
            self.session.log(events.RunResumed())

    def abort(self) -> None:
        self.aborted = True
        self._in_flight.abandon_unanswered()

    @property
    def finished(self) -> bool:
        return (self.aborted or self.exhausted) and not self._in_flight.open

    def status(self) -> RunStatus:
        if self.paused_for:
            return RunStatus(self.kind, "paused", self.paused_for, self.done, self.total)
        waiting, text = self.activity()
        return RunStatus(
            self.kind, "waiting" if waiting else "running", text, self.done, self.total
        )

    @staticmethod
    def fresh_token() -> int:
        """Names a notice, so that being ready for one never counts for the next."""
        return secrets.randbits(48)

    def screen(self, member: str) -> Screen:
        return Screen("Paused", "Relax for a moment.") if self.paused_for else Screen()

    def alarms(self) -> Iterator[events.AlarmRaised]:
        return iter(())

    def hear(self, marker: Marker) -> None:  # noqa: B027
        """Most runs have no use for markers."""

    @abstractmethod
    def tick(self, now: float) -> None: ...

    @property
    @abstractmethod
    def exhausted(self) -> bool:
        """Whether no further trial will start."""

    @abstractmethod
    def activity(self) -> tuple[bool, str]:
        """Whether the run waits on people, and a line that says what it is doing."""
