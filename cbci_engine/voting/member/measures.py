"""A member's measures on the scale of their calibration, however they have drifted since."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cbci_engine.arrays import Bools, Floats, clipped
from cbci_engine.voting.member.level import recent_level

Earlier = Sequence[Mapping[str, float]]  # a member's previous votes, each as measure -> value
_LARGEST_SHIFT_SD = 8.0
# Slips are very fast and their brain responses large, and a calibration learns to distrust both.
_RT_LIMITS_SD = (-8.0, 5.0)
_LIMITS_SD = (-8.0, 8.0)


@dataclass(frozen=True)
class Measures:
    """Arrays are (votes, measures), with log RT first and NaN for what is missing."""

    names: tuple[str, ...]
    measured: Floats
    shift: Floats  # how far the member's recent level lies from that of their calibration
    outside: Bools  # unlike both, and so of no use
    eeg_score: Floats  # these two also where they are not trusted
    gaze_score: Floats
    refusals: list[str]  # for each vote, why its EEG was refused, or ""

    @property
    def values(self) -> Floats:
        return np.where(self.outside, np.nan, self.measured - self.shift)

    def besides_rt(self, row: int) -> dict[str, float]:
        pairs = zip(self.names[1:], self.measured[row, 1:].tolist(), strict=True)
        return {name: value for name, value in pairs if math.isfinite(value)}


def follow_drift(z: Floats, first: int) -> tuple[Floats, Bools]:
    """`shift`, in SDs, and `outside` for the votes from `first` on. Neither sees a later vote."""
    level = recent_level(clipped(z, _LARGEST_SHIFT_SD), max(first - 1, 0))
    # A small shift is as likely to be a run of hard items, which slow answers rightly reflect.
    level *= np.minimum(np.maximum(2 * np.abs(level) - 1, 0), 1)
    if not first:
        level = np.vstack([np.zeros(z.shape[1]), level])
    z, before = z[first:], level[:-1]
    low, high = np.array([_RT_LIMITS_SD, *[_LIMITS_SD] * (z.shape[1] - 1)]).T
    outside = (z < np.minimum(before, 0) + low) | (z > np.maximum(before, 0) + high)
    # One odd vote is a slip until others follow it. But a slow one may be the first at a new pace.
    shift = before.copy()
    shift[:, 0] = np.maximum(before[:, 0], level[1:, 0])
    return shift, outside
