"""Tells whether a file still holds what it held."""

import hashlib
import os
import zlib
from collections.abc import Iterable

_DIGITS = 16  # enough to tell a picture from another that was given its name


def stamp_of(paths: Iterable[str]) -> int:
    """A number that changes whenever one of the files is written to, replaced or removed."""
    stamp = 0
    for path in paths:
        try:
            facts = os.stat(path)  # noqa: PTH116 - a Path takes longer to make than this
        except OSError:
            return -1
        stamp = zlib.crc32(
            b"%d %d %d" % (facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns), stamp
        )
    return stamp


def fingerprint_of(paths: Iterable[str]) -> str:
    """The start of the SHA-256 of the files' content, or "" if one cannot be read."""
    digest = hashlib.sha256()
    try:
        for path in paths:
            with open(path, "rb", buffering=0) as file:  # noqa: PTH123
                while piece := file.read(1 << 20):
                    digest.update(piece)
    except OSError:
        return ""
    return digest.hexdigest()[:_DIGITS]
