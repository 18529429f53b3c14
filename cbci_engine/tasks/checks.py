"""Check items from the user's labelled images. An analyst must not be able to recognise one."""

import hashlib
from collections.abc import Sequence

import numpy as np

from cbci_engine.events import Purpose
from cbci_engine.profile import Profile
from cbci_engine.tasks.items import Item

_RESERVED_SHARE = 1 / 3


def in_fixed_order(items: Sequence[Item]) -> list[Item]:
    """Shuffled, and yet the same every day."""
    return sorted(items, key=lambda item: hashlib.sha256(item.name.encode()).digest())


def without_reserve(labelled: Sequence[Item]) -> list[Item]:
    """Those that a calibration may show. The rest, the same every day, are kept for checks."""
    reserved = set()
    for truth in ("yes", "no"):
        names = [item.name for item in in_fixed_order(labelled) if item.truth == truth]
        reserved.update(names[: int(_RESERVED_SHARE * len(names))])
    return [item for item in labelled if item.name not in reserved]


def checks_wanted(items: int, profile: Profile) -> int:
    share = profile.decision.check_share
    return round(items * share / (1 - share))


def with_unseen_checks(
    items: list[tuple[Item, Purpose]],
    unseen: Sequence[Item],
    profile: Profile,
    rng: np.random.Generator,
) -> list[tuple[Item, Purpose]]:
    """None comes twice. Where they are too few, they are spread thinner over the whole run."""
    count = min(checks_wanted(len(items), profile), len(unseen))
    if not count:
        return items
    is_target, share = (
        np.array([i.truth == "yes" for i in unseen]),
        profile.calibration.target_share,
    )
    odds = np.where(
        is_target, share / max(is_target.sum(), 1), (1 - share) / max((~is_target).sum(), 1)
    )
    chosen = rng.choice(len(unseen), count, replace=False, p=odds / odds.sum())
    checks, others = iter(rng.permutation(chosen)), iter(items)
    return [
        (unseen[next(checks)], "check") if place < count else next(others)
        for place in rng.permutation(len(items) + count)
    ]
