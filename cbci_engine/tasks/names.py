"""Matching the names in a user's table to items."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import TypeVar

from cbci_engine.errors import InputError

T = TypeVar("T")
CALIBRATION_PREFIX = "calibration: "  # for a labelled image that has a triage image's name


def tile_name(image: str, left: int, top: int) -> str:
    return f"{image}#x={left},y={top}"


def tile_place(item: str) -> tuple[int | None, int | None]:
    """A tile's left and top edges in its image's pixels."""
    found = re.search(r"#x=(\d+),y=(\d+)$", item)
    return (int(found[1]), int(found[2])) if found else (None, None)


def match_names(names: Sequence[str], table: Mapping[str, T], title: str) -> dict[str, T]:
    """A table may name an image by its path or, where that is unique, by its file name or stem."""
    by_spelling = {_spelling(item): value for item, value in table.items()}
    paths = {name: PurePosixPath(_spelling(name)) for name in names}
    aliases = {
        name: {str(path), str(path.parent / path.stem), path.name, path.stem}
        for name, path in paths.items()
    }
    uses = Counter(alias for group in aliases.values() for alias in group)
    matched = {}
    for name in names:
        unique = sorted((a for a in aliases[name] if uses[a] == 1), key=len, reverse=True)
        found = [by_spelling[key] for key in [str(paths[name]), *unique] if key in by_spelling]
        if found:
            matched[name] = table.get(name, found[0])
    if not matched:
        raise InputError(
            f"{title} names none of the images: it has {next(iter(table), 'none')}, "
            f"and the first image is {names[0] if names else 'none'}."
        )
    return matched


def _spelling(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().replace("\\", "/").removeprefix("./")
