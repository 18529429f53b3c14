"""Targets as boxes or points, and what they say about each tile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.events import Answer, PixelBox, Place
from cbci_engine.imagery.places import Georeference

_COVERING_SHARE = 0.5
_ASPECT_TOLERANCE = 0.02


@dataclass(frozen=True)
class Mark:
    """Left, top, right and bottom; a point has no size."""

    box: tuple[float, float, float, float]
    kind: str = ""
    score: float | None = None


@dataclass
class MarkedScene:
    """`size` is that of the picture on which they were drawn, and (1, 1) for shares of it."""

    marks: list[Mark] = field(default_factory=list)
    size: tuple[float, float] | None = None


@dataclass(frozen=True)
class Labels:
    """A scene that is listed with no marks is known to hold no target."""

    title: str
    scenes: dict[str, MarkedScene] = field(default_factory=dict)
    on_map: list[tuple[Floats, Mark]] = field(default_factory=list)  # each with its outline
    crs: str = ""

    @property
    def marks(self) -> list[Mark]:
        return [
            *(m for scene in self.scenes.values() for m in scene.marks),
            *(m for _, m in self.on_map),
        ]


def in_pixels(scene: MarkedScene, size: tuple[int, int]) -> Floats:
    """(marks, 5): each box in a picture of `size`, and its score."""
    scale = np.divide(size, scene.size or size)
    if scene.size != (1, 1) and abs(scale[0] / scale[1] - 1) > _ASPECT_TOLERANCE:
        raise InputError("were drawn on a picture of another shape, perhaps turned or cropped")
    rows = [(*mark.box, 1.0 if mark.score is None else mark.score) for mark in scene.marks]
    return np.reshape(rows, (-1, 5)) * (*scale, *scale, 1)


def from_map(labels: Labels, georeference: Georeference) -> Floats:
    """As `in_pixels`, for marks on the map. Those far from the scene are not finite, or outside."""
    outlines = [outline for outline, _ in labels.on_map]
    try:
        pixels = georeference.pixels(np.vstack(outlines), labels.crs)
    except Exception:  # PROJ refuses all the points if one lies outside its map
        pixels = np.vstack([_pixels_or_nan(georeference, each, labels.crs) for each in outlines])
    starts = np.cumsum([0, *map(len, outlines[:-1])])
    scores = [1.0 if mark.score is None else mark.score for _, mark in labels.on_map]
    return np.column_stack(
        [np.minimum.reduceat(pixels, starts), np.maximum.reduceat(pixels, starts), scores]
    )


def touching(marks: Floats, box: PixelBox) -> Floats:
    """A point on the left or the top edge is inside."""
    left, top, right, bottom = marks[:, :4].T
    across = (left < box[2]) & ((right > box[0]) | (left >= box[0]))
    return marks[across & (top < box[3]) & ((bottom > box[1]) | (top >= box[1]))]


def held(marks: Floats, box: PixelBox) -> Floats:
    """Those whose centre lies in the tile, or that cover half of it."""
    centres = (marks[:, :2] + marks[:, 2:4]) / 2
    is_inside = ((centres >= box[:2]) & (centres < box[2:])).all(axis=1)
    shared = np.minimum(marks[:, 2:4], box[2:]) - np.maximum(marks[:, :2], box[:2])
    area = (box[2] - box[0]) * (box[3] - box[1])
    return marks[is_inside | (shared.clip(0).prod(axis=1) >= _COVERING_SHARE * area)]


def truth_of(marks: Floats, place: Place) -> tuple[Answer | None, float | None]:
    """With where its one target lies, from −1 to 1. The edge of a target makes no truth."""
    if not len(near := touching(marks, place.box)):
        return "no", None
    if not len(own := near if place.is_whole else held(near, place.box)):
        return None, None
    left, _, right, _ = place.box
    x = (own[0, 0] + own[0, 2] - left - right) / (right - left)
    return "yes", float(np.clip(x, -1, 1)) if len(near) == 1 else None


def tile_boxes(size: tuple[int, int], side: int, overlap: float) -> list[PixelBox]:
    """Evenly spaced squares that cover the image, overlapping by at least `overlap`."""

    def starts(length: int) -> Sequence[int]:
        room = max(length - side, 0)
        return (
            np.linspace(0, room, math.ceil(room / (side * (1 - overlap))) + 1).astype(int).tolist()
        )

    width, height = size
    return [
        (x, y, min(x + side, width), min(y + side, height))
        for y in starts(height)
        for x in starts(width)
    ]


def _pixels_or_nan(georeference: Georeference, outline: Floats, crs: str) -> Floats:
    try:
        return georeference.pixels(outline, crs)
    except Exception:  # as above
        return np.full(outline.shape, np.nan)
