"""A simulated analyst's station."""

import heapq
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from cbci_engine.acquisition.station_markers import StationMarkers
from cbci_engine.events import Answer, BurstStarted, TrialStarted
from cbci_engine.protocol import link, messages
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.people import Scene
from cbci_engine.storage.session.state import SessionState
from cbci_engine.tasks.catalogue.pairs import partner_of

_READING_S = 0.5
_OBVIOUS = 12.0  # the ease of reading a word


@dataclass(frozen=True)
class SimulatedWorld:
    """What stands in for eyes and ears: the log, read as a console would."""

    state: SessionState
    seed: int
    negativity_uv: float
    pace: float = 1.0

    def scene(self, started: TrialStarted, member: str) -> Scene:
        scene = Scene.of(started.item, started.truth, self.seed)
        if started.purpose == "drill":
            return replace(scene, ease=_OBVIOUS)
        if member in started.versions:
            return scene.seen_as(started.versions[member], started.item, self.seed)
        return scene

    def partners_answer(self, started: TrialStarted, member: str) -> Answer | None:
        partner = partner_of(member, self.state.team.names)
        first = self.state.trials[max(n for n in self.state.trials if n < started.trial)]
        return first.votes[partner].answer if partner in first.votes else None


class SimulatedStation:
    def __init__(
        self, ticket: link.Ticket, member: str, analyst: Analyst, world: SimulatedWorld
    ) -> None:
        self.link = link.StationLink(ticket, member)
        self._member, self._analyst, self._world = member, analyst, world
        self._markers = StationMarkers(simulated=True)
        self._presented: messages.Present | messages.PlayBurst | None = None
        self._sounds_s: dict[int, float | None] = {}
        self._due: list[tuple[float, int, messages.Report]] = []
        self._order = count()
        self._notice: tuple[int | None, float] = (None, 0.0)

    def tick(self, now: float) -> None:
        for cue in self.link.receive():
            if isinstance(cue, messages.Present | messages.PlayBurst):
                self._presented = cue
            elif isinstance(cue, messages.Preload):
                self._sounds_s[cue.trial] = cue.media.sound_s
            elif isinstance(cue, messages.Screen):
                self._markers.follow(cue)
                if cue.ready_token != self._notice[0]:
                    self._notice = (cue.ready_token, now + _READING_S)
        token, read_t = self._notice
        self.link.beat(messages.Seated(True, token if now > read_t else None))
        state = self._world.state
        match self._presented:
            case messages.Present(trial=trial, timeline=timeline) if trial in state.trials:
                self._sit_through(state.trials[trial].started, timeline, now + timeline.lead_s)
                self._presented = None
            case messages.PlayBurst(burst=burst) as play if burst in state.screening.bursts:
                self._watch(state.screening.bursts[burst].started, play, now + play.fixation_s)
                self._presented = None
        while self._due and self._due[0][0] <= now:
            report = heapq.heappop(self._due)[2]
            self.link.send(report)
            self._markers.publish(report)

    def _sit_through(
        self, started: TrialStarted, timeline: messages.Timeline, onset_t: float
    ) -> None:
        trial, world, sound_s = started.trial, self._world, self._sounds_s.pop(started.trial, None)
        self._schedule(onset_t, messages.Shown(trial, onset_t, 0.0, "simulated"))
        if not timeline.answer_within_s:
            for cut in started.cuts:
                self._analyst.head.cut(at_t := onset_t + cut.time_s, world.negativity_uv)
                self._schedule(at_t, messages.CutShown(trial, cut.frame, at_t))
            self._schedule(
                onset_t + timeline.timed_s, messages.Hidden(trial, timeline.timed_s, True)
            )
            return
        if started.purpose == "second answer":
            judgement = self._analyst.reconsider(world.partners_answer(started, self._member))
        else:
            scene = world.scene(started, self._member)
            judgement = self._analyst.look(scene, onset_t, sound_s, world.pace)
        if judgement and judgement.rt_s <= timeline.answer_within_s:
            answer_t = onset_t + judgement.rt_s
            rating = judgement.rating if timeline.rating_within_s else None
            self._schedule(answer_t, messages.Answered(trial, judgement.answer, answer_t, rating))

    def _watch(self, burst: BurstStarted, play: messages.PlayBurst, first_t: float) -> None:
        onsets_t, noticed = (first_t + np.arange(play.count) / play.rate_hz).tolist(), 0
        for item, truth, x, onset_t in zip(
            burst.items, burst.truths, burst.xs, onsets_t, strict=True
        ):
            scene = Scene.of(item, truth, self._world.seed, x, share=0.1)
            noticed += self._analyst.glimpse(scene, onset_t, play.rate_hz)
            self._schedule(onset_t, messages.Flashed(play.burst, (onset_t,), (False,), "simulated"))
        self._schedule(onsets_t[-1] + _READING_S, messages.Counted(play.burst, noticed))

    def _schedule(self, time_t: float, report: messages.Report) -> None:
        heapq.heappush(self._due, (time_t, next(self._order), report))
