"""The make-up and pace of a burst of images."""

import math

import numpy as np

from cbci_engine.events import Answer

LONGEST_SIDE = 1024  # of an image, in pixels
_LEAD_IN = 2  # images that carry the response to the burst's own start
_RATE_TOLERANCE = 0.01
_RATES_HZ = (5.0, 15.0)


def burst_truths(count: int, target_share: float, rng: np.random.Generator) -> list[Answer]:
    """Targets are never adjacent, and never first."""
    lead_in = min(_LEAD_IN, count - 1)
    targets = min(max(1, round(count * target_share)), (count - lead_in + 1) // 2)
    gaps = np.sort(rng.choice(count - lead_in - targets + 1, targets, replace=False))
    places = set((lead_in + gaps + np.arange(targets)).tolist())
    return ["yes" if place in places else "no" for place in range(count)]


def frames_per_image(rate_hz: float, refresh_hz: float) -> int:
    return max(1, round(refresh_hz / rate_hz))


def rate_problem(rate_hz: float, refresh_hz: float) -> str:
    """Why a screen cannot show this rate in whole frames, or ""."""
    if abs(refresh_hz / frames_per_image(rate_hz, refresh_hz) / rate_hz - 1) <= _RATE_TOLERANCE:
        return ""
    slowest, fastest = _RATES_HZ
    counts = range(math.ceil(refresh_hz / fastest), math.floor(refresh_hz / slowest) + 1)
    nearest = min((refresh_hz / n for n in counts), key=lambda hz: abs(hz - rate_hz), default=0.0)
    refusal = f"{refresh_hz:.4g} Hz screen cannot show {rate_hz:g} Hz."
    return f"{refusal} The nearest it can is {nearest:.3g} Hz."
