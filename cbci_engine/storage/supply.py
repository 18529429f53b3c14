"""The items that a profile asks for: from the user's folders, or generated."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cbci_engine.errors import InputError
from cbci_engine.events import Answer, RunKind
from cbci_engine.profile import Images, Profile
from cbci_engine.storage.tables import read_truths
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.images import ImageFolder
from cbci_engine.tasks.items import Item, LabelledDeck
from cbci_engine.tasks.task import Generator, Task


@dataclass(frozen=True)
class Supply:
    items: list[Item] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    generate: Generator | None = None


def find_items(profile: Profile, run: RunKind, seed: int) -> Supply:
    images, task = profile.images, task_of(profile, seed)
    if profile.markers:
        return Supply()
    task.check()
    if run == "calibration" and images.calibration_folder:
        found = _labelled_folder(task, images)
        return Supply(found.items, found.unreadable)
    if run != "calibration" and images.folder:
        truths = read_truths(Path(images.truth)) if images.truth else None
        found = task.read_folder(Path(images.folder), truths)
        return Supply(found.items, found.unreadable)
    if (generate := task.generator()) is None:
        which = "labelled images" if run == "calibration" else "images to triage"
        raise InputError(f"The profile names no folder of {which}. Choose one in Setup.")
    if run == "calibration":
        return Supply(generate=generate)
    rng = np.random.default_rng([seed, 0, 1])
    count = profile.task.generated_items
    return Supply(task.block(count, lambda truth: generate(truth, rng=rng), rng))


def _labelled_folder(task: Task, images: Images) -> ImageFolder:
    truths = read_truths(Path(images.calibration_truth)) if images.calibration_truth else None
    found = task.read_folder(Path(images.calibration_folder), truths)
    items = found.items
    if truths is None:
        labels: dict[str, Answer] = {"yes": "yes", "no": "no"}
        items = [replace(i, truth=labels.get(i.name.split("/")[0].casefold())) for i in items]
    LabelledDeck(items, np.random.default_rng(0))  # refuses a folder that lacks either kind
    return ImageFolder(items, found.unreadable)
