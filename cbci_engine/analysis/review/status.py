"""How far one job is, for `cbci status`."""

from dataclasses import dataclass
from pathlib import Path

import msgspec

from cbci_engine.analysis.review.listing import SessionListing, list_sessions, progress_of
from cbci_engine.errors import InputError
from cbci_engine.events import Entry
from cbci_engine.ledger.counts import Counts
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.session.folder import LOG, PROFILE, damage_in, read_state


@dataclass(frozen=True)
class SessionStatus:
    listing: SessionListing
    counts: Counts
    team: tuple[str, ...]
    notes: tuple[str, ...]

    def as_json(self) -> dict[str, object]:
        return {
            **msgspec.structs.asdict(self.counts),
            "state": self.listing.state,
            "simulated": self.listing.simulated,
            "team": self.team,
            "notes": self.notes,
        }

    def in_words(self) -> list[str]:
        kind = "simulated session" if self.listing.simulated else "session"
        team = f" Its team is {', '.join(self.team)}." if self.team else ""
        return [f"The {kind} is {self.listing.state}.{team}", self.counts.in_words(), *self.notes]


def status_of_session(folder: Path) -> SessionStatus:
    """The counts are those of the folder as the session last read it."""
    progress, damaged_line = progress_of(folder)
    if damaged_line or progress is None:
        raise InputError(damage_in(folder, damaged_line or 1))
    profile = load_profile(folder / PROFILE)
    (listing,) = list_sessions([folder], is_quick=False)
    counts, notes = progress.counts, []
    if progress.log_length < (folder / LOG).stat().st_size:
        notes.append("The last few seconds of work may not be counted.")
    if profile.members and not (progress.is_listed or profile.markers):
        counts = _counted_from_the_folder(folder)
        notes.append("This session did not record what its folder held, so that was counted now.")
    return SessionStatus(listing, counts, progress.team, tuple(notes))


def _counted_from_the_folder(folder: Path) -> Counts:
    from cbci_engine.storage.session.listing import KnownItems, list_work  # slow to import

    state, _ = read_state(folder)
    profile = state.settings.applied_to(load_profile(folder / PROFILE))
    try:
        listing = list_work(profile, state.seed, KnownItems.of(state))
    except InputError as error:
        raise InputError(
            f"{state.ledger.counts.headline()}. What was not searched cannot be counted, as this "
            f"session did not record what its folder held. {error}"
        ) from None
    for event in listing.as_events():
        state.apply(Entry(0, "", event))
    return state.ledger.counts
