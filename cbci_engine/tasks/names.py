"""Matching the names in a user's table to items."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePosixPath
from typing import Generic, TypeVar

from cbci_engine.errors import InputError

T = TypeVar("T")
CALIBRATION_PREFIX = "calibration: "  # for a labelled image that has a triage image's name
TONES_PREFIX = "tones-"  # for a generated sound that stands in for speech


def tile_name(image: str, left: int, top: int) -> str:
    return f"{image}#x={left},y={top}"


def tile_place(item: str) -> tuple[int | None, int | None]:
    """A tile's left and top edges in its image's pixels."""
    found = re.search(r"#x=(\d+),y=(\d+)$", item)
    return (int(found[1]), int(found[2])) if found else (None, None)


def page_name(file: str, page: int) -> str:
    return f"{file}#page={page}"


def split_name(item: str) -> tuple[str, int | None, tuple[int, int] | None]:
    """An item's file, its page from 1, and its tile's left and top edges."""
    found = re.fullmatch(r"(.*?)(?:#page=(\d+))?(?:#x=(\d+),y=(\d+))?", item, re.DOTALL)
    assert found
    corner = (int(found[3]), int(found[4])) if found[3] else None
    return found[1], int(found[2]) if found[2] else None, corner


def group_name(part: str) -> str:
    """`door.left.png` is a part of `door`."""
    path = PurePosixPath(part).with_suffix("")
    return str(path.with_suffix("")) if path.suffix else part


def some_of(names: Collection[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(islice(names, most)) + more


@dataclass(frozen=True)
class Matched(Generic[T]):
    values: dict[str, T]  # by item
    remarks: tuple[str, ...]  # about rows that match nothing, or only loosely


def match_names(names: Sequence[str], table: Mapping[str, T], title: str) -> dict[str, T]:
    return match_rows(names, table, title).values


def match_rows(names: Sequence[str], table: Mapping[str, T], title: str) -> Matched[T]:
    """A table may name an image by its path or, where that is unique, by its file name or stem.

    Failing those, a row's longer path may end in the image's, if no other row's does.
    """
    rows = {_spelling(row): row for row in table}
    aliases = {name: _aliases(_spelling(name)) for name in names}
    uses = Counter(alias for group in aliases.values() for alias in group)
    row_of = {}
    for name in names:
        keys = [aliases[name][0], *(alias for alias in aliases[name] if uses[alias] == 1)]
        if found := [name] * (name in table) + [rows[key] for key in keys if key in rows]:
            row_of[name] = found[0]
    by_tail, taken = defaultdict(list), set(row_of.values())
    for spelt, row in rows.items():
        for slash in re.finditer("/", spelt) if row not in taken else ():
            by_tail[spelt[slash.end() :]].append(row)
    loose = {}
    for name in (name for name in names if by_tail and name not in row_of):
        whole, bare = aliases[name][0], _without_suffix(aliases[name][0])
        if len(found := by_tail.get(whole) or by_tail.get(bare, []) * (uses[bare] == 1)) == 1:
            loose[name] = found[0]
    claims = Counter(loose.values())
    loose = {name: row for name, row in loose.items() if claims[row] == 1}
    if not (row_of := row_of | loose):
        raise InputError(
            f"{title} names none of the images: it has {next(iter(table), 'none')}, "
            f"and the first image is {names[0] if names else 'none'}."
        )
    taken, remarks = set(row_of.values()), []
    if strays := [row for row in table if row not in taken]:
        remarks.append(
            f"{title}: {len(strays)} of its {len(table)} rows match no image, such as {strays[0]}."
        )
    for name, row in islice(loose.items(), 1):
        remarks.append(
            f"{title}: {len(loose)} rows match by their path's end alone, as {row} does {name}."
        )
    return Matched({name: table[row_of[name]] for name in names if name in row_of}, tuple(remarks))


def _aliases(path: str) -> list[str]:
    """The most exact first."""
    name = path.rpartition("/")[2]
    return list(dict.fromkeys([path, _without_suffix(path), name, _without_suffix(name)]))


def _without_suffix(path: str) -> str:
    return re.sub(r"(?<=[^/])\.[^./#]+(?=$|#)", "", path, count=1)


def _spelling(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().replace("\\", "/").removeprefix("./")
