"""Folders of images, read as a person would expect to see them."""

import math
import os
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from cbci_engine.errors import InputError, explain
from cbci_engine.events import Answer
from cbci_engine.profile import Images
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.names import match_names, tile_name, tile_place

SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp"}
MAX_IMAGES = 200_000
MAX_PIXELS = 150_000_000
LONGEST_SIDE = 2560
_OTHER_IMAGES = {".gif", ".heic", ".heif", ".avif", ".jp2", ".svg", ".dng", ".cr2", ".nef", ".psd"}

# MAX_PIXELS is the limit here; Pillow would warn below it.
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)


@dataclass(frozen=True)
class ImageFolder:
    items: list[Item]
    unreadable: dict[str, str]  # item -> the reason


def scan_folder(
    folder: Path, truths: Mapping[str, Answer] | None = None, settings: Images | None = None
) -> ImageFolder:
    """Every image below `folder` in natural order, each proven to decode."""
    settings = settings or Images()
    items, unreadable, whole_of = [], {}, {}
    for name, path in list_files(folder, SUFFIXES | _OTHER_IMAGES).items():
        try:
            size = _decode(path, None if settings.tile_px else (64, 64)).size
        except InputError as error:
            unreadable[name] = str(error)
            continue
        if not settings.tile_px or max(size) <= settings.tile_px:
            items.append(Item(name, None, partial(load_image, path)))
            continue
        for box in tile_boxes(size, settings.tile_px, settings.tile_overlap):
            items.append(Item(tile_name(name, *box[:2]), None, partial(_load_tile, path, box)))
            whole_of[items[-1].name] = name
    if not items:
        raise InputError(f"{folder} holds no readable PNG, JPEG or TIFF image.")
    if truths:
        names = list(dict.fromkeys([*(i.name for i in items), *whole_of.values(), *unreadable]))
        known = match_names(names, truths, "The truth table")
        # Only an image with no target says something about each of its tiles.
        known = {t: known[w] for t, w in whole_of.items() if known.get(w) == "no"} | known
        items = [replace(item, truth=known.get(item.name)) for item in items]
    return ImageFolder([adjusted(item, settings) for item in items], unreadable)


def with_truths(found: ImageFolder, truths: Mapping[str, Answer] | None) -> ImageFolder:
    if not truths:
        return found
    known = match_names([item.name for item in found.items], truths, "The truth table")
    return replace(found, items=[replace(i, truth=known.get(i.name)) for i in found.items])


def grouped(found: ImageFolder) -> dict[str, list[Item]]:
    """`door.left.png` and `door.right.png` are the parts of the item `door`, in name order."""
    groups: dict[str, list[Item]] = {}
    for item in found.items:
        path = PurePosixPath(item.name).with_suffix("")
        groups.setdefault(str(path.with_suffix("")) if path.suffix else item.name, []).append(item)
    return groups


def item_in_folder(folder: Path, name: str, settings: Images) -> Item:
    """An item by the name that a log gives it, which must not lead out of the folder."""
    left, top = tile_place(name)
    relative = PurePosixPath(name if left is None else name.rpartition("#")[0])
    if (
        relative.is_absolute()
        or ".." in PureWindowsPath(name).parts
        or PureWindowsPath(name).anchor
    ):
        raise InputError(f"{name} lies outside {folder}.")
    if left is None or top is None or settings.tile_px is None:
        return adjusted(Item(name, None, partial(load_image, folder / relative)), settings)
    box = (left, top, left + settings.tile_px, top + settings.tile_px)
    return adjusted(Item(name, None, partial(_load_tile, folder / relative, box)), settings)


def tile_boxes(size: tuple[int, int], side: int, overlap: float) -> list[tuple[int, int, int, int]]:
    """Evenly spaced squares that cover the image, overlapping by at least `overlap`."""

    def starts(length: int) -> list[int]:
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


def adjusted(item: Item, settings: Images) -> Item:
    """Grey or equalised, as the profile asks."""

    def draw() -> Image.Image:
        image = item.draw().convert("L") if settings.grey else item.draw()
        return ImageOps.equalize(image) if settings.equalise else image

    return replace(item, draw=draw) if settings.grey or settings.equalise else item


def load_image(path: Path) -> Image.Image:
    """Upright, 8 bits deep, opaque, and no larger than a screen can use."""
    image = _displayable(_decode(path, (LONGEST_SIDE, LONGEST_SIDE)))
    image.thumbnail((LONGEST_SIDE, LONGEST_SIDE), Image.Resampling.LANCZOS)
    return image


def load_cutouts(folder: Path) -> list[Image.Image]:
    """Targets to paste, with their transparency."""
    cutouts = []
    for name, path in list_files(folder, SUFFIXES | _OTHER_IMAGES).items():
        try:
            cutouts.append(_decode(path, None).convert("RGBA"))
        except InputError as error:
            raise InputError(f"The target {name} in {folder} cannot be used: {error}.") from None
    if not cutouts:
        raise InputError(f"{folder} holds no target to paste. Add PNGs with transparency.")
    return cutouts


def _load_tile(path: Path, box: tuple[int, int, int, int]) -> Image.Image:
    return _load_whole(path).crop(box)


@lru_cache(maxsize=2)
def _load_whole(path: Path) -> Image.Image:
    return _displayable(_decode(path, None))


def _displayable(image: Image.Image) -> Image.Image:
    if image.mode.startswith(("I", "F")):
        return _stretch_to_8_bits(image)
    if image.has_transparency_data:
        backdrop = Image.new("RGBA", image.size, "grey")
        return Image.alpha_composite(backdrop, image.convert("RGBA")).convert("RGB")
    return image if image.mode == "L" else image.convert("RGB")


def _decode(path: Path, enough: tuple[int, int] | None) -> Image.Image:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path.suffix} is not supported; save it as PNG, JPEG or TIFF")
    try:
        with Image.open(path) as image:
            if image.width * image.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            image.draft(None, enough)
            image.load()
            return ImageOps.exif_transpose(image)
    except Image.DecompressionBombError:
        raise InputError(f"larger than {MAX_PIXELS // 10**6} megapixels") from None
    except UnidentifiedImageError:
        raise InputError("not an image, or a damaged one") from None
    except Exception as error:  # Pillow's decoders raise many kinds on damaged files
        raise InputError(explain(error)) from None


def _stretch_to_8_bits(image: Image.Image) -> Image.Image:
    """Sensors seldom fill 16 bits. The full range is kept, as a target may be the brightest dot."""
    values = np.asarray(image, dtype=np.float32)
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    if high == low:
        low, high = 0.0, max(65535.0, high)
    scaled = np.nan_to_num((values - low) / (high - low)).clip(0, 1)
    return Image.fromarray(np.rint(scaled * 255).astype(np.uint8))


def list_files(folder: Path, suffixes: Collection[str]) -> dict[str, Path]:
    if not folder.is_dir():
        raise InputError(f"The folder {folder} does not exist.")
    found = {}
    for root, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        for file in files:
            path = Path(root, file)
            if not file.startswith(".") and path.suffix.lower() in suffixes:
                name = os.fsencode(path.relative_to(folder).as_posix())
                found[name.decode(errors="backslashreplace")] = path
        if len(found) > MAX_IMAGES:
            raise InputError(f"{folder} holds over {MAX_IMAGES:,} images. Split it up.")
    return {name: found[name] for name in sorted(found, key=_natural_order)}


def _natural_order(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name
