"""A session's results for use elsewhere: on a map, as labels, and as the chosen pictures."""

import json
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError, explain
from cbci_engine.events import Place
from cbci_engine.folders import make_private_folder, write_whole
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.ledger.status import NOT_SEARCHED, SEARCHED, status_of
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.results import (
    NOT_SEARCHED_TABLE,
    not_searched_table,
    result_tables,
)
from cbci_engine.storage.session.sources import SourceFiles
from cbci_engine.storage.tables.sheets import write_csv
from cbci_engine.tasks.images import items_in_folder
from cbci_engine.tasks.names import split_name


def write_geojson(saved: SavedSession, records: Sequence[TrialRecord], path: Path) -> int:
    """One polygon for each located item, searched or not. Returns how many have no place.

    Its properties are the item's row of items.csv, or else of not_searched.csv.
    """
    ledger, simulated = saved.state.ledger, saved.state.simulated
    rows: dict[str, dict[str, object]] = {}
    for header, own in (
        result_tables(records, simulated)["items.csv"],
        not_searched_table(ledger.records(), simulated),
    ):
        for row in own:
            rows.setdefault(str(row[0]), {}).update(zip(header, row, strict=True))
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Polygon", "coordinates": [_ring(place)]},
            "properties": properties,
        }
        for name, properties in rows.items()
        if (place := ledger[name].place) and place.outline
    ]
    if not features:
        raise InputError(
            "No item of this session has a place on the map. "
            "That needs a georeferenced raster, or a photograph with GPS."
        )
    _write_json(path, {"type": "FeatureCollection", **_coverage(saved), "features": features})
    return len(rows) - len(features)


def write_coco(saved: SavedSession, path: Path) -> dict[str, str]:
    """Each searched scene is an image, and each find is a box on it.

    Returns the scenes that are left out because their files have changed, each with the reason.
    """
    ledger = saved.state.ledger
    unsearched = Counter(
        item.place.scene
        for item in ledger.records()
        if item.place and status_of(item) in NOT_SEARCHED
    )
    searched = [i for i in saved.state.results() if i.place and status_of(i) in SEARCHED]
    changed = _changed_scenes(saved, searched)
    images: dict[str, dict[str, Any]] = {}
    boxes: list[dict[str, Any]] = []
    for item in searched:
        if not (item.decision and (place := item.place)) or place.scene in changed:
            continue
        if place.scene not in images:
            images[place.scene] = {
                "id": len(images) + 1,
                "file_name": place.scene,
                "width": place.size[0],
                "height": place.size[1],
                "tiles_not_searched": unsearched[place.scene],
            }
        if item.final == "yes":
            left, top, right, bottom = place.box
            boxes.append(
                {
                    "id": len(boxes) + 1,
                    "image_id": images[place.scene]["id"],
                    "category_id": 1,
                    "iscrowd": 0,
                    "bbox": [left, top, right - left, bottom - top],
                    "area": (right - left) * (bottom - top),
                    "score": item.decision.probability,
                }
            )
    if changed and not images:
        raise InputError("Every file that this session searched now holds another picture.")
    if not images:
        raise InputError("This session decided no item from a folder of images.")
    about = "A simulated team's" if saved.state.simulated else "A team's"
    description = f"{about} decisions. A box is a whole tile or picture, and no outline."
    content = {
        "info": {"description": description, **_coverage(saved)},
        "images": [*images.values()],
        "annotations": boxes,
        "categories": [{"id": 1, "name": "target"}],
    }
    _write_json(path, content)
    return changed


def write_chosen(
    saved: SavedSession, records: Sequence[TrialRecord], folder: Path
) -> dict[str, str]:
    """Whole files are copied, and tiles and pages are drawn. Returns those that failed, and why.

    A file that no longer holds the picture that was judged is one that fails.
    """
    images, state = saved.profile.images, saved.state
    chosen = [record for record in records if record.final_answer == "yes"]
    if not (chosen and images.folder):
        raise InputError(
            "No image from a folder has the final answer yes, so there is none to export."
        )
    source = Path(images.folder)
    if not source.is_dir():
        raise InputError(
            f"None of the chosen images can be read from {source}, which does not exist. "
            "Continue the session with --resume and --images, to say where they are now."
        )
    failed, sources = {}, SourceFiles(source)
    for item in items_in_folder(source, sorted(r.started.item for r in chosen), images):
        record = state.ledger[item.name]
        try:
            sources.require_as_judged(record, state.first_shown_utc(record))
            make_private_folder((folder / item.name).parent)
            if split_name(item.name)[0] == item.name:
                shutil.copyfile(source / item.name, folder / item.name)
            else:
                write_whole(folder / f"{item.name}.png", item.png())
        except (InputError, OSError) as error:
            failed[item.name] = explain(error)
    if len(failed) == len(chosen):
        name, reason = next(iter(failed.items()))
        raise InputError(f"None of the chosen images can be read from {source}. {name}: {reason}")
    delivered = [record for record in chosen if record.started.item not in failed]
    write_csv(folder / "items.csv", *result_tables(delivered, state.simulated)["items.csv"])
    if state.ledger.counts.not_searched:
        table = not_searched_table(state.ledger.records(), state.simulated)
        write_csv(folder / NOT_SEARCHED_TABLE, *table)
    return failed


def _changed_scenes(saved: SavedSession, items: Sequence[ItemRecord]) -> dict[str, str]:
    """Labels for a file that is merely elsewhere are still right, so only those at hand count."""
    folder = saved.profile.images.folder
    if not (folder and Path(folder).is_dir()):
        return {}
    sources, changed = SourceFiles(Path(folder)), {}
    for item in items:
        if item.place and sources.behind(item.name):
            try:
                sources.require_as_judged(item, saved.state.first_shown_utc(item))
            except InputError as error:
                changed[item.place.scene] = str(error)
    return changed


def _coverage(saved: SavedSession) -> dict[str, object]:
    ledger = saved.state.ledger
    return {"counts": msgspec.to_builtins(ledger.counts)} if ledger.is_listed else {}


def _ring(place: Place) -> list[list[float]]:
    """Anticlockwise and closed, as GeoJSON asks."""
    corners = place.unwrapped_outline
    (x1, y1), (x2, y2) = np.subtract(corners[2:], corners[:2])
    ring = corners if x1 * y2 > x2 * y1 else corners[::-1]
    return [list(corner) for corner in (*ring, ring[0])]


def _write_json(path: Path, content: object) -> None:
    make_private_folder(path.parent)
    write_whole(path, json.dumps(content, ensure_ascii=False, allow_nan=False).encode())
