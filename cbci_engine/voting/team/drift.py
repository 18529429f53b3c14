"""Notices when a member is no longer as they were in calibration."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cbci_engine.events import OUTSIDE, WeightedVote

_OTHER_PACE = 1.8
_FEWEST_VOTES = 3
CHECKS_TO_JUDGE = 30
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
    recent, count = outcomes[-CHECKS_TO_JUDGE:], len(outcomes)
    shortfall = sum(confidence - right for confidence, right in recent)
    variance = sum(confidence * (1 - confidence) for confidence, _ in recent)
    return CheckRecord(
        count,
        accuracy=sum(right for _, right in outcomes) / count,
        mean_confidence=sum(confidence for confidence, _ in outcomes) / count,
        brier=sum((confidence - right) ** 2 for confidence, right in outcomes) / count,
        is_drifting=count >= _FEWEST and shortfall - 0.5 > _ALARM_Z * math.sqrt(variance),
    )


def describe_shift(votes: Sequence[WeightedVote]) -> str:
    """What most of these votes of one member show to have changed, or ""."""
    if len(votes) < _FEWEST_VOTES:
        return ""
    outside = Counter(
        kind for vote in votes for kind, why in vote.missing.items() if why == OUTSIDE
    )
    if kinds := sorted(kind for kind, count in outside.items() if 2 * count > len(votes)):
        return (
            f"Has evidence outside the calibrated range ({', '.join(kinds)}), so votes count "
            "without it. Calibrate on this work."
        )
    pace = statistics.median(vote.pace for vote in votes)
    if 1 / _OTHER_PACE < pace < _OTHER_PACE:
        return ""
    return (
        f"Answers much {'more slowly' if pace > 1 else 'faster'} than in calibration. Confidence "
        "follows the new pace, but accuracy may have changed too. Calibrate on this work."
    )
