"""Folders of images, read as a person would expect to see them."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from cbci_engine.errors import InputError, explain
from cbci_engine.events import Answer
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.names import match_names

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


def scan_folder(folder: Path, truths: Mapping[str, Answer] | None = None) -> ImageFolder:
    """Every image below `folder` in natural order, each proven to decode."""
    paths = _list_images(folder)
    truth_of = match_names(list(paths), truths, "The truth table") if truths else {}
    items, unreadable = [], {}
    for name, path in paths.items():
        try:
            _decode(path, (64, 64))
        except InputError as error:
            unreadable[name] = str(error)
        else:
            items.append(Item(name, truth_of.get(name), partial(load_image, path)))
    if not items:
        raise InputError(f"{folder} holds no readable PNG, JPEG or TIFF image.")
    return ImageFolder(items, unreadable)


def load_image(path: Path) -> Image.Image:
    """Upright, 8 bits deep, opaque, and no larger than a screen can use."""
    image = _decode(path, (LONGEST_SIDE, LONGEST_SIDE))
    if image.mode.startswith(("I", "F")):
        image = _stretch_to_8_bits(image)
    elif image.has_transparency_data:
        backdrop = Image.new("RGBA", image.size, "grey")
        image = Image.alpha_composite(backdrop, image.convert("RGBA")).convert("RGB")
    elif image.mode != "L":
        image = image.convert("RGB")
    image.thumbnail((LONGEST_SIDE, LONGEST_SIDE), Image.Resampling.LANCZOS)
    return image


def _decode(path: Path, enough: tuple[int, int]) -> Image.Image:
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


def _list_images(folder: Path) -> dict[str, Path]:
    if not folder.is_dir():
        raise InputError(f"The image folder {folder} does not exist.")
    found = {}
    for root, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        for file in files:
            path = Path(root, file)
            if not file.startswith(".") and path.suffix.lower() in SUFFIXES | _OTHER_IMAGES:
                name = os.fsencode(path.relative_to(folder).as_posix())
                found[name.decode(errors="backslashreplace")] = path
        if len(found) > MAX_IMAGES:
            raise InputError(f"{folder} holds over {MAX_IMAGES:,} images. Split it up.")
    return {name: found[name] for name in sorted(found, key=_natural_order)}


def _natural_order(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name
