"""Opens a file with whichever library reads it."""

import os
from importlib.util import find_spec
from pathlib import Path

from PIL import Image

from cbci_engine.errors import InputError, explain
from cbci_engine.imagery import photos
from cbci_engine.imagery.files import format_of
from cbci_engine.imagery.picture import Picture, library
from cbci_engine.profile import Images

_NAMES = {"tiff": "this kind of TIFF", "deep png": "16-bit colour PNG", "erdas": "Erdas Imagine"}
_WORLD_FILES = (".jgw", ".jpgw", ".pgw", ".pngw", ".wld")
_BITS, _PHOTOMETRIC, _ORIENTATION, _BANDS, _SAMPLE_FORMAT, _NO_DATA = 258, 262, 274, 277, 339, 42113


def open_pictures(path: Path, settings: Images) -> list[Picture]:
    """One for each page. An `InputError` gives the cause, in words that follow the file's name."""
    try:
        return _open(path, settings)
    except OSError as error:
        raise InputError(error.strerror or explain(error)) from None
    except (ValueError, TypeError, LookupError, MemoryError) as error:  # of a header that lies
        raise InputError(f"it cannot be read ({explain(error)[:100]})") from None


def _open(path: Path, settings: Images) -> list[Picture]:
    kind, has_gdal = format_of(path), find_spec("rasterio") is not None
    if kind == "dicom":
        library("pydicom", "DICOM")
        from cbci_engine.imagery.dicom import open_dicom

        return open_dicom(path, settings)
    if kind == "heif":
        library("pillow_heif", "HEIF").register_heif_opener()
    if kind in ("plain", "heif") or (kind == "tiff" and _is_for_pillow(path, has_gdal)):
        pictures = photos.open_photos(path, settings)
        if has_gdal and kind == "plain" and _has_world_file(path):
            from cbci_engine.imagery.rasters import georeference_beside

            pictures[0].locator = georeference_beside(path) or pictures[0].locator
        if kind == "tiff" and not has_gdal:
            pictures[0].notes.append('read without the extra "imagery", and so not put on the map')
        return pictures
    library("rasterio", _NAMES.get(kind, kind.upper()))
    from cbci_engine.imagery.rasters import open_rasters

    pictures = open_rasters(path, kind, settings)
    if kind == "tiff" and pictures[0].locator is None:  # a drone's camera may write TIFF
        pictures[0].locator = photos.camera_of(path)
    return pictures


def _has_world_file(path: Path) -> bool:
    stem = str(path).removesuffix(path.suffix)  # five `Path`s take longer than a small picture
    return any(os.access(stem + suffix, os.F_OK) for suffix in _WORLD_FILES)


def _is_for_pillow(path: Path, has_gdal: bool) -> bool:
    """Only Pillow turns a TIFF upright. But it garbles many a deep one without a word."""
    try:
        with photos.opened(path) as image:
            tags = dict(getattr(image, "tag_v2", {}))
            is_plain = _is_plain(image, tags)
    except InputError:
        return False
    return is_plain and (not has_gdal or tags.get(_ORIENTATION, 1) != 1)


def _is_plain(image: Image.Image, tags: dict[int, object]) -> bool:
    bits = set(tags.get(_BITS) or (1,))  # type: ignore[call-overload]
    is_unsigned = tags.get(_SAMPLE_FORMAT) in (None, (1,), (1,) * len(image.getbands()))
    if bits <= {1, 2, 4, 8}:
        is_as_stored = tags.get(_BANDS, 1) == len(image.getbands()) and image.mode != "RGBA"
        return is_unsigned and is_as_stored
    is_little_endian = getattr(image, "tag_v2", None) and image.tag_v2.prefix == b"II"  # type: ignore[attr-defined]
    is_grey = tags.get(_BANDS, 1) == 1 and tags.get(_PHOTOMETRIC) == 1
    return bool(
        is_grey and is_little_endian and _NO_DATA not in tags and image.mode in ("I;16", "F")
    )
