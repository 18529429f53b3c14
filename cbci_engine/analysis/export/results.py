"""A session's results for use elsewhere: on a map, as labels, and as the chosen pictures."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError, explain
from cbci_engine.events import Place
from cbci_engine.folders import make_private_folder, write_whole
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.results import result_tables
from cbci_engine.storage.tables.sheets import write_csv
from cbci_engine.tasks.images import items_in_folder
from cbci_engine.tasks.names import split_name


def write_geojson(records: Sequence[TrialRecord], simulated: bool, path: Path) -> int:
    """One polygon for each located item, with its row of items.csv. Returns how many have none."""
    header, rows = result_tables(records, simulated)["items.csv"]
    places = {record.started.item: record.started.place for record in records}
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Polygon", "coordinates": [_ring(place)]},
            "properties": dict(zip(header, row, strict=True)),
        }
        for row in rows
        if (place := places[str(row[0])]) and place.outline
    ]
    if not features:
        raise InputError(
            "No item of this session has a place on the map. "
            "That needs a georeferenced raster, or a photograph with GPS."
        )
    _write_json(path, {"type": "FeatureCollection", "features": features})
    return len(rows) - len(features)


def write_coco(records: Sequence[TrialRecord], simulated: bool, path: Path) -> None:
    """Each scene is an image, and each item whose final answer is yes is a box on it."""
    images: dict[str, dict[str, Any]] = {}
    boxes: list[dict[str, Any]] = []
    for record in records:
        if not (record.final and (place := record.started.place)):
            continue
        facts = {"file_name": place.scene, "width": place.size[0], "height": place.size[1]}
        image = images.setdefault(place.scene, {"id": len(images) + 1} | facts)
        if record.final_answer == "yes":
            left, top, right, bottom = place.box
            size = [right - left, bottom - top]
            boxes.append(
                {"id": len(boxes) + 1, "image_id": image["id"], "category_id": 1, "iscrowd": 0}
                | {
                    "bbox": [left, top, *size],
                    "area": size[0] * size[1],
                    "score": record.final.probability,
                }
            )
    if not images:
        raise InputError("This session decided no item from a folder of images.")
    about = "A simulated team's" if simulated else "A team's"
    info = {"description": f"{about} decisions. A box is a whole tile or picture, and no outline."}
    kinds = [{"id": 1, "name": "target"}]
    _write_json(
        path,
        {"info": info, "images": [*images.values()], "annotations": boxes, "categories": kinds},
    )


def write_chosen(
    saved: SavedSession, records: Sequence[TrialRecord], folder: Path
) -> dict[str, str]:
    """Whole files are copied, and tiles and pages are drawn. Returns those that failed, and why."""
    images = saved.profile.images
    chosen = [record for record in records if record.final_answer == "yes"]
    if not (chosen and images.folder):
        raise InputError(
            "No image from a folder has the final answer yes, so there is none to export."
        )
    failed, source = {}, Path(images.folder)
    for item in items_in_folder(source, sorted(r.started.item for r in chosen), images):
        try:
            make_private_folder((folder / item.name).parent)
            if split_name(item.name)[0] == item.name:
                shutil.copyfile(source / item.name, folder / item.name)
            else:
                write_whole(folder / f"{item.name}.png", item.png())
        except (InputError, OSError) as error:
            failed[item.name] = explain(error)
    if len(failed) == len(chosen):
        raise InputError(
            f"None of the chosen images can be read from {source}. {next(iter(failed.values()))}"
        )
    write_csv(folder / "items.csv", *result_tables(chosen, saved.state.simulated)["items.csv"])
    return failed


def _ring(place: Place) -> list[list[float]]:
    """Anticlockwise and closed, as GeoJSON asks."""
    corners = place.unwrapped_outline
    (x1, y1), (x2, y2) = np.subtract(corners[2:], corners[:2])
    ring = corners if x1 * y2 > x2 * y1 else corners[::-1]
    return [list(corner) for corner in (*ring, ring[0])]


def _write_json(path: Path, content: object) -> None:
    make_private_folder(path.parent)
    write_whole(path, json.dumps(content, ensure_ascii=False, allow_nan=False).encode())
