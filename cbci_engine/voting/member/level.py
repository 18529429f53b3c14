"""Follows the level of a measure, such as a member's pace, from its latest values alone.

Values are in SDs from the calibration's mean. The level is taken to hold for a while and then to
jump, as when a new folder is harder than the last. Each possible age of the latest jump is weighed
by how well it explains the values (Adams and MacKay, 2007), here within a fixed window, so that
the estimate needs no state and replays exactly.
"""

import math

import numpy as np

from cbci_engine.arrays import Floats

WINDOW = 48  # votes
_AGES = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, WINDOW])  # of the latest jump, in votes
_JUMP_CHANCES = 0.001 * np.gradient(_AGES)
_SHIFTED_SHARE = 0.05  # of levels; the rest are as calibrated
_SHIFT_VARIANCE = 4.0


def recent_level(z: Floats, first: int = 0) -> Floats:
    """The level at each value from `first` on, given that value and those before it.

    `z` is (votes, measures) in the order of answering, with NaN where a value is missing.
    """
    known = np.isfinite(z)
    running = np.zeros((2, len(z) + 1, z.shape[1]))
    np.cumsum([np.where(known, z, 0.0), known], axis=1, out=running[:, 1:])
    stop = np.arange(first, len(z))[:, None] + 1
    start = np.maximum(stop - WINDOW, 0)
    jump = np.maximum(stop - _AGES, start)  # the last column has no jump
    since, level = _explain(*(running[:, stop] - running[:, jump]))
    before, _ = _explain(*(running[:, jump] - running[:, start]))
    chance = _JUMP_CHANCES * (jump > start)
    chance[:, -1] = 1.0
    fit = since + before
    weights = chance[..., None] * np.exp(fit - fit.max(axis=1, keepdims=True))
    return (weights * level).sum(axis=1) / weights.sum(axis=1)


def _explain(total: Floats, count: Floats) -> tuple[Floats, Floats]:
    """For a stretch of values: the log Bayes factor of a level against none, and that level."""
    dilution = 1 + count * _SHIFT_VARIANCE
    level = total * _SHIFT_VARIANCE / dilution
    if_shifted = math.log(_SHIFTED_SHARE) + 0.5 * (total * level - np.log(dilution))
    fit = np.logaddexp(math.log(1 - _SHIFTED_SHARE), if_shifted)
    return fit, level * np.exp(if_shifted - fit)
