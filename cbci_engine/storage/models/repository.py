"""Members' models between sessions, each with the trials it came from."""

import dataclasses
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from cbci_engine.conditions import TaskConditions
from cbci_engine.errors import InputError
from cbci_engine.folders import (
    SIMULATED_PREFIX,
    file_stem,
    make_private_folder,
    user_folder,
    write_whole,
)
from cbci_engine.rsvp.calibration import CalibratedViewer
from cbci_engine.rsvp.flashes import Flashes
from cbci_engine.storage.models.files import load, save
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.votes import VoteTable

Stored = CalibratedMember | CalibratedViewer
M = TypeVar("M", CalibratedMember, CalibratedViewer)
_FILES = {CalibratedMember: ("model", "trials"), CalibratedViewer: ("viewer-model", "flashes")}
_REPLACED = ".replaced.npz"


class ModelRepository:
    """A member has one model for each task and pace. The one that it replaced is kept beside it,
    so that a calibration can be discarded.

    Simulated ones have files of their own, so that they never replace a person's.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or user_folder("members")

    def keep(self, member: str, model: Stored, trials: VoteTable | Flashes) -> None:
        make_private_folder(self._folder / file_stem(member))
        paths = self._paths_of(member, model)
        if (before := self._in_its_place(member, model)) and before.date != model.date:
            for path in filter(Path.exists, paths):
                write_whole(path.with_suffix(_REPLACED), path.read_bytes())
        save(paths[1], trials)
        save(paths[0], model)

    def models(self, member: str, kind: type[M], simulated: bool) -> list[M | InputError]:
        """The newest first. A file that cannot be read gives its error."""
        found: list[M | InputError] = []
        for path in self.model_files(member):
            name = path.name.removeprefix(SIMULATED_PREFIX)
            if (name != path.name) == simulated and name.split(".")[-2] == _FILES[kind][0]:
                try:
                    found.append(load(path, kind))
                except InputError as error:
                    found.append(error)
        return sorted(found, key=lambda each: getattr(each, "date", ""), reverse=True)

    def model_files(self, member: str) -> list[Path]:
        return sorted((self._folder / file_stem(member)).glob("*model.npz"))

    def everything(self) -> Iterator[Stored | InputError]:
        """Of every member."""
        for path in sorted(self._folder.glob("*/*model.npz")):
            try:
                is_viewer = path.name.endswith("viewer-model.npz")
                yield load(path, CalibratedViewer) if is_viewer else load(path, CalibratedMember)
            except InputError as error:
                yield error

    def votes_behind(self, member: str, model: CalibratedMember) -> VoteTable | None:
        if not (path := self._trials_path(member, model)):
            return None
        table = load(path, VoteTable)  # the name may have been typed in another letter case
        return dataclasses.replace(table, member=np.full(len(table), member))

    def flashes_behind(self, member: str, model: CalibratedViewer) -> Flashes | None:
        return load(path, Flashes) if (path := self._trials_path(member, model)) else None

    def discard(self, member: str, model: Stored) -> None:
        """If this calibration was kept, puts back the one before it."""
        if (kept := self._in_its_place(member, model)) and kept.date == model.date:
            for path in self._paths_of(member, model):
                if path.with_suffix(_REPLACED).exists():
                    path.with_suffix(_REPLACED).replace(path)
                else:
                    path.unlink(missing_ok=True)

    def forget(self, member: str, model: Stored) -> None:
        """Deletes all that is kept of the member for this model's task."""
        for path in self._paths_of(member, model):
            path.unlink(missing_ok=True)
            path.with_suffix(_REPLACED).unlink(missing_ok=True)

    def holds(self, member: str) -> bool:
        return any((self._folder / file_stem(member)).glob("*"))

    def erase(self, member: str) -> list[Path]:
        """Deletes the member's whole folder, with whatever a crash left half-written there."""
        folder = self._folder / file_stem(member)
        paths = sorted(folder.glob("*"))
        if folder.exists():
            shutil.rmtree(folder)
        return paths

    def put(self, member: str, calibrated: CalibratedMember, trials: VoteTable) -> None:
        self.keep(member, calibrated, trials)

    def put_viewer(self, member: str, calibrated: CalibratedViewer, flashes: Flashes) -> None:
        self.keep(member, calibrated, flashes)

    def model(self, member: str, simulated: bool) -> CalibratedMember | None:
        """The newest, whatever its task."""
        return _newest(self.models(member, CalibratedMember, simulated))

    def viewer(self, member: str, simulated: bool) -> CalibratedViewer | None:
        return _newest(self.models(member, CalibratedViewer, simulated))

    def trials(self, member: str, simulated: bool) -> VoteTable | None:
        return (
            self.votes_behind(member, model) if (model := self.model(member, simulated)) else None
        )

    def flashes(self, member: str, simulated: bool) -> Flashes:
        viewer = self.viewer(member, simulated)
        if not (flashes := viewer and self.flashes_behind(member, viewer)):
            raise InputError(f"No flashes of {member} are kept.")
        return flashes

    def _in_its_place(self, member: str, model: Stored) -> Stored | None:
        with suppress(InputError, FileNotFoundError):  # a new calibration replaces damaged files
            return load(self._paths_of(member, model)[0], type(model))
        return None

    def _trials_path(self, member: str, model: Stored) -> Path | None:
        """None if they are gone, or another calibration has taken their place."""
        kept, path = self._in_its_place(member, model), self._paths_of(member, model)[1]
        return path if kept and kept.date == model.date and path.exists() else None

    def _paths_of(self, member: str, model: Stored) -> list[Path]:
        """The model's file and that of its trials."""
        start = _prefix(model.origin.task, model.simulated)
        return [self._folder / file_stem(member) / f"{start}{n}.npz" for n in _FILES[type(model)]]


def _prefix(task: TaskConditions | None, simulated: bool) -> str:
    return SIMULATED_PREFIX * simulated + (f"{task.key}." if task else "")


def _newest(found: list[M | InputError]) -> M | None:
    if found and isinstance(found[0], InputError):
        raise found[0]
    return next((each for each in found if not isinstance(each, InputError)), None)
