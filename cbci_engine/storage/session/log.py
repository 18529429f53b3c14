"""The event log: one JSON entry a line, each chained to the one before by a hash."""

import hashlib
import re
import sys
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from cbci_engine.errors import refuse_newer_format
from cbci_engine.events import SESSION_FORMAT, AnyEvent, Entry
from cbci_engine.storage.session.appending import AppendOnlyFile

_SEAL = re.compile(rb',"hash":"([0-9a-f]{64})"\}\r?\n\Z')
_KEPT_ENTRIES = 500
_decoder = msgspec.json.Decoder(Entry)


@dataclass(frozen=True)
class LogContent:
    entries: list[Entry]
    last_hash: bytes
    line_starts: Sequence[int]  # and, last, where the next line would start
    cut_off: bool
    first_altered_line: int | None

    @property
    def whole_length(self) -> int:
        return self.line_starts[-1]


def read_log(path: Path, take: Callable[[Entry], object] | None = None) -> LogContent:
    """Everything that can be read, however the file ends. Entries given to `take` are not kept."""
    entries: list[Entry] = []
    starts, last_hash, altered, cut_off = array("q", [0]), b"", None, False
    with path.open("rb") as lines:
        for number, line in enumerate(lines, start=1):
            if cut_off := not line.endswith(b"\n"):
                break
            if number == 1 and (found := re.search(rb'"format":(\d+)', line)):
                refuse_newer_format(f"The session {path.parent}", int(found[1]), SESSION_FORMAT)
            starts.append(starts[-1] + len(line))
            seal = _SEAL.search(line, max(0, len(line) - 80))
            if seal is None or seal[1] != _hash(last_hash, line[: seal.start()]):
                altered = altered or number
            last_hash = seal[1] if seal else b""
            try:
                entry = _decoder.decode(line)
            except (msgspec.DecodeError, UnicodeError):
                altered = altered or number
            else:
                (take or entries.append)(entry)
    return LogContent(entries, last_hash, starts, cut_off, altered)


class LogWriter:
    """Keeps only the latest entries in memory, and reads older ones back from the file."""

    def __init__(self, path: Path, earlier: LogContent | None = None) -> None:
        self.file = AppendOnlyFile(path, must_be_new=earlier is None)
        self._starts = array("q", earlier.line_starts if earlier else [0])
        self._latest: deque[Entry] = deque(maxlen=_KEPT_ENTRIES)
        self._last_hash = earlier.last_hash if earlier else b""

    def __len__(self) -> int:
        return len(self._starts) - 1

    def append(self, event: AnyEvent) -> Entry:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        entry = Entry(len(self), now, event)
        body = msgspec.json.encode(entry).removesuffix(b"}")
        self._last_hash = _hash(self._last_hash, body)
        self.file.append(line := body + b',"hash":"' + self._last_hash + b'"}\n')
        self._starts.append(self._starts[-1] + len(line))
        self._latest.append(entry)
        return entry

    def read(self, start: int = 0, stop: int = sys.maxsize) -> list[Entry]:
        stop, first_kept = min(stop, len(self)), len(self) - len(self._latest)
        if start >= stop:
            return []
        if start >= first_kept:
            return [self._latest[seq - first_kept] for seq in range(start, stop)]
        lines = self.file.read(self._starts[start], self._starts[stop])
        return _decoder.decode_lines(lines)


def _hash(previous: bytes, body: bytes) -> bytes:
    return hashlib.sha256(previous + body).hexdigest().encode()
