"""The saved sessions, as a list that opens quickly."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import msgspec

from cbci_engine.errors import InputError, explain
from cbci_engine.events import Entry
from cbci_engine.protocol import link
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.session.folder import LOG, PROFILE, is_simulated, was_closed


@dataclass(frozen=True)
class SessionListing:
    folder: Path
    started: str  # UTC
    members: tuple[str, ...]
    task: str
    state: str
    simulated: bool = False

    def matches(self, search: str) -> bool:
        kind = "simulated" if self.simulated else "real"
        text = " ".join(
            [self.folder.name, self.started, *self.members, self.task, self.state, kind]
        )
        return all(word in text.casefold() for word in search.casefold().split())


def list_sessions(folders: Iterable[Path]) -> list[SessionListing]:
    """Reads only the ends of each log. One that cannot be read is listed with the reason."""
    running, listings = {Path(ticket.session) for ticket in link.running_engines()}, []
    for folder in folders:
        try:
            profile = load_profile(folder / PROFILE)
            with (folder / LOG).open("rb") as log:
                started = msgspec.json.decode(log.readline(), type=Entry).utc
            state = (
                "finished"
                if was_closed(folder)
                else "running"
                if folder in running
                else "interrupted"
            )
            known = (profile.member_names, profile.task.kind, state, is_simulated(folder))
            listings.append(SessionListing(folder, readable_time(started)[:16], *known))
        except (InputError, OSError, msgspec.DecodeError) as error:
            listings.append(SessionListing(folder, "", (), "", f"unreadable: {explain(error)}"))
    return listings


def readable_time(utc: str) -> str:
    return utc[:19].replace("T", " ")
