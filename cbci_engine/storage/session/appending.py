"""A private file that only ever grows, by whole records."""

import hashlib
import os
from collections import deque
from pathlib import Path

_MAX_BACKLOG_BYTES = 500_000_000


class AppendOnlyFile:
    """Hands each record to the system at once, so that a killed process loses none.

    When the disk refuses one, the file is cut back to its last whole record and the rest wait in
    memory, in order, until there is room again. Past a limit, `expendable` ones are dropped.
    """

    def __init__(self, path: Path, must_be_new: bool = False) -> None:
        self.path = path
        self.failure: OSError | None = None
        self.dropped_records = 0
        self.digest = hashlib.sha256()  # of what was appended
        flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        self._handle = os.open(path, flags | (os.O_EXCL if must_be_new else 0), 0o600)
        # Windows locks a descriptor while it syncs, which would hold up the writes.
        self._sync_handle = os.dup(self._handle)
        self.length = os.fstat(self._handle).st_size
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = 0
        self._is_closed = False

    def append(self, record: bytes, expendable: bool = False) -> None:
        if expendable and self._backlog_bytes > _MAX_BACKLOG_BYTES:
            self.dropped_records += 1
            return
        self._backlog.append(record)
        self._backlog_bytes += len(record)
        if self.failure is None:
            self.retry()

    def retry(self) -> None:
        try:
            while self._backlog:
                rest = memoryview(self._backlog[0])
                while rest:
                    rest = rest[os.write(self._handle, rest) :]
                self.digest.update(record := self._backlog.popleft())
                written = len(record)
                self.length += written
                self._backlog_bytes -= written
            self.failure = None
        except OSError as error:
            self.failure = error
            os.ftruncate(self._handle, self.length)

    def read(self, start: int, stop: int) -> bytes:
        """Bytes that were appended, whether or not the disk has taken them yet."""
        # While it is open, the handle serves even if someone has moved the folder.
        with (
            self.path.open("rb")
            if self._is_closed
            else os.fdopen(os.dup(self._handle), "rb") as file
        ):
            file.seek(start)
            written = file.read(max(0, min(stop, self.length) - start))
        waiting = slice(max(0, start - self.length), max(0, stop - self.length))
        return written + b"".join(self._backlog)[waiting]

    def sync(self) -> None:
        """Guards against a power cut too. It can take long, and may run on another thread."""
        os.fsync(self._sync_handle)

    def close(self) -> None:
        try:
            self.retry()
            self.sync()
        finally:
            self._is_closed = True
            os.close(self._sync_handle)
            os.close(self._handle)
