"""Which generator makes each task's stimuli."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cbci_engine.events import Answer
from cbci_engine.profile import Profile
from cbci_engine.tasks import aerial
from cbci_engine.tasks.bars import bars_item
from cbci_engine.tasks.images import adjusted, load_cutouts, scan_folder
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.pasting import Paster


def generator_of(profile: Profile) -> Callable[..., Item] | None:
    match profile.task.kind:
        case "bars":
            return bars_item
        case "rsvp":
            planes = aerial.aeroplanes()[: profile.rsvp.pace[1]]
            return _pasting(profile, Paster("aerial", aerial.draw_scene, planes, rotates=True))
    return None


def _pasting(profile: Profile, own: Paster) -> Callable[..., Item]:
    """The user's targets and backgrounds replace the task's, where the profile names any."""
    images = profile.images
    if images.targets:
        own = replace(own, targets=load_cutouts(Path(images.targets)))
    if images.backgrounds:
        found = scan_folder(Path(images.backgrounds)).items
        own = replace(own, background=lambda rng: found[rng.integers(len(found))].draw())

    def generate(truth: Answer, rng: np.random.Generator) -> Item:
        return adjusted(own.item(truth, rng), images)

    return generate
