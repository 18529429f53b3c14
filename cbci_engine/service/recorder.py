"""Puts every stream into the session's XDF, and watches the disk."""

import shutil
import threading
from collections import defaultdict
from contextlib import suppress

from cbci_engine import events
from cbci_engine.acquisition.feed import Feed
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.rig import Polled, Rig
from cbci_engine.errors import explain
from cbci_engine.storage.session.appending import AppendOnlyFile
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.xdf_writer import XdfWriter

_FLUSH_EVERY_S = 0.15
_SYNC_EVERY_S = 1.0
_JITTER_S = 0.05


class Recorder:
    def __init__(self, session: Session, rig: Rig) -> None:
        self._session, self._rig = session, rig
        self._writer: XdfWriter | None = None
        self._stream_ids: dict[Feed, int] = {}
        self._pending: defaultdict[int, list[Chunk]] = defaultdict(list)
        self._flushed_t = self._synced_t = 0.0
        self.has_samples = False
        self._syncing: threading.Thread | None = None
        self._free_bytes = shutil.disk_usage(session.folder).free

    @property
    def recording(self) -> bool:
        return self._writer is not None

    def start(self) -> None:
        if self._writer is None:
            path = self._session.unused_path("signals", ".xdf")
            self._writer = XdfWriter(path)
            self._session.log(events.RecordingStarted(path.name))
            for feed in self._rig.feeds.values():
                self._add(feed, self._writer)

    def take(self, polled: Polled, now: float) -> None:
        if self._writer:
            for feed in polled.opened:
                self._add(feed, self._writer)
            for feed, chunk in polled.chunks:
                self._pending[self._stream_ids[feed]].append(chunk)
                self.has_samples = True
            if now - self._flushed_t >= _FLUSH_EVERY_S:
                self._flushed_t = now
                self.flush()
        if now - self._synced_t >= _SYNC_EVERY_S:
            self._synced_t = now
            self._refresh_disk()

    def flush(self) -> None:
        while self._writer and self._pending:
            stream_id, chunks = self._pending.popitem()
            self._writer.write(stream_id, *Chunk.joined(chunks))

    def disk_stop(self) -> str:
        """Why no trial may start now, or ""."""
        if failure := next((file.failure for file in self._files() if file.failure), None):
            return f"The disk takes no more data: {explain(failure)} Free some space."
        if self._free_bytes < self._session.profile.storage.reserve_mb * 1e6:
            return "The disk is full. Free some space."
        return ""

    def disk_warning(self) -> str:
        if lost := sum(file.dropped_records for file in self._files()):
            return f"The disk was full for too long: {lost} pieces of signal were not recorded."
        specs = [feed.inlet.spec for feed in self._rig.feeds.values() if feed.inlet]
        bytes_per_s = sum(spec.rate_hz * (9 + 4 * len(spec.channels)) for spec in specs)
        limit_minutes = self._session.profile.storage.warn_minutes
        if self._free_bytes < bytes_per_s * 60 * limit_minutes:
            return f"The disk has room for under {limit_minutes:g} minutes of recording."
        return ""

    def close(self) -> None:
        if self._syncing:
            self._syncing.join()
        self.flush()
        if self._writer:
            self._writer.close()
            self._session.hashes[self._writer.file.path.name] = self._writer.file.digest.hexdigest()

    def _files(self) -> list[AppendOnlyFile]:
        return [self._session.writer.file, *([self._writer.file] if self._writer else [])]

    def _add(self, feed: Feed, writer: XdfWriter) -> None:
        if feed.inlet is None:
            return
        least_loss_s = None if feed.sparse else 0.0 if feed.is_clocked else _JITTER_S
        stream_id = self._stream_ids[feed] = writer.add_stream(feed.inlet.xml, least_loss_s)
        for rig, signal in self._rig.readers[feed]:
            if signal != "markers" and not feed.inlet.spec.is_text:
                file = writer.file.path.name
                self._session.log(events.StreamRecorded(rig.member.name, signal, file, stream_id))

    def _refresh_disk(self) -> None:
        for file in self._files():
            file.retry()
        if not (self._syncing and self._syncing.is_alive()):
            self._syncing = threading.Thread(target=self._sync)
            self._syncing.start()

    def _sync(self) -> None:
        with suppress(OSError):  # the next write meets the same fault, and reports it
            self._free_bytes = shutil.disk_usage(self._session.folder).free
            for file in self._files():
                file.sync()
