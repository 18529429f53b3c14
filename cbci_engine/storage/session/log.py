"""The event log: one JSON entry a line, each chained to the one before by a hash."""

import hashlib
import re
import sys
import zlib
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from cbci_engine.errors import refuse_newer_format
from cbci_engine.events import SESSION_FORMAT, AnyEvent, Entry, FormatUpgraded, SessionOpened
from cbci_engine.storage.session.appending import AppendOnlyFile

_SEAL_START, _SEAL_ENDS = b',"hash":"', (b'"}\n', b'"}\r\n')
_KEPT_ENTRIES = 500
_decoder = msgspec.json.Decoder(Entry)


@dataclass(frozen=True)
class LogContent:
    entries: list[Entry]
    last_hash: bytes
    line_starts: Sequence[int]  # and, last, where the next line would start
    cut_off: bool
    first_altered_line: int | None
    checksum: int = 0  # CRC-32 of the whole lines

    @property
    def whole_length(self) -> int:
        return self.line_starts[-1]


def read_log(
    path: Path,
    take: Callable[[Entry], object] | None = None,
    after: LogContent | None = None,
    length: int = sys.maxsize,
) -> LogContent:
    """Everything that can be read, however the file ends. Entries given to `take` are not kept.

    It begins after the part that `after` stands for, and stops at `length` bytes.
    """
    entries: list[Entry] = []
    starts = array("q", after.line_starts if after else [0])
    last_hash = after.last_hash if after else b""
    checksum = after.checksum if after else 0
    altered = None
    cut_off = False
    with path.open("rb") as lines:
        lines.seek(starts[-1])
        for number, line in enumerate(lines, start=len(starts)):
            if (cut_off := not line.endswith(b"\n")) or starts[-1] + len(line) > length:
                break
            starts.append(starts[-1] + len(line))
            checksum = zlib.crc32(line, checksum)
            body, _, seal = line.rpartition(_SEAL_START)
            is_sound = seal[:64] == _hash(last_hash, body) and seal[64:] in _SEAL_ENDS
            last_hash = seal[:64]
            entry = _entry_in(line)
            if entry is None or isinstance(entry.event, (SessionOpened, FormatUpgraded)):
                _refuse_newer(path, line)
            if entry is None or not is_sound:
                altered = altered or number
            if entry is None:
                continue
            try:
                (take or entries.append)(entry)
            except LookupError:
                if not altered:  # or else it rests on a line that is missing
                    raise
    return LogContent(entries, last_hash, starts, cut_off, altered, checksum)


def checksum_of(path: Path, length: int) -> int | None:
    """The CRC-32 of a file's first bytes, or None if it has fewer."""
    checksum = 0
    with path.open("rb", buffering=0) as file:
        while length > 0 and (piece := file.read(min(length, 1 << 18))):
            checksum = zlib.crc32(piece, checksum)
            length -= len(piece)
    return None if length else checksum


def is_sound_after(path: Path, length: int) -> bool:
    """Whether the lines after the first `length` bytes carry on the chain of hashes."""
    with path.open("rb") as lines:
        lines.seek(max(length - 100, 0))
        last_hash = lines.read(min(length, 100)).rpartition(_SEAL_START)[2][:64]
        for line in lines:
            body, _, seal = line.rpartition(_SEAL_START)
            if line.endswith(b"\n") and seal[:64] != _hash(last_hash, body):
                return False
            last_hash = seal[:64]
    return True


def _entry_in(line: bytes) -> Entry | None:
    try:
        return _decoder.decode(line)
    except (msgspec.DecodeError, UnicodeError):
        return None


def _refuse_newer(path: Path, line: bytes) -> None:
    if found := re.search(rb'"format":(\d+)', line):
        refuse_newer_format(f"The session {path.parent}", int(found[1]), SESSION_FORMAT)


class StoredEntries(Sequence[Entry]):
    """A sound log's entries, read from the file whenever they are wanted."""

    def __init__(self, path: Path, line_starts: Sequence[int], count: int) -> None:
        self._path = path
        self._starts = line_starts
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Entry]:
        with self._path.open("rb") as lines:
            yield from map(_decoder.decode, islice(lines, self._count))

    def __getitem__(self, place: Any) -> Any:
        chosen = range(self._count)[place]
        return self.at(chosen) if isinstance(place, slice) else self.at([chosen])[0]

    def at(self, numbers: Iterable[int]) -> list[Entry]:
        found = []
        with self._path.open("rb") as lines:
            for number in numbers:
                lines.seek(self._starts[number])
                found.append(_decoder.decode(lines.readline()))
        return found


class LogWriter:
    """Keeps only the latest entries in memory, and reads older ones back from the file."""

    def __init__(self, path: Path, earlier: LogContent | None = None) -> None:
        self.file = AppendOnlyFile(path, must_be_new=earlier is None)
        self._starts = array("q", earlier.line_starts if earlier else [0])
        self._latest: deque[Entry] = deque(maxlen=_KEPT_ENTRIES)
        self._last_hash = earlier.last_hash if earlier else b""
        self._checksum = earlier.checksum if earlier else 0

    def __len__(self) -> int:
        return len(self._starts) - 1

    @property
    def content(self) -> LogContent:
        """What a reading of the file would give, but for the entries."""
        return LogContent([], self._last_hash, self._starts, False, None, self._checksum)

    def append(self, event: AnyEvent) -> Entry:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        entry = Entry(len(self), now, event)
        body = msgspec.json.encode(entry).removesuffix(b"}")
        self._last_hash = _hash(self._last_hash, body)
        self.file.append(line := body + _SEAL_START + self._last_hash + _SEAL_ENDS[0])
        self._checksum = zlib.crc32(line, self._checksum)
        self._starts.append(self._starts[-1] + len(line))
        self._latest.append(entry)
        return entry

    def stored(self) -> StoredEntries:
        """The entries so far, for any thread to read."""
        return StoredEntries(self.file.path, self._starts, len(self))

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
