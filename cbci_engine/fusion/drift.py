"""Follows each member on the check items, whose truth is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_WINDOW = 30
_FEWEST = 10
_ALARM_Z = 3.0  # high, because the test is repeated after every check item


@dataclass(frozen=True)
class CheckRecord:
    count: int
    accuracy: float
    mean_confidence: float
    brier: float
    is_drifting: bool


def track(outcomes: Sequence[tuple[float, bool]]) -> CheckRecord:
    """From each check's confidence and whether it was right. Drift is lately being right less
    often than the confidences promised.
    """
    recent, count = outcomes[-_WINDOW:], len(outcomes)
    shortfall = sum(confidence - right for confidence, right in recent)
    variance = sum(confidence * (1 - confidence) for confidence, _ in recent)
    return CheckRecord(
        count,
        accuracy=sum(right for _, right in outcomes) / count,
        mean_confidence=sum(confidence for confidence, _ in outcomes) / count,
        brier=sum((confidence - right) ** 2 for confidence, right in outcomes) / count,
        is_drifting=count >= _FEWEST and shortfall - 0.5 > _ALARM_Z * math.sqrt(variance),
    )
