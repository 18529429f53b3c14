"""Where on Earth a picture lies. Positions are (points, 2), with the longitude or x first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.events import PixelBox, Place

WGS_84 = "OGC:CRS84"
_CAMERA_SQUARE_M = 10.0
_METRES_A_DEGREE = 111_320.0


@dataclass(frozen=True)
class CameraPosition:
    """A photograph's GPS says where the camera was, and not what ground it saw."""

    longitude: float
    latitude: float

    def outlines(self, boxes: Sequence[PixelBox]) -> Floats:
        half = _CAMERA_SQUARE_M / 2 / _METRES_A_DEGREE
        reach = np.array([half / max(math.cos(math.radians(self.latitude)), 0.01), half])
        square = (self.longitude, self.latitude) + reach * [(-1, 1), (-1, -1), (1, -1), (1, 1)]
        return np.tile(square, (len(boxes), 1, 1))


@dataclass(frozen=True)
class Georeference:
    transform: Any  # as rasterio has it: affine, ground control points, or rational polynomials
    crs: Any
    height_m: float = 0.0

    @staticmethod
    def of(dataset: Any) -> "Georeference | None":
        if dataset.crs and not dataset.transform.is_identity:
            return Georeference(dataset.transform, dataset.crs)
        points, crs = dataset.gcps
        if len(points) >= 3 and crs:
            return Georeference(points, crs)
        return Georeference(dataset.rpcs, WGS_84, dataset.rpcs.height_off) if dataset.rpcs else None

    def outlines(self, boxes: Sequence[PixelBox]) -> Floats:
        """(boxes, 4, 2): the corners from the top left, by way of the bottom left."""
        from rasterio import transform, warp

        x, y = (np.array(boxes, dtype=float)[:, at].ravel() for at in ([0, 0, 2, 2], [1, 3, 3, 1]))
        on_map = transform.xy(self.transform, y, x, np.full(len(x), self.height_m), offset="ul")
        return np.transpose(warp.transform(self.crs, WGS_84, *on_map)).reshape(-1, 4, 2)

    def pixels(self, positions: Floats, crs: str) -> Floats:
        from rasterio import transform, warp

        xs, ys = warp.transform(crs, self.crs, *positions.T)
        heights = np.full(len(xs), self.height_m)
        rows, columns = transform.rowcol(self.transform, xs, ys, heights, op=float)
        return np.column_stack([columns, rows])


Locator = CameraPosition | Georeference


def places_of(
    scene: str, size: tuple[int, int], boxes: Sequence[PixelBox], locator: Locator | None
) -> list[Place]:
    outlines = _outlines(locator, boxes) if locator and boxes else [()] * len(boxes)
    by_camera = isinstance(locator, CameraPosition)
    return [
        Place(scene, size, box, own, by_camera) for box, own in zip(boxes, outlines, strict=True)
    ]


def _outlines(locator: Locator, boxes: Sequence[PixelBox]) -> list[Any]:
    try:
        outlines = locator.outlines(boxes).round(9)
    except Exception:  # PROJ refuses in many ways a map that is not of the Earth
        return [()] * len(boxes)
    is_on_earth = np.all(np.abs(outlines) <= (360, 90), axis=(1, 2))
    return [
        tuple(map(tuple, own)) if ok else ()
        for own, ok in zip(outlines.tolist(), is_on_earth, strict=True)
    ]
