"""Compares a session's folder with its ledger. It is slow, and may run on any thread."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cbci_engine import events
from cbci_engine.events import FoundItem, Place
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.profile import Images, Profile
from cbci_engine.storage.items import FoundItems, find_items
from cbci_engine.storage.session.sources import SourceFiles
from cbci_engine.storage.session.state import SessionState
from cbci_engine.tasks.images import is_plain_photograph, photograph
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.names import split_name

_ITEMS_AN_EVENT = 500
_UNKNOWN = "unknown"  # the fingerprint of what an old session showed under a rewritten name


@dataclass(frozen=True)
class KnownItems:
    """What a listing needs of a session, taken on the thread that owns its state."""

    records: Mapping[str, ItemRecord]
    first_shown: Mapping[str, str]  # in UTC, of the items that have no fingerprint

    @staticmethod
    def of(state: SessionState) -> "KnownItems":
        records = {item.name: item for item in state.ledger.records()}
        old = (item for item in records.values() if item.fingerprint is None)
        times = {item.name: utc for item in old if (utc := state.first_shown_utc(item))}
        return KnownItems(records, times)


class WorkItems(Mapping[str, Item]):
    """The work's items by name. Plain photographs are made when wanted, to save memory."""

    def __init__(
        self,
        items: Iterable[Item] = (),
        sources: SourceFiles | None = None,
        settings: Images | None = None,
    ) -> None:
        self._sources = sources
        self._settings = settings or Images()
        self._kept: dict[str, Item | Place] = {}
        for item in items:
            is_plain = is_plain_photograph(item) and sources and sources.behind(item.name)
            self._kept[item.name] = item.place if is_plain and item.place else item

    def __len__(self) -> int:
        return len(self._kept)

    def __iter__(self) -> Iterator[str]:
        return iter(self._kept)

    def __contains__(self, name: object) -> bool:
        return name in self._kept

    def __getitem__(self, name: str) -> Item:
        if isinstance(kept := self._kept[name], Item):
            return kept
        assert self._sources
        return photograph(self._sources.behind(name)[0], kept, self._settings)


@dataclass
class Listing:
    """The work as it is now, and how it differs from the ledger."""

    found: FoundItems
    sources: SourceFiles | None = None
    overall_stamp: int = 0
    changed: list[FoundItem] = field(default_factory=list)
    gone: list[str] = field(default_factory=list)
    void: list[str] = field(default_factory=list)  # what their files no longer have
    unreadable: dict[str, str] = field(default_factory=dict)  # those that are newly so
    added: int = 0
    replaced: list[str] = field(default_factory=list)  # of those that had a decision

    def as_events(self) -> Iterator[events.AnyEvent]:
        for start in range(0, len(self.changed), _ITEMS_AN_EVENT):
            yield events.ItemsFound(tuple(self.changed[start : start + _ITEMS_AN_EVENT]))
        for start in range(0, len(self.gone), _ITEMS_AN_EVENT):
            yield events.ItemsFound((), gone=tuple(self.gone[start : start + _ITEMS_AN_EVENT]))
        for name, reason in self.unreadable.items():
            yield events.ItemSkipped(name, reason, run="triage")
        for name in self.void:
            yield events.ItemSkipped(name, "its file has no such part", run="triage", is_empty=True)


def list_work(profile: Profile, seed: int, known: KnownItems) -> Listing:
    if profile.markers:
        return Listing(FoundItems())
    if not profile.images.folder:
        found = find_items(profile, "triage", seed)
        unlisted = (item for item in found.items if not _is_listed(known.records.get(item.name)))
        changed = [FoundItem(item.name, place=item.place) for item in unlisted]
        made = {item.name for item in found.items}
        gone = [n for n, item in known.records.items() if n not in made and not item.is_gone]
        return Listing(found, changed=changed, gone=gone)
    sources = SourceFiles(Path(profile.images.folder))
    overall_stamp = sources.overall_stamp()  # first, so that no later change is missed
    identities = _Identities(sources, known)
    found = find_items(profile, "triage", seed, identities.proven_places)
    listing = Listing(found, sources, overall_stamp)
    for item in found.items:
        _compare(listing, identities.of(item.name, item.place), known, problem="")
    for name, problem in found.unreadable.items():
        _compare(listing, identities.of(name, None), known, problem)
    present = {item.name for item in found.items} | found.unreadable.keys()
    for name, before in known.records.items():
        if name in present or before.is_empty:
            continue
        now = identities.of(name, None) if sources.behind(name) else FoundItem(name)
        if before.fingerprint and now.fingerprint not in ("", before.fingerprint):
            # Its file holds something else now, with no such tile or page.
            _compare(listing, now, known, problem="")
            listing.void.append(name)
        elif not before.is_gone:
            listing.gone.append(name)
    return listing


def _is_listed(item: ItemRecord | None) -> bool:
    return item is not None and item.fingerprint is not None and not item.is_gone


def _compare(listing: Listing, now: FoundItem, known: KnownItems, problem: str) -> None:
    before = known.records.get(now.name)
    if before is None:
        listing.added += 1
    elif before.fingerprint and not now.fingerprint:  # it may be going, or out of reach for now
        if not before.is_gone:
            listing.gone.append(now.name)
        return
    elif before.fingerprint is None:
        shown_utc = known.first_shown.get(now.name)
        if shown_utc and listing.sources and listing.sources.was_written_after(now.name, shown_utc):
            listing.changed.append(FoundItem(now.name, _UNKNOWN, place=before.place))
            listing.replaced.append(now.name)
    elif before.fingerprint != now.fingerprint:
        if before.decision:
            listing.replaced.append(now.name)
    elif _is_as_listed(before, now, problem):
        return
    listing.changed.append(now)
    if problem:
        listing.unreadable[now.name] = problem


def _is_as_listed(before: ItemRecord, now: FoundItem, problem: str) -> bool:
    """One that was skipped as it was drawn is listed anew, and so is tried again."""
    is_same = (before.stamp, before.place) == (now.stamp, now.place) and not before.is_gone
    return is_same and (before.is_empty or before.skipped == problem)


class _Identities:
    """Reads each file at most once."""

    def __init__(self, sources: SourceFiles, known: KnownItems) -> None:
        self._sources = sources
        self._records = known.records
        self._parts = defaultdict(list)  # the tiles and pages of each file
        for item in known.records.values():
            if "#" in item.name and not item.is_gone:
                self._parts[split_name(item.name)[0]].append(item)
        self._touched: dict[str, tuple[str, int]] = {}  # by file, where its stamp has changed

    def proven_places(self, file: str) -> Sequence[Place]:
        items = [self._records[file]] if file in self._records else []
        items = self._parts.get(file, items)
        usable = [item for item in items if item.place and (item.is_empty or not item.skipped)]
        if not (usable and len(usable) == len(items) and usable[0].fingerprint):
            return ()
        fingerprint, stamp = self._sources.identify(file, usable[0])
        if stamp != usable[0].stamp:
            self._touched[file] = (fingerprint, stamp)
        if fingerprint != usable[0].fingerprint:
            return ()
        return [item.place for item in usable if item.place]

    def of(self, name: str, place: Place | None) -> FoundItem:
        touched = self._touched.get(split_name(name)[0]) if self._touched else None
        fingerprint, stamp = touched or self._sources.identify(name, self._records.get(name))
        return FoundItem(name, fingerprint, stamp, place)
