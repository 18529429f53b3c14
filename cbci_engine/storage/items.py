"""The items that a profile asks for: from the user's folders, or generated."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cbci_engine.errors import InputError
from cbci_engine.events import Answer, RunKind
from cbci_engine.profile import Images, Profile
from cbci_engine.storage.tables.labels import read_labels
from cbci_engine.storage.tables.votes import read_truths
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.examples import spare_examples
from cbci_engine.tasks.images import ImageFolder, Proven, with_truths
from cbci_engine.tasks.items import Item, LabelledDeck
from cbci_engine.tasks.labelling import with_boxes
from cbci_engine.tasks.names import split_name
from cbci_engine.tasks.task import Generator, Task


@dataclass(frozen=True)
class FoundItems:
    items: list[Item] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    generate: Generator | None = None
    folder: ImageFolder | None = None


def find_items(
    profile: Profile, run: RunKind, seed: int, proven: Proven | None = None
) -> FoundItems:
    images, task = profile.images, task_of(profile, seed)
    task.proven = proven
    if profile.markers:
        return FoundItems()
    task.check()
    if run == "calibration" and images.calibration_folder:
        found = labelled_folder(task, images)
        try:
            LabelledDeck(
                found.items, np.random.default_rng(0)
            )  # refuses one that lacks either kind
        except InputError as error:
            raise InputError(" ".join([str(error), *found.warnings])) from None
        return FoundItems(found.items, found.unreadable, folder=found)
    if run != "calibration" and images.folder:
        found = read_with_truth(task, images.folder, images.truth)
        return FoundItems(found.items, found.unreadable, folder=found)
    if (generate := task.generator()) is None:
        which = "labelled images" if run == "calibration" else "images to triage"
        raise InputError(f"The profile names no folder of {which}. Choose one in Setup.")
    if run == "calibration":
        return FoundItems(generate=generate)
    rng = np.random.default_rng([seed, 0, 1])
    return FoundItems(task.generated_work(lambda truth: generate(truth, rng=rng), rng))


def read_with_truth(task: Task, folder: str, truth: str) -> ImageFolder:
    """`truth` is a table of items, or boxes in any format."""
    if truth and (labels := read_labels(Path(truth), task.profile.images.target_classes)):
        return with_boxes(task.read_folder(Path(folder), None), labels)
    return task.read_folder(Path(folder), read_truths(Path(truth)) if truth else None)


def labelled_folder(task: Task, images: Images) -> ImageFolder:
    found = read_with_truth(task, images.calibration_folder, images.calibration_truth)
    if images.calibration_truth:
        return found
    labels: dict[str, Answer] = {"yes": "yes", "no": "no"}
    files = (split_name(item.name)[0] for item in found.items)
    sorted_in = {f: labels[key] for f in files if (key := f.split("/")[0].casefold()) in labels}
    return with_truths(found, sorted_in)


def find_examples(profile: Profile, labelled: FoundItems) -> list[Item]:
    """The profile's own, or else some of the calibration's. Those in a subfolder `no` are none."""
    task, images = task_of(profile, 0), profile.images
    if not task.shows_examples:
        return []
    if images.examples:
        found = task.read_folder(Path(images.examples), None).items
        return [
            replace(i, truth="no" if i.name.casefold().startswith("no/") else "yes") for i in found
        ]
    if labelled.generate:
        rng = np.random.default_rng(1)
        return [labelled.generate(truth, rng=rng) for truth in ("yes", "yes", "no", "no")]
    return spare_examples(labelled.items)
