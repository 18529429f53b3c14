"""The order of a run: notices and trials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbci_engine.events import Answer, Purpose, RunKind
from cbci_engine.profile import Profile
from cbci_engine.tasks.items import Item, block_truths


@dataclass(frozen=True)
class Notice:
    """Stays on the stations until everyone is ready, or the operator goes on."""

    title: str
    text: str


@dataclass(frozen=True)
class Planned:
    item: Item
    purpose: Purpose


Agenda = list[Notice | Planned]
Deck = Callable[[Answer], Item]


def instructions(profile: Profile, run: RunKind) -> Notice:
    text = (
        f"{profile.question(run)}\n\nLook at the cross. When the image comes, answer as quickly "
        "and as accurately as you can.\n\n"
        "Yes: left mouse button, ← or Y\nNo: right mouse button, → or N"
    )
    return Notice("Instructions", text)


def with_checks(
    planned: list[Planned], profile: Profile, deck: Deck, rng: np.random.Generator
) -> list[Planned]:
    """Mixes in items of known truth at random, so that analysts cannot tell when one is due."""
    share, mixed = profile.decision.check_share, []
    for step in planned:
        if rng.random() < share / (1 - share):
            is_target = rng.random() < profile.calibration.target_share
            mixed.append(Planned(deck("yes" if is_target else "no"), "check"))
        mixed.append(step)
    return mixed


def calibration_agenda(profile: Profile, deck: Deck, rng: np.random.Generator) -> Agenda:
    plan = profile.calibration
    agenda: Agenda = [instructions(profile, "calibration")]
    if plan.practice_trials:
        truths = block_truths(plan.practice_trials, plan.target_share, rng)
        agenda += [Planned(deck(truth), "practice") for truth in truths]
        agenda.append(Notice("Practice is over", "From here on, your answers count."))
    return agenda + calibration_blocks(profile, plan.blocks, deck, rng)


def calibration_blocks(
    profile: Profile, count: int, deck: Deck, rng: np.random.Generator
) -> Agenda:
    plan = profile.calibration
    agenda: Agenda = []
    for block in range(count):
        if block:
            agenda.append(Notice("Break", f"Block {block} of {count} is done. Rest your eyes."))
        truths = block_truths(plan.block_trials, plan.target_share, rng)
        agenda += [Planned(deck(truth), "calibration") for truth in truths]
    return agenda
