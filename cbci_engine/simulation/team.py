"""The simulator process: publishes each analyst's streams, and sits at their stations."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from cbci_engine import events
from cbci_engine.acquisition import lsl
from cbci_engine.profile import Profile
from cbci_engine.protocol import link, messages
from cbci_engine.simulation import devices
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.people import pace_of
from cbci_engine.simulation.station import SimulatedStation, SimulatedWorld
from cbci_engine.simulation.stream_faults import Connector
from cbci_engine.storage.session.state import SessionState

_CHUNK_S = 1 / 64
_ENGINE_PATIENCE_S = 60.0


class Publisher:
    def __init__(
        self, host: str, analyst: Analyst, rng: np.random.Generator, faults: Sequence[str] = ()
    ) -> None:
        self.host, self.analyst = host, analyst
        self._eeg = Connector(devices.eeg_spec(host), faults, rng)
        self._gaze = lsl.open_outlet(devices.gaze_spec(host))

    def publish(self, now: float) -> None:
        if chunks := self.analyst.signals_until(now):
            eeg, gaze = chunks
            self._eeg.send(eeg)
            self._gaze.push_chunk(gaze.samples, gaze.times[-1])


class SimulatedStations:
    """The simulated analysts' part in one engine's session."""

    def __init__(
        self, ticket: link.Ticket, publishers: Sequence[Publisher], seed: int, negativity_uv: float
    ) -> None:
        self.observer = link.ConsoleLink(
            ticket, wants_displays=False, is_operator=False, entries_held=ticket.opened_at
        )
        self._analysts = {publisher.host: publisher.analyst for publisher in publishers}
        self._seed = seed
        self._stations: dict[str, SimulatedStation] = {}
        self._negativity_uv = negativity_uv
        self._state = SessionState()

    def tick(self, now: float, take_seats: bool) -> None:
        for update in self.observer.updates():
            if isinstance(update, events.Entry):
                with suppress(KeyError):  # it names an item of an earlier day, which is not needed
                    self._state.apply(update)
            elif isinstance(update, messages.Welcome) and take_seats:
                self._take_seats(update.profile)
        for station in self._stations.values():
            station.tick(now)

    def _take_seats(self, profile: Profile) -> None:
        """A newcomer's key is only in the engine's latest ticket."""
        ticket = link.engine_of(Path(self.observer.ticket.session)) or self.observer.ticket
        for name in self._stations.keys() - set(profile.member_names):
            self._stations.pop(name).link.close()
        world = SimulatedWorld(self._state, self._seed, self._negativity_uv, pace_of(profile.task))
        for member in profile.members:
            analyst = self._analysts.get(member.eeg.host.rpartition("/")[2]) if member.eeg else None
            if analyst and member.name in ticket.station_keys.keys() - self._stations.keys():
                self._stations[member.name] = SimulatedStation(ticket, member.name, analyst, world)

    def close(self) -> None:
        self.observer.close()
        for station in self._stations.values():
            station.link.close()


def simulate(
    hosts: Sequence[str],
    seed: int,
    faults: Sequence[devices.Fault] = (),
    mains_hz: int = 50,
    session: Path | None = None,
    take_seats: bool = True,
    seconds: float | None = None,
    negativity_uv: float = 0.0,
) -> None:
    """Joins any engine whose members wear its streams. Given a `session`, it ends with that one."""
    publishers = []
    for place, host in enumerate(hosts):
        own = [fault for fault in faults if fault.member == place + 1]
        of_stream = [fault.kind for fault in own if fault.label == devices.STREAM]
        own = [fault for fault in own if fault.label != devices.STREAM]
        analyst = Analyst(seed, place, 1, lsl.clock(), mains_hz=mains_hz, faults=own)
        publishers.append(
            Publisher(host, analyst, np.random.default_rng([seed, place, 0]), of_stream)
        )
    attending: dict[str, SimulatedStations] = {}
    started_t, looked_t = lsl.clock(), 0.0
    try:
        while seconds is None or lsl.clock() - started_t < seconds:
            now = lsl.clock()
            if now - looked_t > 0.5:
                looked_t = now
                for ticket in link.running_engines():
                    wanted = session is None or Path(ticket.session) == session.resolve()
                    if wanted and ticket.address not in attending:
                        attending[ticket.address] = SimulatedStations(
                            ticket, publishers, seed, negativity_uv
                        )
            for address, attendance in list(attending.items()):
                attendance.tick(now, take_seats)
                if attendance.observer.ended:
                    attending.pop(address).close()
                    if session:
                        return
            if session and not attending and now - started_t > _ENGINE_PATIENCE_S:
                return
            for publisher in publishers:
                publisher.publish(now)
            time.sleep(max(0.0, now + _CHUNK_S - lsl.clock()))
    finally:
        for attendance in attending.values():
            attendance.close()
