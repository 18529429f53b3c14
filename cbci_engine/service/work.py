"""The items to triage, kept in step with their folder."""

import gc
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from cbci_engine import events
from cbci_engine.errors import InputError, explain
from cbci_engine.imagery.fingerprints import stamp_of
from cbci_engine.imagery.picture import EmptyTile
from cbci_engine.profile import Profile
from cbci_engine.service.background import Background
from cbci_engine.service.classifier import Classifier, load_classifier
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.session.listing import KnownItems, Listing, WorkItems, list_work
from cbci_engine.storage.session.sources import SourceFiles
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.names import some_of
from cbci_engine.words import counted

T = TypeVar("T")
_WATCH_EVERY_S = 2.0
_WATCH_SHARE = 1 / 30  # of the time, for a folder that is slow to go through
_EVENTS_A_TICK, _EVENTS_AN_IDLE_TICK = 1, 10  # so that logging a large folder holds up nobody
_WATCH_A_FILE_S = 2e-5  # until it has been timed
_GONE_FOR_A_PAUSE = 10


@dataclass(frozen=True)
class NotDrawn:
    reason: str
    is_empty: bool = False
    has_changed: bool = False  # its file is not the one that was listed


class Work:
    """`version` rises whenever the ledger has taken a new listing of the folder."""

    def __init__(self, session: Session, background: Background) -> None:
        self._session = session
        self._background = background
        self.items = WorkItems()
        self.scenes: dict[str, Item] = {}  # those that are tiled, each as a whole
        self.classifier: Classifier | None = None
        self.version = 0
        self.problem = ""  # why the folder cannot be used
        self.loss = ""  # why a run should pause, until someone has taken it
        self._sources: SourceFiles | None = None
        self._stamp: int | None = None
        self._unlogged: deque[events.AnyEvent] | None = None
        self._is_busy = False
        self._must_read = False
        self._is_outdated = False
        self._watch_t = 0.0
        self.read_again()

    @property
    def is_pending(self) -> bool:
        """Whether the first listing is still to come."""
        return not (self.version or self.problem)

    @property
    def is_usable(self) -> bool:
        """Whether the items, the ledger and the folder agree, as far as is known."""
        return not (self._is_outdated or self.problem)

    def read_again(self) -> None:
        self._must_read = self._is_outdated = True
        self._stamp = None  # so that a reading that fails is tried again once the folder is back

    def retry(self) -> None:
        self.problem = ""
        self.read_again()

    def tick(self, now: float, may_change: bool) -> None:
        if self._unlogged is not None:
            if may_change:
                self._log_some(self._unlogged)
                self._put_off_watching(now, took_s=len(self.items) * _WATCH_A_FILE_S)
        elif self._is_busy:
            return
        elif self._must_read:
            self._start_reading()
        elif self._session.profile.images.folder and now >= self._watch_t:
            self._start_watching(now)

    def drawing(self, name: str, draw: Callable[[], T]) -> Callable[[], T | NotDrawn]:
        """Makes `draw` fit for another thread, and sure to give the picture that is listed."""
        paths = self._sources.behind(name) if self._sources else []
        stamp = self._session.state.ledger[name].stamp

        def checked() -> T | NotDrawn:
            drawn = attempt(draw)
            if paths and stamp_of(paths) != stamp:
                return NotDrawn("its file has changed", has_changed=True)
            return drawn

        return checked

    def skip(self, name: str, why: NotDrawn) -> None:
        """A file that has changed is not skipped: the next listing says what became of it."""
        if why.has_changed:
            self.read_again()
        else:
            self._session.log(events.ItemSkipped(name, why.reason, "triage", why.is_empty))

    def _start_watching(self, now: float) -> None:
        def compare(seen: tuple[int | None, float]) -> None:
            stamp, took_s = seen
            self._is_busy = False
            self._put_off_watching(now, took_s)
            if stamp != self._stamp:
                self._stamp = stamp
                self._must_read = True

        self._is_busy = True
        look = partial(_look_at, Path(self._session.profile.images.folder))
        self._background.run(look, compare, self._fail)

    def _put_off_watching(self, now: float, took_s: float) -> None:
        self._watch_t = now + max(_WATCH_EVERY_S, took_s / _WATCH_SHARE)

    def _start_reading(self) -> None:
        session = self._session
        self._is_busy, self._must_read = True, False
        read = partial(_read, session.profile, session.seed, KnownItems.of(session.state))
        self._background.run(read, lambda result: self._take(*result), self._fail)

    def _fail(self, reason: str) -> None:
        self._is_busy = False
        self.problem = reason

    def _take(self, listing: Listing, items: WorkItems, classifier: Classifier | None) -> None:
        found, ledger = listing.found, self._session.state.ledger
        self.items = items
        self.scenes = found.folder.scenes if found.folder else {}
        self.classifier = classifier
        self._sources, self._stamp = listing.sources, listing.overall_stamp
        self._is_busy, self._is_outdated = False, True
        self._unlogged = deque(listing.as_events())
        if remarks := self._remarks_on(listing):
            self._unlogged.append(remarks)
        unsearched = [name for name in listing.gone if not ledger[name].is_judged]
        if len(unsearched) >= _GONE_FOR_A_PAUSE:
            self.loss = (
                f"{counted(len(unsearched), 'image')} left the folder unsearched. "
                "Put them back, or resume without them."
            )

    def _log_some(self, unlogged: deque[events.AnyEvent]) -> None:
        most = _EVENTS_A_TICK if self._session.state.run else _EVENTS_AN_IDLE_TICK
        for _ in range(min(most, len(unlogged))):
            self._session.log(unlogged.popleft())
        if not unlogged:
            if not self.version:
                gc.freeze()  # a full collection would walk every item, in mid-trial
            self._unlogged = None
            self._is_outdated = self._must_read
            self.problem = ""
            self.version += 1

    def _remarks_on(self, listing: Listing) -> events.FolderRead | None:
        folder, state = listing.found.folder, self._session.state
        notes = list(folder.notes if folder else ())
        warnings = list(folder.warnings if folder else ())
        warnings += self.classifier.warnings if self.classifier else ()
        if listing.added and state.ledger.is_listed:
            notes.append(f"New in the folder: {counted(listing.added, 'item')}.")
        if listing.gone:
            warnings.append(f"No longer in the folder: {some_of(listing.gone)}.")
        if listing.replaced:
            warnings.append(_about_replaced(listing.replaced, self._session.profile))
        remarks = events.FolderRead("triage", tuple(notes), tuple(warnings))
        is_news = listing.changed or listing.gone or not self.version
        return remarks if is_news and (notes or warnings) else None


def attempt(draw: Callable[[], T]) -> T | NotDrawn:
    try:
        return draw()
    except EmptyTile as empty:
        return NotDrawn(str(empty), is_empty=True)
    except (InputError, OSError) as error:
        return NotDrawn(explain(error))


def _look_at(folder: Path) -> tuple[int | None, float]:
    """The folder's stamp, or None if it is gone, and how long that took."""
    started_s = time.monotonic()
    try:
        stamp = SourceFiles(folder).overall_stamp()
    except (InputError, OSError):
        stamp = None
    return stamp, time.monotonic() - started_s


def _read(
    profile: Profile, seed: int, known: KnownItems
) -> tuple[Listing, WorkItems, Classifier | None]:
    listing = list_work(profile, seed, known)
    classifier = load_classifier(profile, listing.found) if profile.images.classifier else None
    items = WorkItems(listing.found.items, listing.sources, profile.images)
    listing.found.items.clear()  # their memory serves the ledger's records next
    return listing, items, classifier


def _about_replaced(names: list[str], profile: Profile) -> str:
    text = (
        f"These hold other pictures than were judged, and are new items: {some_of(names)}. "
        "The earlier results are in replaced.csv."
    )
    if profile.images.truth or profile.images.classifier:
        text += " A truth or a classifier's score goes by the name, so check those."
    return text
