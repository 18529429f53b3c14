"""The saved sessions, as a list that opens quickly."""

import csv
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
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
    started: str  # in local time
    members: tuple[str, ...]
    task: str
    state: str
    simulated: bool = False
    outcome: str = ""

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
            listings.append(
                SessionListing(folder, readable_time(started)[:16], *known, _outcome(folder))
            )
        except (InputError, OSError, ValueError) as error:
            listings.append(SessionListing(folder, "", (), "", f"unreadable: {explain(error)}"))
    return listings


def _outcome(folder: Path) -> str:
    try:
        return _count_items(path := folder / "items.csv", path.stat().st_mtime_ns)
    except (OSError, ValueError, KeyError, csv.Error):
        return ""


@lru_cache(maxsize=1000)
def _count_items(path: Path, changed_ns: int) -> str:
    said, errors, known = Counter[str](), 0.0, 0
    with path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            said[row.get("final") or row.get("override") or row["decision"]] += 1
            if row["truth"]:
                known += 1
                errors += 0.5 if row["decision"] == "undecided" else row["decision"] != row["truth"]
    if not said:
        return "No decisions"
    return f"{said['yes']} found in {said.total()}" + (
        f", {errors / known:.0%} errors" if known else ""
    )


def readable_time(utc: str) -> str:
    """On this computer's clock."""
    return f"{datetime.fromisoformat(utc).astimezone():%Y-%m-%d %H:%M:%S}"
