"""What a mode gives a run on stations to show."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from cbci_engine.events import AlarmRaised
from cbci_engine.protocol import messages
from cbci_engine.tasks.schedule import Notice


class Presentation(ABC):
    """One trial or one burst: rendered, sent to the stations, started, and finished."""

    label: str
    count: int  # how far it advances the run
    prompt: Notice | None = None  # it is shown only to those who have said that they are ready
    expected: set[str]  # once it has started: the members who have yet to finish
    was_missed = False  # once it has finished: whether it wanted an answer, and got none

    @abstractmethod
    def render(self) -> Any:
        """Runs on another thread."""

    @abstractmethod
    def take_rendered(self, rendered: Any) -> bool:
        """False if nothing of it can be shown."""

    @abstractmethod
    def skip(self, reason: str) -> None:
        """Follows a failure to render."""

    @abstractmethod
    def load(self, seated: list[str], is_showing: bool) -> list[str]:
        """Sends the stations what they lack. Returns the members who can be shown it."""

    @abstractmethod
    def start(self, members: list[str]) -> float:
        """Returns the longest that it can take."""

    @abstractmethod
    def finish(self, now: float) -> float:
        """Returns when the next may start."""

    def is_pointless(self, seated: list[str]) -> bool:
        return False

    @property
    def overtime_s(self) -> float:
        """How much longer it may take than `start` said."""
        return 0.0

    def interrupt(self) -> None:
        """Its station has ended it early."""
        self.expected.clear()

    def withdraw(self) -> bool:
        """Before it starts: whether it has gone back to the presenter, for someone else."""
        return False


class Presenter(ABC):
    """Chooses what a run shows next."""

    @property
    @abstractmethod
    def count_left(self) -> int:
        """Of the trials or images that it has not handed out yet."""

    @property
    @abstractmethod
    def exhausted(self) -> bool: ...

    @abstractmethod
    def next_step(self, is_showing: bool) -> Presentation | Notice | None: ...

    def warning(self, member: str) -> messages.Screen | None:
        """What a member must acknowledge before they are shown anything."""
        return None

    def suits(self, member: str) -> bool:
        """Whether that member's station can take part."""
        return True

    def alarms(self) -> Iterator[AlarmRaised]:
        return iter(())
