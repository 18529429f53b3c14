"""One simulated analyst, with a head, an amplifier and an eye tracker."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.events import Answer
from cbci_engine.simulation import devices, head
from cbci_engine.simulation.people import Judgement, Person, Scene

_UNNOTICED_SALIENCE = 0.4


class Analyst:
    """The same `seed` and `place` give the same person, at every `sitting` and every rate."""

    def __init__(
        self,
        seed: int,
        place: int,
        sitting: int,
        start_t: float,
        rate_hz: int = devices.RATE_HZ,
        mains_hz: int = 50,
        faults: Sequence[devices.Fault] = (),
    ) -> None:
        person, anatomy = np.random.default_rng([seed, place]).spawn(2)
        self._mind, *others = np.random.default_rng([seed, place, sitting + 1]).spawn(3)
        self._last: Judgement | None = None
        self._person = Person(person)
        self.head = head.Head(anatomy, others[0], start_t)
        self._amplifier = devices.Amplifier(others[1], rate_hz, mains_hz, faults)

    def look(
        self, scene: Scene, onset_t: float, sound_s: float | None = None, pace: float = 1.0
    ) -> Judgement:
        judgement = self._person.judge(scene, self._mind, pace)
        if sound_s:  # the answer comes around the clip's end
            judgement = replace(judgement, rt_s=judgement.rt_s + 0.8 * sound_s)
        self._last = judgement
        self.head.experience(onset_t, judgement)
        return judgement

    def reconsider(self, partners: Answer | None) -> Judgement | None:
        return self._last and self._person.reconsider(self._last, partners, self._mind)

    def glimpse(self, scene: Scene, onset_t: float, rate_hz: float) -> bool:
        """Whether the analyst counts this image of a burst as a target."""
        noticed = self._person.notices(scene, rate_hz, self._mind)
        salience = 1.0 if noticed else _UNNOTICED_SALIENCE * (scene.truth == "yes")
        self.head.flash(onset_t, rate_hz, salience, scene.x)
        return noticed

    def signals_until(self, time_t: float) -> tuple[Chunk, Chunk] | None:
        """The EEG and gaze not yet given out."""
        steps = int((time_t - self.head.rendered_t) * head.RATE_HZ / head.GAZE_EVERY)
        if steps <= 0:
            return None
        times, scalp, gaze = self.head.render(steps * head.GAZE_EVERY)
        tracked = slice(None, None, head.GAZE_EVERY)
        eyes = Chunk(times[tracked], devices.tracker_samples(gaze[tracked]))
        return Chunk(*self._amplifier.digitise(times, scalp)), eyes
