"""Merges the places where members clicked into targets."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from cbci_engine.events import WeightedVote

_SAME_TARGET = 0.08  # of the picture's sides


class Target(NamedTuple):
    x: float
    y: float
    clicks: int
    weight: float


def merge_marks(votes: Iterable[WeightedVote]) -> list[Target]:
    """The best supported first. Clicks far apart stay apart, as their mean would lie on nothing."""
    targets: list[Target] = []
    for vote in sorted(votes, key=lambda vote: -vote.weight):
        if vote.mark is None:
            continue
        distances = [math.dist(vote.mark, each[:2]) for each in targets]
        if min(distances, default=math.inf) > _SAME_TARGET:
            targets.append(Target(*vote.mark, 1, vote.weight))
            continue
        near = targets.pop(distances.index(min(distances)))
        x, y = ((near.clicks * near[n] + vote.mark[n]) / (near.clicks + 1) for n in (0, 1))
        targets.append(Target(x, y, near.clicks + 1, near.weight + vote.weight))
    return sorted(targets, key=lambda each: (-each.weight, -each.clicks))
