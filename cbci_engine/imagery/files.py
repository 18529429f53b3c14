"""The files of a folder, and what each is by its first bytes."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from sys import intern
from typing import Literal

from cbci_engine.errors import InputError
from cbci_engine.folders import LOG

MAX_IMAGES = 200_000
Format = Literal["plain", "deep png", "heif", "tiff", "jpeg 2000", "nitf", "erdas", "dicom", ""]

_LITTER = re.compile(
    r"\..*|~\$.*|__macosx|@eadir|\$recycle\.bin|system volume information"
    r"|thumbs\.db|ehthumbs\.db|desktop\.ini|icon\r"
)
_SIDECARS = re.compile(
    r".*\.(tfw|tifw|tiffw|jgw|jpgw|pgw|pngw|j2w|wld|prj|aux|ovr|rrd|msk|rpb|imd|hdr|xmp|aae|thm|qml"
    r"|xml|json|geojson|txt|csv|tsv|xlsx|toml|yaml|yml|md|names|cache)|dicomdir|readme|licen[cs]e"
)
_SIGNATURES: tuple[tuple[bytes, Format], ...] = (
    (rb".{128}DICM", "dicom"),  # first, since its preamble may be a TIFF's header
    (rb"\x89PNG.{20}\x10[\2\4\6]", "deep png"),  # Pillow would keep only the upper 8 bits
    (rb"\x89PNG|\xff\xd8\xff|BM.{4}\0\0|GIF8|RIFF....WEBP|P[1-6]\s|....ftypavi[fs]", "plain"),
    (rb"....ftyp(hei[cxms]|hev[cx]|mif1|msf1)", "heif"),
    (rb"II[*+]\0|MM\0[*+]", "tiff"),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "jpeg 2000"),
    (rb"NITF0|NSIF0", "nitf"),
    (rb"EHFA_HEADER", "erdas"),
)
_CAMERA_RAW = {".dng", ".cr2", ".cr3", ".nef", ".arw", ".orf", ".rw2", ".pef", ".raf"}
_PICTURE_SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".jp2", ".heic"}


def all_files(folder: Path) -> dict[str, Path]:
    """By path within the folder, in natural order, with linked folders and without litter."""
    found = unordered_files(folder)
    return {name: Path(found[name]) for name in in_natural_order(found)}


def unordered_files(folder: Path) -> dict[str, str]:
    """As `all_files`, but fast enough to ask for again and again."""
    if not folder.is_dir():
        raise InputError(f"The folder {folder} does not exist.")
    found: dict[str, str] = {}
    visited, refused = {folder.resolve()}, list[OSError]()
    for root, folders, files in os.walk(folder, onerror=refused.append, followlinks=True):
        for name in sorted(folders, key=lambda name: (Path(root, name).is_symlink(), name)):
            target = Path(root, name).resolve()
            is_session = os.access(target / LOG, os.F_OK)  # it may have been put among its images
            if _LITTER.fullmatch(name.casefold()) or target in visited or is_session:
                folders.remove(name)
            visited.add(target)
        within = "".join(f"{part}/" for part in Path(root).relative_to(folder).parts)
        for name in files:
            if not _LITTER.fullmatch(name.casefold()):
                # Interned, since several listings of a large folder are held at once.
                found[intern(_as_text(within + name))] = f"{root}{os.sep}{name}"
        if len(found) > 3 * MAX_IMAGES:  # each may have sidecars
            raise too_many(folder)
    for error in refused:
        found[_as_text(Path(error.filename).relative_to(folder).as_posix())] = error.filename
    return found


def in_natural_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=_natural_order)


def too_many(folder: Path) -> InputError:
    return InputError(f"{folder} holds over {MAX_IMAGES:,} images or tiles. Split it up.")


def is_sidecar(path: Path | str) -> bool:
    """Labels, georeferencing and the like, which nobody expects to see."""
    name = path.name if isinstance(path, Path) else path.rpartition("/")[2]
    return bool(_SIDECARS.fullmatch(name.casefold()))


def format_of(path: Path) -> Format:
    """Whatever its name ends in. Raises `InputError` with the cause where it is none."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(
            "a link that leads nowhere" if path.is_symlink() else "it cannot be opened"
        )
    if suffix in _CAMERA_RAW:
        raise InputError(f"camera raw files ({suffix}) are not supported; develop it to TIFF")
    with path.open("rb") as file:
        head = file.read(132)
    for pattern, kind in _SIGNATURES:
        if re.match(pattern, head, re.DOTALL):
            return kind
    if suffix in (".dcm", ".dicom") and head:
        return "dicom"  # older files have no preamble
    if not head:
        raise InputError("the file is empty")
    if suffix in _PICTURE_SUFFIXES:
        raise InputError(f"not an image, although its name ends in {suffix}")
    raise InputError(f"{suffix or 'its format'} is not supported; save it as PNG, JPEG or TIFF")


def _as_text(name: str) -> str:
    return name if name.isascii() else os.fsencode(name).decode(errors="backslashreplace")


def _natural_order(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name
