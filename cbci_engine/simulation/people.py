"""How simulated analysts answer.

The error rate, its correlation between people and the slowing on errors follow Valeriani (2017).
The spreads are our assumptions. Nothing here is evidence about people.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from cbci_engine.events import Answer

_MEAN_SKILL = 0.83  # in probit units: about 21% errors once the spread is allowed for
_SKILL_SPREAD = 0.22
_SHARED_DIFFICULTY = 0.16  # of the variance; gives errors a correlation of about 0.08
_MEDIAN_RT_S = 0.73
_SLOWING = 0.14  # log RT per unit of clarity: 690 ms when right, 880 ms when wrong


@dataclass(frozen=True)
class Judgement:
    answer: Answer
    rt_s: float
    rating: float
    clarity: float  # how plain this item was to this person, against their usual


@dataclass(frozen=True)
class Scene:
    """What an item is like for everyone who looks at it."""

    truth: Answer
    ease: float
    x: float = 0.0  # where a target lies, from −1 to 1

    @staticmethod
    def of(
        item: str, truth: Answer | None, seed: int, x: float | None = None, share: float = 0.25
    ) -> "Scene":
        """What the task does not know, such as an unlabelled image's truth, is drawn by name."""
        rng = np.random.default_rng([seed, *hashlib.sha256(item.encode()).digest()[:8]])
        hidden: Answer = "yes" if rng.random() < share else "no"
        ease, hidden_x = float(rng.standard_normal()), float(rng.uniform(-0.64, 0.64))
        return Scene(truth or hidden, ease, hidden_x if x is None else x)

    def seen_as(self, version: int, item: str, seed: int) -> "Scene":
        """Another camera, or other noise, makes the same item easier or harder."""
        own = Scene.of(f"{item}/{version}", self.truth, seed).ease
        return replace(self, ease=0.6 * self.ease + 0.8 * own)


class Person:
    def __init__(self, rng: np.random.Generator) -> None:
        self._skill = _MEAN_SKILL + _SKILL_SPREAD * float(np.clip(rng.standard_normal(), -2, 2))
        self._median_rt_s = _MEDIAN_RT_S * float(rng.lognormal(0, 0.15))

    def reconsider(
        self, own: Judgement, others: Answer | None, rng: np.random.Generator
    ) -> Judgement:
        """Shown a partner's answer, they give way as often when right as when wrong."""
        gives_way = others is not None and rng.random() < 0.35
        return replace(own, answer=others if gives_way and others else own.answer, rt_s=0.6)

    def notices(self, scene: Scene, rate_hz: float, rng: np.random.Generator) -> bool:
        """Viewers in Matran-Fernandez (2017) counted 82% of targets at 5 Hz and 42% at 15 Hz."""
        chance = self._skill - _MEAN_SKILL + 1.45 - 0.11 * rate_hz
        return scene.truth == "yes" and 0.6 * scene.ease + 0.8 * rng.standard_normal() < chance

    def judge(self, scene: Scene, rng: np.random.Generator) -> Judgement:
        own, rt_noise, rating_noise = rng.standard_normal(3)
        clarity = np.sqrt(_SHARED_DIFFICULTY) * scene.ease + np.sqrt(1 - _SHARED_DIFFICULTY) * own
        correct = self._skill + clarity > 0
        return Judgement(
            "yes" if (scene.truth == "yes") == correct else "no",
            rt_s=float(self._median_rt_s * np.exp(0.26 * rt_noise - _SLOWING * clarity)),
            rating=float(np.clip(np.round(7 + 1.2 * clarity + 2 * rating_noise), 0, 10) * 10),
            clarity=float(clarity),
        )
