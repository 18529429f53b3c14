"""The columns that say where an item, or a mark on it, lies."""

from collections.abc import Iterator

import numpy as np

from cbci_engine.events import Place
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.voting.team.marks import merge_marks

PLACE_COLUMNS = ("scene", "left", "top", "right", "bottom", "longitude", "latitude", "located_by")
MARK_COLUMNS = ("x", "y", "longitude", "latitude", "clicks")


def mark_cells(record: TrialRecord) -> Iterator[tuple[object, ...]]:
    """In the scene's pixels, or for an item with no place as shares of its sides."""
    place = record.started.place
    for x, y, clicks, _ in merge_marks(record.final.votes if record.final else ()):
        if place is None:
            yield round(x, 4), round(y, 4), None, None, clicks
            continue
        left, top, right, bottom = place.box
        pixel = (round(left + x * (right - left), 1), round(top + y * (bottom - top), 1))
        is_located = place.outline and not place.by_camera
        yield *pixel, *(_on_the_map(place, x, y) if is_located else (None, None)), clicks


def _on_the_map(place: Place, x: float, y: float) -> tuple[float, float]:
    """Between the outline's corners, which run anticlockwise from the item's top left."""
    shares = ((1 - x) * (1 - y), (1 - x) * y, x * y, x * (1 - y))
    longitude, latitude = np.dot(shares, place.unwrapped_outline).tolist()
    return round((longitude + 180) % 360 - 180, 7), round(latitude, 7)


def place_cells(place: Place | None) -> tuple[object, ...]:
    """Under `PLACE_COLUMNS`. The position is the item's centre."""
    if place is None:
        return (None,) * len(PLACE_COLUMNS)
    if not place.outline:
        return (place.scene, *place.box, None, None, None)
    centre = _on_the_map(place, 0.5, 0.5)
    return (place.scene, *place.box, *centre, "camera" if place.by_camera else "raster")
