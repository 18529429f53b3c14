"""The team's detectors: loaded, trained in the background, and kept."""

from collections.abc import Callable
from functools import partial

from cbci_engine import events
from cbci_engine.errors import InputError, explain
from cbci_engine.folders import file_stem
from cbci_engine.fusion.scores import Screeners
from cbci_engine.fusion.viewers import (
    TEAM,
    CalibratedViewer,
    TrainedViewers,
    averaged_flashes,
    calibrate_viewers,
)
from cbci_engine.models.flashes import Flashes
from cbci_engine.service.background import Background
from cbci_engine.storage import models
from cbci_engine.storage.session import Session, file_within


class Viewers:
    def __init__(self, session: Session, shelf: models.Shelf, background: Background) -> None:
        self._session, self._shelf, self._background = session, shelf, background
        self._profile = session.profile
        self._bad: dict[str, tuple[str, ...]] = {}
        self._refitted_for: dict[str, tuple[str, ...]] | None = None
        self.calibrated: dict[str, CalibratedViewer] = {}
        self.progress: float | None = None
        self.trouble: dict[str, str] = {}
        self.regroup()

    def regroup(self) -> None:
        chosen = self._session.ledger.screening.chosen
        self.screeners = Screeners(dict(self.calibrated), self._profile, chosen)

    def tend(self, bad: dict[str, tuple[str, ...]]) -> None:
        """Loads what is lacking, and retrains for this session what has become outdated."""
        self._bad, settings = bad, self._profile.rsvp
        for member in self._profile.member_names:
            if member not in self.calibrated and member not in self.trouble:
                try:
                    self._load(member)
                except (InputError, OSError) as error:
                    self.trouble[member] = explain(error)
        people = {name: each for name, each in self.calibrated.items() if name != TEAM}
        outdated = any(not each.fits(settings, bad[name]) for name, each in people.items())
        lacks_team = settings.fusion == "features" and people and TEAM not in self.calibrated
        if (outdated or lacks_team) and self.progress is None and self._refitted_for != bad:
            self._refitted_for = bad
            stored = {
                name: partial(self._shelf.flashes, name, e.simulated) for name, e in people.items()
            }
            self._start(lambda: {name: read() for name, read in stored.items()}, keep=False)

    def train(self, flashes: dict[str, Flashes]) -> None:
        self.trouble = {
            m.name: "No EEG came during the calibration." for m in self._profile.members if m.eeg
        }
        self._start(lambda: flashes, keep=True)

    def _load(self, member: str) -> None:
        ledger = self._session.ledger
        if file := ledger.screening.model_files.get(member):
            path = file_within(self._session.folder, file)
            self.calibrated[member] = models.load(path, CalibratedViewer)
            self.regroup()
        elif found := self._shelf.viewer(member, False) or (
            ledger.simulated and self._shelf.viewer(member, True)
        ):
            if found.settings.highpass_hz != self._profile.rsvp.highpass_hz:
                raise InputError(
                    "The detector was calibrated with another filter. Calibrate again."
                )
            self._adopt(member, found)
            if found.teams and not ledger.screening.teams:
                team = set(self._profile.member_names)
                options = tuple(each for each in found.teams if team >= set(each.members))
                self._session.log(events.ViewersTrained(options))

    def _start(self, gather: Callable[[], dict[str, Flashes]], keep: bool) -> None:
        simulated, bad, self.progress = self._session.ledger.simulated, dict(self._bad), 0.0

        def work() -> TrainedViewers:
            flashes = gather()
            if self._profile.rsvp.fusion == "features" and flashes:
                flashes = flashes | {TEAM: averaged_flashes(list(flashes.values()))}
            progress = partial(setattr, self, "progress")
            trained = calibrate_viewers(flashes, self._profile, bad, simulated, progress)
            for member in trained.viewers.keys() - {TEAM} if keep else ():
                self._shelf.put_viewer(member, trained.viewers[member], flashes[member])
            return trained

        self._background.run(work, self._trained, self._failed)

    def _trained(self, trained: TrainedViewers) -> None:
        self.progress = None
        self.trouble = {m: t for m, t in self.trouble.items() if m and m not in trained.viewers}
        self.trouble |= trained.failures
        self._session.log(events.ViewersTrained(trained.teams))
        try:
            for member, calibrated in trained.viewers.items():
                self._adopt(member, calibrated)
        except OSError as error:
            self._failed(explain(error))

    def _failed(self, reason: str) -> None:
        self.progress = None
        self.trouble[""] = f"Training failed: {reason}"

    def _adopt(self, member: str, calibrated: CalibratedViewer) -> None:
        path = self._session.unused_path(f"models/{file_stem(member)}.viewer", ".npz")
        models.save(path, calibrated)
        file = path.relative_to(self._session.folder).as_posix()
        self._session.log(events.ViewerAdopted(member, file, calibrated.report))
        self.calibrated[member] = calibrated
        self.regroup()
