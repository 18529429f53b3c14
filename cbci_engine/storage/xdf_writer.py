"""Writes XDF that survives a crash: whole chunks only, so a cut file can be trimmed to a prefix."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from cbci_engine.arrays import Floats
from cbci_engine.signals.stream import parse_header
from cbci_engine.storage.appending import AppendOnlyFile

MAGIC = b"XDF:"
FILE_HEADER = b'<?xml version="1.0"?><info><version>1.0</version></info>'
_BOUNDARY = bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
_BOUNDARY_EVERY_S = 10.0


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


@dataclass
class _Tally:
    first_t: float = 0.0
    last_t: float = 0.0
    samples: int = 0


class XdfWriter:
    """Stamps are written on the engine's clock, so every clock offset in the file is zero."""

    def __init__(self, path: Path) -> None:
        self.file = AppendOnlyFile(path, must_be_new=True)
        self._tallies: dict[int, _Tally] = {}
        self._boundary_t = -np.inf
        self.file.append(MAGIC + pack_chunk(Tag.FILE_HEADER, FILE_HEADER))

    def add_stream(self, info_xml: str) -> int:
        stream_id = len(self._tallies) + 1
        self._tallies[stream_id] = _Tally()
        self._append(Tag.STREAM_HEADER, stream_id, _keeping_gaps(info_xml))
        return stream_id

    def write(self, stream_id: int, times: Floats, samples: NDArray[Any]) -> None:
        """`samples` is (samples, channels) in the stream's own type, or of bytes for text."""
        tally = self._tallies[stream_id]
        if not tally.samples:
            tally.first_t = float(times[0])
            self._append(Tag.CLOCK_OFFSET, stream_id, struct.pack("<dd", tally.first_t, 0.0))
        tally.last_t = float(times[-1])
        tally.samples += len(times)
        self._append(Tag.SAMPLES, stream_id, _varint(len(times)) + _pack(times, samples))
        if tally.last_t - self._boundary_t > _BOUNDARY_EVERY_S:
            self._boundary_t = tally.last_t
            self.file.append(pack_chunk(Tag.BOUNDARY, _BOUNDARY))

    def close(self) -> None:
        for stream_id, tally in self._tallies.items():
            footer = _xml(
                first_timestamp=tally.first_t,
                last_timestamp=tally.last_t,
                sample_count=tally.samples,
            )
            self._append(Tag.STREAM_FOOTER, stream_id, footer)
        self.file.close()

    def _append(self, tag: Tag, stream_id: int, content: bytes) -> None:
        chunk = pack_chunk(tag, struct.pack("<I", stream_id) + content)
        self.file.append(chunk, expendable=tag is Tag.SAMPLES)


def _varint(value: int) -> bytes:
    width = 1 if value < 2**8 else 4 if value < 2**32 else 8
    return bytes([width]) + value.to_bytes(width, "little")


def pack_chunk(tag: int, content: bytes) -> bytes:
    return _varint(len(content) + 2) + struct.pack("<H", tag) + content


def _xml(**fields: object) -> bytes:
    inner = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return f'<?xml version="1.0"?><info>{inner}</info>'.encode()


def _keeping_gaps(info_xml: str) -> bytes:
    """Unless a stream says that it can drop samples, pyxdf smooths gaps over and shifts stamps."""
    node = info = parse_header(info_xml)
    for name in ("desc", "synchronization", "can_drop_samples"):
        child = node.find(name)
        node = ElementTree.SubElement(node, name) if child is None else child
    node.text = "true"
    return ElementTree.tostring(info, encoding="utf-8")


def _pack(times: Floats, samples: NDArray[Any]) -> bytes:
    if samples.dtype == object:
        return b"".join(
            struct.pack("<Bd", 8, time) + b"".join(_varint(len(text)) + text for text in sample)
            for time, sample in zip(times, samples, strict=True)
        )
    rows = np.empty(len(times), row_type(samples.dtype, samples.shape[1]))
    rows["width"], rows["time"], rows["values"] = 8, times, samples
    return rows.tobytes()


def row_type(value: np.dtype[Any], channels: int) -> np.dtype[Any]:
    values = ("values", value.newbyteorder("<"), (channels,))
    return np.dtype([("width", "u1"), ("time", "<f8"), values])
