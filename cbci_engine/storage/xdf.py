"""Reads, trims and rewrites XDF by whole chunks."""

import os
import struct
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.storage.session.appending import AppendOnlyFile
from cbci_engine.storage.xdf_writer import (
    FILE_HEADER,
    LOSS_COUNT_WIDTH,
    MAGIC,
    Tag,
    pack_chunk,
    row_type,
)

_VALUE_TYPES = {"float32": "f4", "double64": "f8"} | {f"int{8 * n}": f"i{n}" for n in (1, 2, 4, 8)}


@dataclass(frozen=True)
class ChunkPlace:
    tag: int  # a `Tag`, or one that a later XDF adds and readers skip
    start: int  # of the content, after the tag
    stop: int


def whole_chunks(path: Path) -> Iterator[ChunkPlace]:
    """Where each chunk lies, up to the first that is cut short or is no chunk at all."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if not MAGIC.startswith(file.read(4)):
            raise InputError(f"{path} is not an XDF file.")
        while (width := file.read(1)) in (b"\x01", b"\x04", b"\x08"):
            length = int.from_bytes(file.read(width[0]), "little")
            stop = file.tell() + length
            tag = int.from_bytes(file.read(2), "little")
            if stop > size or length < 2 or not 0 < tag < 256:
                return
            yield ChunkPlace(tag, file.tell(), stop)
            file.seek(stop)


def intact_length(path: Path) -> int:
    return max((chunk.stop for chunk in whole_chunks(path)), default=0)


def trim_to_whole_chunks(path: Path) -> None:
    length = intact_length(path)
    os.truncate(path, length)
    if not length:
        path.write_bytes(MAGIC + pack_chunk(Tag.FILE_HEADER, FILE_HEADER))


def stream_headers(path: Path) -> dict[int, bytes]:
    return dict(_contents(path, Tag.STREAM_HEADER))


def read_own_stream(path: Path, stream_id: int) -> tuple[StreamSpec, Iterator[tuple[Floats, Any]]]:
    """One numeric stream of a file that `XdfWriter` wrote, a chunk at a time.

    pyxdf would load an hour of a team's EEG whole, and sample by sample.
    """
    spec, row = _own_layout(path, stream_id)
    contents = (content for _, content in _contents(path, Tag.SAMPLES, stream_id))
    return spec, (_unpack(each, row) for each in contents if each[0] != LOSS_COUNT_WIDTH)


@lru_cache(maxsize=4)
def _sample_index(path: Path, size: int) -> dict[int, list[tuple[float, ChunkPlace]]]:
    """Each stream's chunks with their first stamps. `size` keeps a grown file from going stale."""
    index = defaultdict(list)
    with path.open("rb") as file:
        for place in whole_chunks(path):
            if place.tag == Tag.SAMPLES:
                file.seek(place.start)
                head = file.read(22)
                (first_t,) = struct.unpack_from("<d", head, 6 + head[4])
                if head[4] != LOSS_COUNT_WIDTH:
                    index[int.from_bytes(head[:4], "little")].append((first_t, place))
    return dict(index)


def read_own_span(
    path: Path, stream_id: int, start_t: float, stop_t: float
) -> Iterator[tuple[Floats, Any]]:
    """The chunks of `read_own_stream` that begin within a span of time."""
    row = _own_layout(path, stream_id)[1]
    with path.open("rb") as file:
        for first_t, place in _sample_index(path, path.stat().st_size).get(stream_id, ()):
            if start_t <= first_t <= stop_t:
                file.seek(place.start + 4)
                yield _unpack(file.read(place.stop - file.tell()), row)


def rewrite_without(
    path: Path, draft: Path, dropped: Collection[int], blanked: Mapping[int, list[int]]
) -> None:
    """Copies a file, less the `dropped` streams and with some columns of others set to zero."""
    rows = {stream_id: _own_layout(path, stream_id)[1] for stream_id in blanked}
    copy = AppendOnlyFile(draft, must_be_new=True)
    copy.append(MAGIC)
    with path.open("rb") as file:
        for place in whole_chunks(path):
            file.seek(place.start)
            content = bytearray(file.read(place.stop - place.start))
            has_stream = place.tag not in (Tag.FILE_HEADER, Tag.BOUNDARY)
            stream_id = int.from_bytes(content[:4], "little") if has_stream else 0
            if place.tag == Tag.SAMPLES and stream_id in blanked:
                samples = np.frombuffer(content, rows[stream_id], offset=5 + content[4])
                samples["values"][:, blanked[stream_id]] = 0
            if stream_id not in dropped:
                copy.append(pack_chunk(place.tag, bytes(content)))
            if failure := copy.failure:
                copy.close()
                raise failure
    copy.close()


def _own_layout(path: Path, stream_id: int) -> tuple[StreamSpec, np.dtype[Any]]:
    header = next((xml for _, xml in _contents(path, Tag.STREAM_HEADER, stream_id)), None)
    if header is None:
        raise InputError(f"{path} lacks stream {stream_id}, which the log names.")
    spec = StreamSpec.from_xml(header)
    value_type = _VALUE_TYPES[ElementTree.fromstring(header).findtext("channel_format", "")]
    return spec, row_type(np.dtype(value_type), len(spec.channels))


def _unpack(content: bytes, row: np.dtype[Any]) -> tuple[Floats, Any]:
    rows = np.frombuffer(content, row, offset=1 + content[0])
    return rows["time"], rows["values"]


def _contents(path: Path, tag: Tag, only: int | None = None) -> Iterator[tuple[int, bytes]]:
    with path.open("rb") as file:
        for place in whole_chunks(path):
            if place.tag == tag:
                file.seek(place.start)
                stream_id = int.from_bytes(file.read(4), "little")
                if only in (None, stream_id):
                    yield stream_id, file.read(place.stop - file.tell())
