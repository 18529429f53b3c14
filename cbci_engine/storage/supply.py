"""The items that a profile asks for: from the user's folders, or generated."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cbci_engine.errors import InputError
from cbci_engine.events import Answer, RunKind
from cbci_engine.profile import Images, Profile
from cbci_engine.storage.tables import read_truths
from cbci_engine.tasks.catalogue import generator_of
from cbci_engine.tasks.images import ImageFolder, scan_folder
from cbci_engine.tasks.items import Item, LabelledDeck, block_truths

Generator = Callable[..., Item]  # of a wanted truth and `rng`


@dataclass(frozen=True)
class Supply:
    items: list[Item] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    generate: Generator | None = None


def find_items(profile: Profile, run: RunKind, seed: int) -> Supply:
    images = profile.images
    if profile.markers:
        return Supply()
    if run == "calibration" and images.calibration_folder:
        found = _labelled_folder(images)
        return Supply(found.items, found.unreadable)
    if run != "calibration" and images.folder:
        truths = read_truths(Path(images.truth)) if images.truth else None
        found = scan_folder(Path(images.folder), truths, images)
        return Supply(found.items, found.unreadable)
    if (generate := generator_of(profile)) is None:
        which = "labelled images" if run == "calibration" else "images to triage"
        raise InputError(f"The profile names no folder of {which}. Choose one in Setup.")
    if run == "calibration":
        return Supply(generate=generate)
    rng = np.random.default_rng([seed, 0, 1])
    wanted = block_truths(profile.task.generated_items, profile.calibration.target_share, rng)
    return Supply([generate(truth, rng=rng) for truth in wanted])


def _labelled_folder(images: Images) -> ImageFolder:
    truths = read_truths(Path(images.calibration_truth)) if images.calibration_truth else None
    found = scan_folder(Path(images.calibration_folder), truths, images)
    items = found.items
    if truths is None:
        labels: dict[str, Answer] = {"yes": "yes", "no": "no"}
        items = [replace(i, truth=labels.get(i.name.split("/")[0].casefold())) for i in items]
    LabelledDeck(items, np.random.default_rng(0))  # refuses a folder that lacks either kind
    return ImageFolder(items, found.unreadable)
