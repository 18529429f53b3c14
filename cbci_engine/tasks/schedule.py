"""The order of a run: notices, trials, and parts that depend on how earlier trials went."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cbci_engine.events import Answer, Purpose, VoteCast
from cbci_engine.profile import Profile
from cbci_engine.protocol.messages import Media, Timeline
from cbci_engine.tasks.items import Item


@dataclass(frozen=True)
class Notice:
    """Stays on the stations until everyone is ready, or the operator goes on."""

    title: str
    text: str
    png: bytes = b""
    shows_keys: bool = False


@dataclass(frozen=True, slots=True)
class PlannedTrial:
    item: Item
    purpose: Purpose
    timelines: dict[str, Timeline]  # by member; those not named sit this one out
    versions: dict[str, int] = field(default_factory=dict)
    versions_are_views: bool = False

    @property
    def counts(self) -> bool:
        """Whether it counts towards the run's progress."""
        return self.purpose not in ("drill", "second answer")

    def only_for(self, member: str) -> "PlannedTrial":
        timelines = {m: each for m, each in self.timelines.items() if m == member}
        versions = {m: each for m, each in self.versions.items() if m == member}
        return replace(self, timelines=timelines, versions=versions)

    def render(self) -> dict[int, Media]:
        return {v: self.item.media(v) for v in {self.versions.get(m, 0) for m in self.timelines}}


@dataclass(frozen=True)
class TrialOutcome:
    planned: PlannedTrial
    votes: dict[str, VoteCast]


@dataclass(frozen=True)
class DeferredSteps:
    """Planned only when the run gets here, from all its outcomes so far."""

    plan: Callable[[Sequence[TrialOutcome]], "Schedule"]
    trials: int = 0


Schedule = list[Notice | PlannedTrial | DeferredSteps]
Deck = Callable[[Answer], Item]


def trials_in(schedule: Schedule) -> int:
    later = sum(step.trials for step in schedule if isinstance(step, DeferredSteps))
    return later + sum(isinstance(step, PlannedTrial) and step.counts for step in schedule)


def with_checks(
    items: list[tuple[Item, Purpose]], profile: Profile, deck: Deck, rng: np.random.Generator
) -> list[tuple[Item, Purpose]]:
    """Mixes in items of known truth at random, so that analysts cannot tell when one is due."""
    share = profile.decision.check_share
    mixed: list[tuple[Item, Purpose]] = []
    for each in items:
        if rng.random() < share / (1 - share):
            is_target = rng.random() < profile.calibration.target_share
            mixed.append((deck("yes" if is_target else "no"), "check"))
        mixed.append(each)
    return mixed
