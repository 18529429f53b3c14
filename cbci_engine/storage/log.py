"""The event log: one JSON entry a line, each chained to the one before by a hash."""

import hashlib
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from cbci_engine.errors import refuse_newer_format
from cbci_engine.events import SESSION_FORMAT, AnyEvent, Entry
from cbci_engine.storage.appending import AppendOnlyFile

_SEAL = re.compile(rb',"hash":"([0-9a-f]{64})"\}\r?\n\Z')
_decoder = msgspec.json.Decoder(Entry)


@dataclass(frozen=True)
class LogContent:
    entries: list[Entry]
    last_hash: bytes
    whole_length: int  # bytes up to the end of the last complete line
    cut_off: bool
    first_altered_line: int | None


def read_log(path: Path) -> LogContent:
    """Everything that can be read, however the file ends."""
    lines = path.read_bytes().splitlines(keepends=True)
    cut_off = bool(lines) and not lines[-1].endswith(b"\n")
    lines = lines[: len(lines) - cut_off]
    if lines and (found := re.search(rb'"format":(\d+)', lines[0])):
        refuse_newer_format(f"The session {path.parent}", int(found[1]), SESSION_FORMAT)
    entries, last_hash, altered = [], b"", []
    for number, line in enumerate(lines, start=1):
        seal = _SEAL.search(line, max(0, len(line) - 80))
        if seal is None or seal[1] != _hash(last_hash, line[: seal.start()]):
            altered.append(number)
        last_hash = seal[1] if seal else b""
        try:
            entries.append(_decoder.decode(line))
        except (msgspec.DecodeError, UnicodeError):
            altered.append(number)
    return LogContent(entries, last_hash, sum(map(len, lines)), cut_off, min(altered, default=None))


class LogWriter:
    def __init__(self, path: Path, earlier: LogContent | None = None) -> None:
        self.file = AppendOnlyFile(path, must_be_new=earlier is None)
        self.entries = list(earlier.entries) if earlier else []
        self._last_hash = earlier.last_hash if earlier else b""

    def append(self, event: AnyEvent) -> Entry:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        entry = Entry(len(self.entries), now, event)
        body = msgspec.json.encode(entry).removesuffix(b"}")
        self._last_hash = _hash(self._last_hash, body)
        self.file.append(body + b',"hash":"' + self._last_hash + b'"}\n')
        self.entries.append(entry)
        return entry


def _hash(previous: bytes, body: bytes) -> bytes:
    return hashlib.sha256(previous + body).hexdigest().encode()
