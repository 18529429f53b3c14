"""What voting and rapid presentation each plug into the controller and its two kinds of run."""

import math
from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from cbci_engine.acquisition.rig import Rig
from cbci_engine.events import AlarmRaised, Entry, RunKind
from cbci_engine.protocol import messages
from cbci_engine.service.background import Background
from cbci_engine.service.items import SessionItems
from cbci_engine.service.marker_run import MarkerReader, MarkerRun
from cbci_engine.service.model_store import ModelStore
from cbci_engine.service.recorder import Recorder
from cbci_engine.service.run import Run, RunRequest
from cbci_engine.service.server import Server
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.session.folder import Session


@dataclass(frozen=True)
class Context:
    """The parts of the engine that every mode shares."""

    session: Session
    rig: Rig
    server: Server
    background: Background
    recorder: Recorder
    items: SessionItems
    repository: ModelRepository

    @property
    def welcome(self) -> messages.Welcome:
        return messages.Welcome(self.session.profile, str(self.session.folder))

    def share_log(self) -> None:
        self.server.share_log(self.session.writer.read)


class AwaitedSamples(NamedTuple):
    """What the next result is waiting for, so that the engine can hurry that and nothing else."""

    at_t: float = math.inf  # when its last sample is taken
    needs: tuple[tuple[str, str, float], ...] = ()  # member, signal, and the stamp to reach next


class InFlight(Protocol):
    """A mode's trials or bursts, from their first onset until they are judged."""

    calibration: dict[str, list[Any]]  # each member's labelled epochs or votes, to train on

    @property
    def open(self) -> Sized: ...

    @property
    def awaited(self) -> AwaitedSamples: ...

    def handle_report(self, member: str, report: messages.Message) -> None: ...
    def invalidate(self, member: str, signal: str, reason: str) -> None: ...
    def abandon_unanswered(self) -> None: ...


class Mode(Protocol):
    kinds: tuple[RunKind, ...]  # the runs that it can do

    @property
    def models(self) -> ModelStore[Any, Any, Any]: ...

    @property
    def in_flight(self) -> InFlight: ...

    def blocker(self, request: RunRequest, items_left: int | None) -> str:
        """Why that run cannot start, beyond what stops any run. Or ""."""

    def tick(self, now: float) -> None: ...
    def alarms(self) -> Iterator[AlarmRaised]: ...

    @property
    def forecast(self) -> tuple[messages.Forecast, ...]:
        """For a queue. Other runs have none."""

    def prepare(self, request: RunRequest) -> None:
        """Comes once that run is sure to start."""

    def review(self) -> None:
        """Takes up a change of the work, the team or the effort."""

    def end_run(self) -> None: ...
    def station_run(self, request: RunRequest) -> Run: ...
    def marker_reader(self, run: MarkerRun) -> MarkerReader: ...

    def handle_command(self, command: messages.Message) -> bool:
        """False for a command that is not this mode's."""

    def read_calibration(self, entries: Sequence[Entry], from_seq: int) -> dict[str, list[Any]]:
        """`InFlight.calibration`, made again from the recording. May be slow."""

    def training_data(self) -> dict[str, Any]:
        """By member: as much of `InFlight.calibration` as still counts."""
