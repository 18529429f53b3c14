"""How simulated analysts answer.

The error rate, its correlation between people and the slowing on errors follow Valeriani (2017).
The spreads, biases, slips and changes of pace are our assumptions. Nothing here is evidence about
people.
"""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from cbci_engine.events import Answer
from cbci_engine.profile import TaskSettings

_MEAN_SKILL = 0.86  # in probit units: about 21% errors once slips and the spread are allowed for
_SKILL_SPREAD = 0.22
_SHARED_DIFFICULTY = 0.16  # of the variance; gives errors a correlation of about 0.08
_MEDIAN_RT_S = 0.73
_SLOWING = 0.17  # log RT per unit of clarity: 690 ms when right, 880 ms when wrong
_MEAN_BIAS, _BIAS_SPREAD = 0.1, 0.2  # towards no, in probit units
_SLIP_SHARE = 0.02  # of answers, for the average person: quick, and on the wrong button
_DAY_SPREAD, _DRIFT_SPREAD = 0.12, 0.12  # of log RT, between sittings and within one
_DRIFT_TRIALS = 60
_SELF_PACED_RT_S = 1.8
_TASK_RT_S = {"faces": 1.5, "scenes": 0.9, "pairs": 0.9}  # only the first is the thesis's


@dataclass(frozen=True)
class Judgement:
    answer: Answer
    rt_s: float
    rating: float
    clarity: float  # how plain this item was to this person, against their usual
    felt_wrong: float = 0.0  # the size of the error waves, where a slip's is 1
    slowness: float = 0.0  # in SDs of log RT, against their present pace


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


def pace_of(task: TaskSettings) -> float:
    """How many times longer than the briefest tasks this one takes to answer."""
    if task.exposure_s == "until answered":
        return _SELF_PACED_RT_S / _MEDIAN_RT_S
    return _TASK_RT_S.get(task.kind, _MEDIAN_RT_S) / _MEDIAN_RT_S


class Person:
    """In one sitting, through which their pace wanders."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._skill = _MEAN_SKILL + _SKILL_SPREAD * float(np.clip(rng.standard_normal(), -2, 2))
        self._median_rt_s = _MEDIAN_RT_S * float(rng.lognormal(0, 0.15))
        self._bias = float(rng.normal(_MEAN_BIAS, _BIAS_SPREAD))
        self._slip_share = _SLIP_SHARE * float(rng.gamma(2, 0.5))
        self._day: float | None = None
        self._drift = 0.0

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

    def judge(self, scene: Scene, rng: np.random.Generator, pace: float = 1.0) -> Judgement:
        own, rt_noise, rating_noise = rng.standard_normal(3)
        clarity = np.sqrt(_SHARED_DIFFICULTY) * scene.ease + np.sqrt(1 - _SHARED_DIFFICULTY) * own
        is_target = scene.truth == "yes"
        correct = self._skill + clarity + (-self._bias if is_target else self._bias) > 0
        slowing = float(0.26 * rt_noise - _SLOWING * clarity)
        # Someone who misjudged an image can only suspect it, but knows a slip at once.
        felt_wrong = 0.0 if correct else float(rng.uniform(0.0, 0.6))
        if rng.random() < self._slip_share:
            correct, slowing, felt_wrong = not correct, slowing - 0.3, 1.0
        return Judgement(
            "yes" if is_target == correct else "no",
            rt_s=float(pace * self._median_rt_s * np.exp(self._wander(rng) + slowing)),
            rating=float(np.clip(np.round(7 + 1.2 * clarity + 2 * rating_noise), 0, 10) * 10),
            clarity=float(clarity),
            felt_wrong=felt_wrong,
            slowness=slowing / 0.3,
        )

    def _wander(self, rng: np.random.Generator) -> float:
        if self._day is None:
            self._day = float(rng.normal(0, _DAY_SPREAD))
        kept = 1 - 1 / _DRIFT_TRIALS
        self._drift = kept * self._drift + rng.normal(0, _DRIFT_SPREAD * math.sqrt(1 - kept**2))
        return self._day + self._drift
