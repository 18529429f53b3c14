"""What the libraries leave out: noticing a cut file, and all 24 bits of BioSemi's status word."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.signals.triggers import signed_24_bit
from cbci_engine.storage.xdf import intact_length

_BRAINVISION_BYTES = {"short": 2, "int": 4, "single": 4}


@dataclass(frozen=True)
class _EdfLayout:
    header_bytes: int
    records: int  # −1 where the recorder never closed the file
    labels: list[str]
    signal_bytes: list[int]  # in each record

    @staticmethod
    def of(path: Path) -> "_EdfLayout":
        with path.open("rb") as file:
            head = file.read(256)
            count = int(head[252:256])
            signals = file.read(256 * count)
        width = 3 if head[0] == 0xFF else 2
        if (width == 3) != (path.suffix.lower() == ".bdf"):
            raise ValueError("its header belongs to another format")
        labels = [signals[16 * n : 16 * n + 16].decode("latin1").strip() for n in range(count)]
        sizes = [width * int(signals[216 * count + 8 * n :][:8]) for n in range(count)]
        return _EdfLayout(int(head[184:192]), int(head[236:244].strip(b"\0 ")), labels, sizes)

    def whole_records(self, path: Path) -> int:
        return (path.stat().st_size - self.header_bytes) // sum(self.signal_bytes)


def refuse_if_cut(path: Path, raw: Any = None) -> None:
    """MNE and pyxdf read most cut files as shorter ones, without a word."""
    suffix, cause = path.suffix.lower(), ""
    if raw is None and suffix in (".bdf", ".edf"):
        layout = _EdfLayout.of(path)
        if (found := layout.whole_records(path)) < max(layout.records, 1):
            cause = f"it holds {found} of its {max(layout.records, 1)} data records"
    elif raw is None and suffix == ".xdf":
        if (length := intact_length(path)) < max(path.stat().st_size, 1):
            cause = f"it breaks off after byte {length}. `cbci verify --repair` mends a session's"
    elif raw is not None and suffix == ".asc":
        marks = re.findall(rb"^(START|END)\b", path.read_bytes(), re.MULTILINE)
        cause = "its last block has no END" if marks[-1:] != [b"END"] else ""
    elif raw is not None and suffix == ".vhdr":
        cause = _brainvision_cut(path, raw)
    elif raw is not None and suffix == ".fif":
        with path.open("rb") as file:  # the last tag of a whole file says that none follows
            file.seek(-4, 2)
            cause = "" if file.read() == b"\xff" * 4 or _has_directory(path) else "it has no end"
    if cause:
        raise InputError(f"{path} is cut short: {cause}.")


def bdf_status(path: Path) -> Floats | None:
    """The signed status words. MNE keeps 17 bits, which loses the CMS and battery flags."""
    layout = _EdfLayout.of(path)
    if "Status" not in layout.labels:
        return None
    at = layout.labels.index("Status")
    shape = (layout.whole_records(path), sum(layout.signal_bytes))
    records = np.memmap(path, np.uint8, "r", layout.header_bytes, shape)
    start = sum(layout.signal_bytes[:at])
    triples = np.array(records[:, start : start + layout.signal_bytes[at]]).reshape(-1, 3)
    return signed_24_bit(triples)


def _has_directory(path: Path) -> bool:
    """Some writers end a FIF with a directory, and point to it from the second tag."""
    with path.open("rb") as file:
        file.seek(52)
        return 0 < int.from_bytes(file.read(4), "big", signed=True) < path.stat().st_size


def _brainvision_cut(path: Path, raw: Any) -> str:
    header = path.read_text("latin1")
    if re.search(r"^DataFormat=ASCII", header, re.MULTILINE):
        return ""
    data = Path(raw.filenames[0])
    if data.stat().st_size % (_BRAINVISION_BYTES[raw.orig_format] * len(raw.ch_names)):
        return f"{data.name} ends within a sample"
    promised = re.search(r"^DataPoints=(\d+)", header, re.MULTILINE)
    last = int(promised[1]) if promised else 0
    if (markers := path.with_suffix(".vmrk")).exists():
        places = re.findall(r"^Mk\d+=[^,]*,[^,]*,(\d+)", markers.read_text("latin1"), re.MULTILINE)
        last = max([last, *(int(place) - 1 for place in places)])
    return f"{data.name} ends at sample {raw.n_times} of {last}" if last > raw.n_times else ""
