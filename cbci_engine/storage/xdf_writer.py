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
from cbci_engine.signals.stream import StreamSpec, parse_header
from cbci_engine.storage.session.appending import AppendOnlyFile

MAGIC = b"XDF:"
FILE_HEADER = b'<?xml version="1.0"?><info><version>1.0</version></info>'
_BOUNDARY = bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
_BOUNDARY_EVERY_S = 10.0
LOSS_COUNT_WIDTH = 8  # only a chunk of rows that mark a loss gives its count in so many bytes
_SMOOTHED_S, _SMOOTHED_SAMPLES = 1.0, 500  # other readers smooth over gaps up to both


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
    rate_hz: float = 0.0
    gap_s: float = np.inf  # a longer step between two samples is marked as a loss


class XdfWriter:
    """Stamps are written on the engine's clock, so every clock offset in the file is zero."""

    def __init__(self, path: Path) -> None:
        self.file = AppendOnlyFile(path, must_be_new=True)
        self._tallies: dict[int, _Tally] = {}
        self._boundary_t = -np.inf
        self.file.append(MAGIC + pack_chunk(Tag.FILE_HEADER, FILE_HEADER))

    def add_stream(self, info_xml: str, least_loss_s: float | None = None) -> int:
        """pyxdf and MATLAB's reader smooth over a short gap, which shifts all samples around it.

        Given the `least_loss_s` that is no jitter, a stream of floats gets a row of NaN for each
        sample lost in such a gap, which keeps every reader right. Any other stream can only ask
        pyxdf not to smooth.
        """
        stream_id, info = len(self._tallies) + 1, parse_header(info_xml)
        tally = self._tallies[stream_id] = _Tally()
        spec = StreamSpec.from_xml(info_xml)
        if spec.is_markers or (spec.is_sparse and spec.rate_hz >= 10):
            _set(info, "nominal_srate", "0")  # whatever it claims, its count is not time
        elif least_loss_s is not None and spec.rate_hz and not spec.is_integer:
            tally.rate_hz = spec.rate_hz
            tally.gap_s = 1.5 / spec.rate_hz + least_loss_s
        elif spec.rate_hz:
            # MATLAB's reader takes "true", in lower case only, for video, and then needs hours.
            _set(info, "desc/synchronization/can_drop_samples", "True")
        self._append(Tag.STREAM_HEADER, stream_id, ElementTree.tostring(info, encoding="utf-8"))
        return stream_id

    def write(self, stream_id: int, times: Floats, samples: NDArray[Any]) -> None:
        """`samples` is (samples, channels) in the stream's own type, or of bytes for text."""
        tally, start = self._tallies[stream_id], 0
        if not tally.samples:
            tally.first_t = tally.last_t = float(times[0])
            self._append(Tag.CLOCK_OFFSET, stream_id, struct.pack("<dd", tally.first_t, 0.0))
        steps_s = times - np.concatenate(([tally.last_t], times[:-1]))
        for at in (steps_s > tally.gap_s).nonzero()[0].tolist():
            self._write(stream_id, times[start:at], samples[start:at])
            start, lost = at, round(steps_s[at] * tally.rate_hz) - 1
            if steps_s[at] <= 1.01 * max(_SMOOTHED_S, _SMOOTHED_SAMPLES / tally.rate_hz):
                blank = np.full((lost, samples.shape[1]), np.nan, samples.dtype)
                blank_t = np.linspace(tally.last_t, times[at], lost + 2)[1:-1]
                self._write(stream_id, blank_t, blank, LOSS_COUNT_WIDTH)
        self._write(stream_id, times[start:], samples[start:])
        if tally.last_t - self._boundary_t > _BOUNDARY_EVERY_S:
            self._boundary_t = tally.last_t
            self.file.append(pack_chunk(Tag.BOUNDARY, _BOUNDARY))

    def _write(self, stream_id: int, times: Floats, samples: NDArray[Any], width: int = 0) -> None:
        if len(times):
            tally = self._tallies[stream_id]
            tally.last_t = float(times[-1])
            tally.samples += len(times)
            self._append(Tag.SAMPLES, stream_id, _varint(len(times), width) + _pack(times, samples))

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


def _varint(value: int, width: int = 0) -> bytes:
    width = width or (1 if value < 2**8 else 4 if value < 2**32 else 8)
    return bytes([width]) + value.to_bytes(width, "little")


def pack_chunk(tag: int, content: bytes) -> bytes:
    return _varint(len(content) + 2) + struct.pack("<H", tag) + content


def _xml(**fields: object) -> bytes:
    inner = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return f'<?xml version="1.0"?><info>{inner}</info>'.encode()


def _set(node: ElementTree.Element, path: str, text: str) -> None:
    for name in path.split("/"):
        child = node.find(name)
        node = ElementTree.SubElement(node, name) if child is None else child
    node.text = text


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
