"""The formats that Pillow reads, which can be decoded only whole."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from cbci_engine.errors import InputError, explain
from cbci_engine.imagery.picture import MAX_PIXELS, Picture, require_decodable
from cbci_engine.imagery.places import CameraPosition
from cbci_engine.imagery.stretch import Stretch, as_image, describe_stretch, valid
from cbci_engine.profile import Images

_ONE_PICTURE = ("MPO",)  # whose further frames are previews
_SIDEWAYS = (5, 6, 7, 8)

# MAX_PIXELS is the limit here; Pillow would warn below it.
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)
logging.getLogger("PIL").setLevel(logging.CRITICAL)  # it logs what it then raises


def open_photos(path: Path, settings: Images) -> list[Picture]:
    pictures = []
    with opened(path) as image:
        for frame in range(1 if image.format in _ONE_PICTURE else getattr(image, "n_frames", 1)):
            image.seek(frame)
            require_decodable(image.size)
            # Asking a PNG for what may follow its pixels would decode them.
            exif = (
                image.getexif() if image.format != "PNG" or "exif" in image.info else Image.Exif()
            )
            width, height = image.size
            is_sideways = (
                exif.get(ExifTags.Base.Orientation) in _SIDEWAYS and image.format != "TIFF"
            )
            notes = [describe_stretch(settings)] * _is_stretched(image, settings)
            decode = partial(_displayable, path, frame, settings)
            size = (height, width) if is_sideways else (width, height)
            pictures.append(Picture(size, decode, notes, _camera(exif)))
    return pictures


def decode(path: Path, frame: int = 0, side: int | None = None) -> Image.Image:
    """Upright, and otherwise as stored."""
    with opened(path) as image:
        image.seek(frame)
        require_decodable(image.size)
        image.draft(None, (side, side) if side else None)
        image.load()
        ImageOps.exif_transpose(image, in_place=True)
        return image


@contextmanager
def opened(path: Path) -> Iterator[Image.Image]:
    try:
        with path.open("rb") as file:
            yield Image.open(file)
    except InputError:
        raise
    except Image.DecompressionBombError:
        require_decodable((MAX_PIXELS, 2))
    except UnidentifiedImageError:
        raise InputError("its header is damaged, or of a kind that is not supported") from None
    except Exception as error:  # Pillow's decoders raise many kinds on damaged files
        raise InputError(explain(error)) from None


def on_grey(image: Image.Image) -> Image.Image:
    backdrop = Image.new("RGBA", image.size, "grey")
    return Image.alpha_composite(backdrop, image.convert("RGBA")).convert("RGB")


def _is_stretched(image: Image.Image, settings: Images) -> bool:
    return image.mode.startswith(("I", "F")) or bool(
        settings.stretch_values or settings.stretch_percent
    )


def _displayable(path: Path, frame: int, settings: Images, side: int | None) -> Image.Image:
    image = decode(path, frame, side)
    if not image.mode.startswith(("I", "F")):
        if image.has_transparency_data:
            image = on_grey(image)
        image = (
            image
            if image.mode in ("L", "RGB")
            else image.convert("L" if image.mode == "1" else "RGB")
        )
    if not _is_stretched(image, settings):
        return image
    pixels = valid(np.ma.array(np.moveaxis(np.atleast_3d(np.asarray(image)), -1, 0)))
    return as_image(Stretch.fit(pixels, settings, is_joint=True)(pixels))


def _camera(exif: Image.Exif) -> CameraPosition | None:
    try:
        gps, tags = exif.get_ifd(ExifTags.IFD.GPSInfo), ExifTags.GPS
        longitude, latitude = (
            sum(float(part) / 60**place for place, part in enumerate(gps[tag]))
            * (-1 if str(gps.get(tag - 1, "")).strip("\0 ").upper() in ("W", "S") else 1)
            for tag in (tags.GPSLongitude, tags.GPSLatitude)
        )
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        return None
    # A receiver with no fix writes zeros.
    is_known = (longitude or latitude) and abs(longitude) <= 180 and abs(latitude) <= 90
    return CameraPosition(longitude, latitude) if is_known else None


def camera_of(path: Path) -> CameraPosition | None:
    with suppress(InputError), opened(path) as image:
        return _camera(image.getexif())
    return None
