"""The files behind a session's items, and whether they still hold what was judged."""

import os
from collections import defaultdict
from datetime import datetime
from functools import cached_property
from pathlib import Path

from cbci_engine.errors import InputError
from cbci_engine.imagery import files
from cbci_engine.imagery.fingerprints import fingerprint_of, stamp_of
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.tasks.names import group_name, split_name


class SourceFiles:
    """A folder's files as they were named when this was made."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._start = f"{folder}{os.sep}"
        # By name. A path is kept only where it does not follow from the name, to save memory.
        self._odd_paths: dict[str, str | None] = {
            name: None if path == self._usual_path(name) else path
            for name, path in files.unordered_files(folder).items()
            if not files.is_sidecar(name)
        }
        self._latest: tuple[list[str], int, str] = ([], 0, "")

    def behind(self, item: str) -> list[str]:
        """The paths of an item's files. A pair of pictures, say, has several."""
        file = item if item in self._odd_paths else split_name(item)[0]
        return [self._path_of(file)] if file in self._odd_paths else self._groups.get(item, [])

    def identify(self, item: str, known: ItemRecord | None) -> tuple[str, int]:
        """The item's fingerprint and stamp. Its files are read only if they have been touched."""
        paths = self.behind(item)
        stamp = stamp_of(paths)
        if known and known.fingerprint and known.stamp == stamp:
            return known.fingerprint, known.stamp
        if self._latest[:2] != (paths, stamp):  # a scene's tiles come one after another
            self._latest = (paths, stamp, fingerprint_of(paths))
        return self._latest[2], stamp

    def was_written_after(self, item: str, utc: str) -> bool:
        """All that can be asked about an item of format 1 or 2, which has no fingerprint."""
        shown_s = datetime.fromisoformat(utc).timestamp()
        try:
            return any(Path(path).stat().st_mtime > shown_s + 2 for path in self.behind(item))
        except OSError:
            return False

    def require_as_judged(self, item: ItemRecord, shown_utc: str | None) -> None:
        if not self.behind(item.name):
            raise InputError(f"it is no longer in {self.folder}")
        if item.fingerprint is None:
            if shown_utc and self.was_written_after(item.name, shown_utc):
                raise InputError("its file has been written to since it was judged")
        elif self.identify(item.name, item)[0] != item.fingerprint:
            raise InputError("its file no longer holds the picture that was judged")

    def overall_stamp(self) -> int:
        """Changes whenever a file comes, goes or is written to."""
        return sum(hash((name, stamp_of([self._path_of(name)]))) for name in self._odd_paths)

    def _path_of(self, file: str) -> str:
        return self._odd_paths[file] or self._usual_path(file)

    def _usual_path(self, file: str) -> str:
        return self._start + file.replace("/", os.sep)

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        groups = defaultdict(list)
        for name in files.in_natural_order(self._odd_paths):
            groups[group_name(name)].append(self._path_of(name))
        return groups
