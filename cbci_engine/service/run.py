"""What every run has in common, whoever paces it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sized
from dataclasses import dataclass
from typing import Protocol

from cbci_engine import events
from cbci_engine.events import RunKind
from cbci_engine.protocol.messages import Marker, Message, RunStatus, Screen
from cbci_engine.storage.session.folder import Session


@dataclass(frozen=True)
class RunRequest:
    kind: RunKind
    limit: int | None = None  # of items
    second_look: bool = False
    more_blocks: int | None = None  # to add to the latest calibration, in place of a new one


class Unfinished(Protocol):
    """The trials or bursts that have started and are not yet closed."""

    @property
    def open(self) -> Sized: ...

    def abandon_unanswered(self) -> None: ...


class Run(ABC):
    def __init__(self, kind: RunKind, total: int, session: Session, unfinished: Unfinished) -> None:
        self.kind, self.total, self.done = kind, total, 0
        self.session, self._unfinished = session, unfinished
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
        self._unfinished.abandon_unanswered()

    @property
    def finished(self) -> bool:
        return (self.aborted or self.exhausted) and not self._unfinished.open

    def status(self) -> RunStatus:
        if self.paused_for:
            return RunStatus(self.kind, "paused", self.paused_for, self.done, self.total)
        waiting, text = self.activity()
        return RunStatus(
            self.kind, "waiting" if waiting else "running", text, self.done, self.total
        )

    def screen(self, member: str) -> Screen:
        return Screen("Paused", "Relax for a moment.") if self.paused_for else Screen()

    def handle_marker(self, marker: Marker) -> None:  # noqa: B027
        """A run on stations has no use for markers."""

    def handle_report(self, member: str, report: Message) -> None:  # noqa: B027
        """Only a self-paced run has a use for a station's reports."""

    @abstractmethod
    def alarms(self) -> Iterator[events.AlarmRaised]: ...

    @abstractmethod
    def tick(self, now: float) -> None: ...

    @property
    @abstractmethod
    def exhausted(self) -> bool:
        """Whether no further trial will start."""

    @abstractmethod
    def activity(self) -> tuple[bool, str]:
        """Whether the run waits on people, and a line that says what it is doing."""
