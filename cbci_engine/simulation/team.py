"""The simulator process: publishes each analyst's streams, and sits at their stations."""

import heapq
import time
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np

from cbci_engine import events, link, messages
from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.station_markers import StationMarkers
from cbci_engine.simulation import devices
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.people import Scene

_CHUNK_S = 1 / 64
_STAMP_JITTER_S = 0.001  # the connector stamps each chunk with the host's clock
_READING_S = 0.5
_ENGINE_PATIENCE_S = 60.0
Scenes = dict[tuple[str, int], list[Scene]]  # of the trial or burst under way


class Publisher:
    def __init__(self, host: str, analyst: Analyst, rng: np.random.Generator) -> None:
        self.host, self.analyst, self._rng = host, analyst, rng
        self._eeg = lsl.open_outlet(devices.eeg_spec(host))
        self._gaze = lsl.open_outlet(devices.gaze_spec(host))

    def publish(self, now: float) -> None:
        if chunks := self.analyst.signals_until(now):
            eeg, gaze = chunks
            self._eeg.push_chunk(eeg.samples, eeg.times[-1] + self._rng.normal(0, _STAMP_JITTER_S))
            self._gaze.push_chunk(gaze.samples, gaze.times[-1])


class SimulatedStation:
    """Speaks the stations' protocol. It cannot see, so it is told what each trial is like."""

    def __init__(self, ticket: link.Ticket, member: str, analyst: Analyst) -> None:
        self.link = link.StationLink(ticket, member)
        self._analyst = analyst
        self._markers = StationMarkers(ticket, member, simulated=True)
        self._presented: messages.Present | messages.PlayBurst | None = None
        self._due: list[tuple[float, int, messages.Report]] = []
        self._order = count()
        self._notice: tuple[int | None, float] = (None, 0.0)

    def tick(self, now: float, scenes: Scenes) -> None:
        for cue in self.link.receive():
            if isinstance(cue, messages.Present | messages.PlayBurst):
                self._presented = cue
            elif isinstance(cue, messages.Screen) and cue.ready_token != self._notice[0]:
                self._notice = (cue.ready_token, now + _READING_S)
        token, read_t = self._notice
        self.link.beat(messages.Seated(True, token if now > read_t else None))
        match self._presented:
            case messages.Present(trial=trial) as present if ("trial", trial) in scenes:
                self._sit_through(present, scenes["trial", trial][0], now)
                self._presented = None
            case messages.PlayBurst(burst=burst) as play if ("burst", burst) in scenes:
                self._watch(play, scenes["burst", burst], now)
                self._presented = None
        while self._due and self._due[0][0] <= now:
            report = heapq.heappop(self._due)[2]
            self.link.send(report)
            self._markers.publish(report)

    def _watch(self, play: messages.PlayBurst, scenes: list[Scene], now: float) -> None:
        onsets_t = (now + play.fixation_s + np.arange(play.count) / play.rate_hz).tolist()
        noticed = 0
        for scene, onset_t in zip(scenes, onsets_t, strict=True):
            noticed += self._analyst.glimpse(scene, onset_t, play.rate_hz)
            self._schedule(onset_t, messages.Flashed(play.burst, (onset_t,), (False,), "simulated"))
        self._schedule(onsets_t[-1] + _READING_S, messages.Counted(play.burst, noticed))

    def _schedule(self, time_t: float, report: messages.Report) -> None:
        heapq.heappush(self._due, (time_t, next(self._order), report))

    def _sit_through(self, present: messages.Present, scene: Scene, now: float) -> None:
        trial, timeline = present.trial, present.timeline
        onset_t = now + timeline.lead_s
        judgement = self._analyst.look(scene, onset_t)
        shown = messages.Shown(trial, onset_t, 0.0, "simulated")
        self._schedule(onset_t, shown)
        if judgement.rt_s <= timeline.answer_within_s:
            answer_t = onset_t + judgement.rt_s
            rating = judgement.rating if timeline.rating_within_s else None
            answered = messages.Answered(trial, judgement.answer, answer_t, rating)
            self._schedule(answer_t, answered)


class Attendance:
    """The simulated analysts' part in one engine's session."""

    def __init__(self, ticket: link.Ticket, publishers: Sequence[Publisher], seed: int) -> None:
        self.observer = link.ConsoleLink(ticket, wants_displays=False, is_operator=False)
        self._analysts = {publisher.host: publisher.analyst for publisher in publishers}
        self._seed = seed
        self._stations: dict[str, SimulatedStation] = {}
        self._scenes: Scenes = {}

    def tick(self, now: float, take_seats: bool) -> None:
        for update in self.observer.updates():
            match update:
                case messages.Welcome() if take_seats:
                    for member in update.profile.members:
                        analyst = self._analysts.get(member.eeg.host) if member.eeg else None
                        if analyst and member.name not in self._stations:
                            station = SimulatedStation(self.observer.ticket, member.name, analyst)
                            self._stations[member.name] = station
                case events.Entry(event=events.TrialStarted() as started):
                    scene = Scene.of(started.item, started.truth, self._seed)
                    self._scenes = {("trial", started.trial): [scene]}
                case events.Entry(event=events.BurstStarted() as burst):
                    known = zip(burst.items, burst.truths, burst.xs, strict=True)
                    scenes = [Scene.of(i, truth, self._seed, x, share=0.1) for i, truth, x in known]
                    self._scenes = {("burst", burst.burst): scenes}
        for station in self._stations.values():
            station.tick(now, self._scenes)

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
) -> None:
    """Joins any engine whose members wear its streams. Given a `session`, it ends with that one."""
    publishers = []
    for place, host in enumerate(hosts):
        own = [fault for fault in faults if fault.member == place + 1]
        analyst = Analyst(seed, place, 1, lsl.clock(), mains_hz=mains_hz, faults=own)
        publishers.append(Publisher(host, analyst, np.random.default_rng([seed, place, 0])))
    attending: dict[str, Attendance] = {}
    started_t, looked_t = lsl.clock(), 0.0
    try:
        while seconds is None or lsl.clock() - started_t < seconds:
            now = lsl.clock()
            if now - looked_t > 0.5:
                looked_t = now
                for ticket in link.running_engines():
                    wanted = session is None or Path(ticket.session) == session.resolve()
                    if wanted and ticket.address not in attending:
                        attending[ticket.address] = Attendance(ticket, publishers, seed)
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
