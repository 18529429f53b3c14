"""Boxes and points as people have them: COCO, GeoJSON, YOLO, Pascal VOC, or a table."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from cbci_engine.errors import InputError, explain
from cbci_engine.imagery.boxes import Labels, Mark, MarkedScene
from cbci_engine.imagery.files import all_files
from cbci_engine.imagery.places import WGS_84
from cbci_engine.storage.tables.cells import read_numbers
from cbci_engine.storage.tables.sheets import MissingColumns, Sheet, read_sheet
from cbci_engine.storage.text import read_text, require_file

_MAX_MB = 1000
_SCENE_COLUMNS = (
    "item",
    "image",
    "image_path",
    "file",
    "filename",
    "file_name",
    "scene",
    "image_id",
    "path",
)
_CLASS_KEYS = ("class", "label", "category", "class_name", "type")
_SCORE_KEYS = ("score", "confidence", "probability", "conf")
_CORNERS = (
    ("xmin", "ymin", "xmax", "ymax"),
    ("x_min", "y_min", "x_max", "y_max"),
    ("x1", "y1", "x2", "y2"),
    ("left", "top", "right", "bottom"),
)
_CORNER_AND_SIZE = (
    ("x", "y", "width", "height"),
    ("x", "y", "w", "h"),
    ("left", "top", "width", "height"),
)
_NO_YOLO = re.compile(
    r"(classes|labels|train|val|valid|test|readme.*|licen[cs]e|notes)\.txt", re.IGNORECASE
)


def read_labels(
    path: Path, classes: Sequence[str] = (), names: dict[Any, str] | None = None
) -> Labels | None:
    """None for a table that has no coordinates. With `classes`, only those are targets.

    `names` are the images by COCO's ids, which a detector's list of results lacks.
    """
    try:
        labels = _read(path, names or {})
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else explain(error)
        raise InputError(f"{path} cannot be read as labels: {cause}.") from None
    if labels is None or not classes:
        return labels
    kinds = {mark.kind.casefold(): mark.kind for mark in labels.marks}
    wanted = set(map(str.casefold, classes))
    if wanted.isdisjoint(kinds):
        raise InputError(
            f"{path} has no class {classes[0]}. It has: {', '.join(sorted(kinds.values()))[:300]}."
        )
    scenes = {
        name: replace(scene, marks=[m for m in scene.marks if m.kind.casefold() in wanted])
        for name, scene in labels.scenes.items()
    }
    return replace(
        labels, scenes=scenes, on_map=[e for e in labels.on_map if e[1].kind.casefold() in wanted]
    )


def coco_names(path: Path) -> dict[Any, str]:
    with suppress(InputError, OSError, KeyError, TypeError, ValueError):
        return {each["id"]: each["file_name"] for each in _json(path)["images"]}
    return {}


def _read(path: Path, names: dict[Any, str]) -> Labels | None:
    if path.is_dir() or (path.name == "classes.txt" and path.exists()):  # as a file dialog gives it
        return _folder(path if path.is_dir() else path.parent)
    require_file(path, _MAX_MB)
    suffix = path.suffix.lower()
    if suffix == ".xml":
        return Labels(path.name, dict([_voc(path, path.name)]))
    if suffix == ".txt" and re.match(r"\s*\d+( +[\d.eE+-]+){4}", read_text(path)):
        return Labels(path.name, {path.stem: _yolo(path, _class_names(path.parent))})
    if suffix not in (".json", ".geojson"):
        return _table(path)
    content = _json(path)
    if isinstance(content, dict) and content.get("type") in ("FeatureCollection", "Feature"):
        return _geojson(path, content)
    return _coco(path, content, names)


def _json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not JSON: {error}.") from None


def _mark(box: Sequence[Any], kind: object = "", score: Any = None) -> Mark:
    left, top, right, bottom = map(float, box)
    if not all(map(math.isfinite, (left, top, right, bottom))):
        raise ValueError("a box lacks one of its numbers")
    if right < left or bottom < top:
        raise ValueError(
            f"the box {left:g}, {top:g} to {right:g}, {bottom:g} ends before it begins"
        )
    if score is not None and not 0 <= float(score) <= 1:
        raise ValueError(f"the score {score} is not between 0 and 1")
    return Mark((left, top, right, bottom), str(kind), None if score is None else float(score))


def _size(width: Any, height: Any) -> tuple[float, float] | None:
    size = (float(width or 0), float(height or 0))
    return size if all(size) else None


def _coco(path: Path, content: Any, names: dict[Any, str]) -> Labels:
    if isinstance(content, list):
        content = {"images": [], "annotations": content}
    images = content["images"]
    names = {each["id"]: each["file_name"] for each in images} or names
    kinds = {each["id"]: each["name"] for each in content.get("categories", ())}
    scenes = {
        each["file_name"]: MarkedScene(
            [],
            _size(each.get("width"), each.get("height")),
        )
        for each in images
    }
    for each in content["annotations"]:
        x, y, width, height = map(float, each["bbox"])
        kind = kinds.get(each.get("category_id"), each.get("category_id", ""))
        name = each.get("file_name") or names.get(each["image_id"], str(each["image_id"]))
        mark = _mark((x, y, x + width, y + height), kind, each.get("score"))
        scenes.setdefault(name, MarkedScene()).marks.append(mark)
    return Labels(path.name, scenes)


def _geojson(path: Path, content: dict[str, Any]) -> Labels:
    on_map = []
    for feature in content.get("features", [content]):
        facts = {key.casefold(): value for key, value in (feature.get("properties") or {}).items()}
        kind, score = (
            next((facts[k] for k in keys if facts.get(k) is not None), None)
            for keys in (_CLASS_KEYS, _SCORE_KEYS)
        )
        # cbci's own export lists the items without a target too.
        if facts.get("final", "yes") == "yes":
            mark = _mark(
                (0, 0, 0, 0),
                kind or "",
                score if isinstance(score, int | float) and 0 <= score <= 1 else None,
            )
            on_map += [
                (np.array(own, dtype=float)[:, :2], mark) for own in _outlines(feature["geometry"])
            ]
    if not on_map:
        raise InputError(f"{path} holds no target.")
    crs = ((content.get("crs") or {}).get("properties") or {}).get("name", WGS_84)
    if not re.fullmatch(r"(urn:ogc:def:crs:)?\w+(:[\w.]*)+", crs, re.IGNORECASE):
        raise InputError(
            f"{path} names its map as {crs[:80]}. Give an EPSG code, or save it in WGS 84."
        )
    return Labels(path.name, on_map=on_map, crs=crs)


def _outlines(geometry: dict[str, Any] | None) -> Iterator[Any]:
    match geometry:
        case {"type": "Point", "coordinates": point}:
            yield [point]
        case {"type": "LineString", "coordinates": line} | {
            "type": "Polygon",
            "coordinates": [line, *_],
        }:
            yield line
        case {"type": "GeometryCollection", "geometries": parts}:
            yield from (outline for part in parts for outline in _outlines(part))
        case {"type": str(kind), "coordinates": parts} if kind.startswith("Multi"):
            for part in parts:
                yield from _outlines({"type": kind.removeprefix("Multi"), "coordinates": part})


def _folder(folder: Path) -> Labels:
    files, kinds = all_files(folder), _class_names(folder)
    annotated = [
        (n, p)
        for n, p in files.items()
        if p.suffix.lower() == ".xml"
        and b"<annotation" in p.read_bytes()[:4000].replace(b"\0", b"")
    ]
    scenes = dict(_voc(path, name) for name, path in annotated) or {
        name[:-4]: _yolo(path, kinds)
        for name, path in files.items()
        if path.suffix.lower() == ".txt" and not _NO_YOLO.fullmatch(path.name)
    }
    if not scenes:
        raise InputError(f"{folder} holds neither Pascal VOC (.xml) nor YOLO (.txt) labels.")
    return Labels(folder.name, scenes)


def _voc(path: Path, name: str) -> tuple[str, MarkedScene]:
    """Goes by the file's own name, as the name inside is often that of another copy."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", path.read_bytes(), re.I)
    text = read_text(path, declared[1].decode() if declared else None)
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
        size = _size(root.findtext("size/width"), root.findtext("size/height"))
        marks = [
            _mark(
                [each.findtext(f"bndbox/{key}") for key in _CORNERS[0]],
                (each.findtext("name") or "").strip(),
                each.findtext("score"),
            )
            for each in root.iterfind("object")
        ]
    except (ElementTree.ParseError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not Pascal VOC: {explain(error)}.") from None
    if root.tag != "annotation":
        raise InputError(f"{path} is not Pascal VOC: it begins with <{root.tag}>.")
    return name[:-4], MarkedScene(marks, size)


def _class_names(folder: Path) -> list[str]:
    lists = (each / "classes.txt" for each in (folder, folder.parent))
    return next((read_text(each).strip().split("\n") for each in lists if each.is_file()), [])


def _yolo(path: Path, kinds: list[str]) -> MarkedScene:
    """A line is a class and a centre and a size, or an outline. A score may follow either."""
    marks = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if not line.strip():
            continue
        try:
            kind, *values = map(float, line.split())
            score = values.pop() if len(values) % 2 else None
            points = np.reshape(values, (-1, 2))
            if len(points) < 2 or np.abs(points - 0.5).max() > 1:
                raise ValueError
            if len(points) == 2:
                points = points[0] + np.outer([-0.5, 0.5], points[1])
            name = kinds[int(kind)].strip() if 0 <= kind < len(kinds) else f"{kind:g}"
            marks.append(_mark([*points.min(axis=0), *points.max(axis=0)], name, score))
        except ValueError:
            raise InputError(
                f"{path}, line {number} is not YOLO's class, x, y, width and height, from 0 to 1."
            ) from None
    return MarkedScene(marks, (1, 1))


def _table(path: Path) -> Labels | None:
    with suppress(MissingColumns):
        read_sheet(path, ("item", "truth"))
        return None
    try:
        sheet = read_sheet(path, (), wanted=_has_coordinates)
    except MissingColumns:
        return None
    columns = sheet.columns
    keys = _coordinates_in(columns)
    values = np.column_stack([read_numbers(sheet, key) for key in keys])
    values = np.tile(values, 2) if len(keys) == 2 else values
    values[:, 2:] += values[:, :2] * (keys in _CORNER_AND_SIZE)
    kinds = next((columns[key] for key in _CLASS_KEYS if key in columns), [""] * len(values))
    scores = next(
        (read_numbers(sheet, k) for k in _SCORE_KEYS if k in columns), np.full(len(values), np.nan)
    )
    is_shares = np.isfinite(values).any() and np.nanmax(values) <= 1.001 and (values % 1 > 0).any()
    scenes: dict[str, MarkedScene] = {}
    for index, name in enumerate(next(columns[key] for key in _SCENE_COLUMNS if key in columns)):
        scene = scenes.setdefault(name, MarkedScene([], (1, 1) if is_shares else None))
        if np.isfinite(values[index]).any():  # a row with none says that the image has no target
            scene.marks.append(_row_mark(sheet, index, values[index], kinds[index], scores[index]))
    return Labels(path.name, scenes)


def _row_mark(sheet: Sheet, index: int, box: Any, kind: str, score: float) -> Mark:
    try:
        return _mark(box, kind, None if math.isnan(score) else score)
    except ValueError as error:
        raise sheet.mistake(index, str(error)) from None


def _coordinates_in(header: Any) -> tuple[str, ...]:
    layouts = (*_CORNERS, *_CORNER_AND_SIZE, ("x", "y"))
    return next((keys for keys in layouts if set(keys) <= set(header)), ())


def _has_coordinates(header: Sequence[str]) -> bool:
    return bool(_coordinates_in(header)) and not set(header).isdisjoint(_SCENE_COLUMNS)
