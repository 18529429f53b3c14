"""What the libraries leave out: noticing a cut file, and all 24 bits of BioSemi's status word."""

import re
from pathlib import Path
from typing import Any

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.signals.triggers import signed_24_bit
from cbci_engine.storage.recordings.edf import EdfLayout
from cbci_engine.storage.xdf import intact_length

_BRAINVISION_BYTES = {"short": 2, "int": 4, "single": 4}


def refuse_if_cut(path: Path, raw: Any = None) -> None:
    if cause := why_cut(path, raw):
        raise InputError(f"{path} is cut short: {cause}.")


def why_cut(path: Path, raw: Any = None) -> str:
    """MNE and pyxdf read most cut files as shorter ones, without a word."""
    suffix, cause = path.suffix.lower(), ""
    if raw is None and suffix in (".bdf", ".edf"):
        layout = EdfLayout.of(path)
        if (found := layout.whole_records(path)) < max(layout.records, 1):
            cause = f"it holds {found} of its {max(layout.records, 1)} data records"
    elif raw is None and suffix == ".xdf":
        if (length := intact_length(path)) < max(path.stat().st_size, 1):
            cause = f"it breaks off after byte {length}"
    elif raw is not None and suffix == ".asc":
        marks = re.findall(rb"^(START|END)\b", path.read_bytes(), re.MULTILINE)
        cause = "its last block has no END" if marks[-1:] != [b"END"] else ""
    elif raw is not None and suffix == ".vhdr":
        cause = _brainvision_cut(path, raw)
    elif raw is not None and is_unfinished_fif(path):
        cause = "it has no end"
    return cause


def bdf_status(path: Path) -> Floats | None:
    """The signed status words. MNE keeps 17 bits, which loses the CMS and battery flags."""
    layout = EdfLayout.of(path)
    if "Status" not in layout.labels:
        return None
    return signed_24_bit(layout.signal(path, layout.labels.index("Status")).reshape(-1, 3))


def is_unfinished_fif(path: Path) -> bool:
    """A whole one ends with a tag that says so, or with a directory that its second tag names."""
    if path.suffix.lower() != ".fif" or (size := path.stat().st_size) < 56:
        return False
    with path.open("rb") as file:
        head = file.read(56)
        file.seek(-4, 2)
        has_end = (
            file.read() == b"\xff" * 4 or 0 < int.from_bytes(head[52:], "big", signed=True) < size
        )
    return head[:4] == b"\0\0\0\x64" and not has_end


def _brainvision_cut(path: Path, raw: Any) -> str:
    header = path.read_text("latin1")
    if re.search(r"^DataFormat=ASCII", header, re.MULTILINE):
        return ""
    data = Path(raw.filenames[0])
    is_ragged = data.stat().st_size % (_BRAINVISION_BYTES[raw.orig_format] * len(raw.ch_names))
    promised = re.search(r"^DataPoints=(\d+)", header, re.MULTILINE)
    last = int(promised[1]) if promised else 0
    if (markers := path.with_suffix(".vmrk")).exists():
        places = re.findall(r"^Mk\d+=[^,]*,[^,]*,(\d+)", markers.read_text("latin1"), re.MULTILINE)
        last = max([last, *(int(place) - 1 for place in places)])
    if not (is_ragged or last > raw.n_times):
        return ""
    if re.search(r"^DataOrientation=VECTORIZED", header, re.MULTILINE):
        raise InputError(
            f"{data} is cut short, and stores channel after channel, so some are lost."
        )
    promise = f" of {last}" if last > raw.n_times else ""
    return f"{data.name} ends after sample {raw.n_times}{promise}"
