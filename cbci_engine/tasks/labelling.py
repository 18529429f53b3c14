"""Lays boxes over a folder's items, for their truth or for a detector's scores."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.imagery import boxes
from cbci_engine.imagery.boxes import Labels
from cbci_engine.imagery.places import Georeference
from cbci_engine.tasks.images import ImageFolder
from cbci_engine.tasks.names import match_rows, some_of

_UNDETECTED = 0.01


def with_boxes(found: ImageFolder, labels: Labels) -> ImageFolder:
    marks, remarks = marks_by_scene(found, labels)
    items = []
    for item in found.items:
        if item.place and item.place.scene in marks:
            truth, x = boxes.truth_of(marks[item.place.scene], item.place)
            item = replace(item, truth=truth, x=x)
        items.append(item)
    counts = Counter(item.truth for item in items if item.place and item.place.scene in marks)
    note = f"By {labels.title}, {counts['yes']} items hold a target and {counts['no']} do not."
    note += f" {counts[None]} hold only the edge of one, and have no truth." * bool(counts[None])
    if len(kinds := sorted({mark.kind for mark in labels.marks})) > 1:
        note += f" These classes all count (`target_classes` picks some): {some_of(kinds, 12)}."
    if unlisted := {item.place.scene for item in items if item.place} - marks.keys():
        remarks.append(
            f"{labels.title} says nothing about {some_of(sorted(unlisted))}, "
            "so no truth is known there."
        )
    return replace(
        found, items=items, notes=(*found.notes, note), warnings=(*found.warnings, *remarks)
    )


def detector_scores(found: ImageFolder, labels: Labels) -> tuple[dict[str, float], list[str]]:
    """Each item's best score. A detector lists only what it found, so the rest get a low one."""
    marks, remarks = marks_by_scene(found, labels, counts_strays=False)
    least = min(_UNDETECTED, *((mark.score or 1) / 2 for mark in labels.marks))
    scores = {}
    for item in found.items:
        if item.place and (item.place.scene in marks or not labels.on_map):
            own = boxes.held(marks.get(item.place.scene, np.empty((0, 5))), item.place.box)
            scores[item.name] = float(own[:, 4].max(initial=least))
    return scores, remarks


def marks_by_scene(
    found: ImageFolder, labels: Labels, counts_strays: bool = True
) -> tuple[dict[str, Floats], list[str]]:
    """In pixels, for each scene that the labels cover. Also says which labels were of no use."""
    sizes = {item.place.scene: item.place.size for item in found.items if item.place}
    if not sizes:
        raise InputError(f"{labels.title} holds boxes, which this task cannot use. Give a table.")
    if labels.on_map:
        return _from_map(found, sizes, labels, counts_strays)
    matched = match_rows([*sizes, *found.unreadable], labels.scenes, labels.title)
    marks, remarks, outside = {}, list(matched.remarks) * counts_strays, 0
    for name in (name for name in matched.values if name in sizes):
        try:
            marks[name] = boxes.in_pixels(matched.values[name], sizes[name])
        except InputError as error:
            raise InputError(f"{labels.title}: the boxes of {name} {error}.") from None
        outside += len(marks[name]) - len(boxes.touching(marks[name], (0, 0, *sizes[name])))
    if outside:
        remarks.append(f"{outside} of the boxes in {labels.title} lie outside their images.")
    return marks, remarks


def _from_map(
    found: ImageFolder, sizes: dict[str, tuple[int, int]], labels: Labels, counts_strays: bool
) -> tuple[dict[str, Floats], list[str]]:
    marks, placed = {}, set[float]()
    for name, locator in found.locators.items():
        if isinstance(locator, Georeference) and name in sizes:
            numbered = np.column_stack(
                [boxes.from_map(labels, locator), np.arange(len(labels.on_map))]
            )
            inside = boxes.touching(numbered, (0, 0, *sizes[name]))
            marks[name] = inside[:, :5]
            placed.update(inside[:, 5].tolist())
    if not placed:
        cause = (
            "lies on any scene. Is its `crs` right?"
            if marks
            else "can be placed, as no scene is georeferenced."
        )
        raise InputError(f"Nothing in {labels.title} {cause}")
    strays = (len(labels.on_map) - len(placed)) * counts_strays
    return marks, [f"{strays} of the features in {labels.title} lie on no scene."] * bool(strays)
