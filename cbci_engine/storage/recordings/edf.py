"""The parts of EDF and BDF that MNE does not hand on: raw signals, and when each record began."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cbci_engine.arrays import Floats

_ANNOTATIONS = re.compile(rb"([+-][\d.]+)(?:\x15[\d.]*)?\x14([^\0]*)")


@dataclass(frozen=True)
class EdfLayout:
    is_bdf: bool
    header_bytes: int
    has_pauses: bool  # EDF+D
    records: int  # −1 where the recorder never closed the file
    record_s: float
    labels: list[str]
    signal_bytes: list[int]  # in each record

    @staticmethod
    def of(path: Path) -> "EdfLayout":
        with path.open("rb") as file:
            head = file.read(256).replace(b"\0", b" ")
            count = int(head[252:256])
            signals = file.read(256 * count).replace(b"\0", b" ")
        is_bdf = head[0] == 0xFF
        return EdfLayout(
            is_bdf,
            header_bytes=int(head[184:192]),
            has_pauses=head[195:197] == b"+D",
            records=int(head[236:244]),
            record_s=float(head[244:252]),
            labels=[signals[16 * n : 16 * n + 16].decode("latin1").strip() for n in range(count)],
            signal_bytes=[
                (2 + is_bdf) * int(signals[216 * count + 8 * n :][:8]) for n in range(count)
            ],
        )

    def whole_records(self, path: Path) -> int:
        return max(path.stat().st_size - self.header_bytes, 0) // sum(self.signal_bytes)

    def signal(self, path: Path, at: int) -> NDArray[np.uint8]:
        """One signal's (records, bytes)."""
        shape = (self.whole_records(path), sum(self.signal_bytes))
        records = np.memmap(path, np.uint8, "r", self.header_bytes, shape)
        start = sum(self.signal_bytes[:at])
        return np.array(records[:, start : start + self.signal_bytes[at]])

    def encoding(self, path: Path) -> str:
        """Of the annotations. Older recorders did not keep to UTF-8."""
        try:
            b"".join(self._annotation_records(path)).decode()
        except UnicodeDecodeError:
            return "latin1"
        return "utf8"

    def timeline(self, path: Path) -> tuple[Floats, list[tuple[float, str]]]:
        """Each record's start, and the annotations, in seconds from the first record's."""
        lists = [_ANNOTATIONS.findall(record) for record in self._annotation_records(path)]
        starts_s, encoding = np.array([float(own[0][0]) for own in lists]), self.encoding(path)
        annotations = [
            (float(onset) - float(starts_s[0]), text.decode(encoding))
            for own in lists
            for onset, texts in own
            for text in filter(None, texts.split(b"\x14"))
        ]
        return starts_s - starts_s[0], annotations

    def _annotation_records(self, path: Path) -> list[bytes]:
        places = [at for at, label in enumerate(self.labels) if label[1:] == "DF Annotations"]
        signals = [self.signal(path, at) for at in places]
        return [record.tobytes() for record in np.hstack(signals)] if signals else []
