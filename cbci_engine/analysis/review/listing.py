"""The saved sessions, as a list that opens quickly."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import cast

import msgspec

from cbci_engine.analysis.review.summary import error_of
from cbci_engine.errors import InputError, explain
from cbci_engine.events import Answer, Entry, Verdict
from cbci_engine.ledger.counts import Counts
from cbci_engine.profile import Profile
from cbci_engine.protocol import link
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.session.folder import (
    LOG,
    PROFILE,
    is_simulated,
    known_sessions,
    read_state,
    require_session,
    was_closed,
)
from cbci_engine.storage.session.log import is_sound_after
from cbci_engine.storage.session.progress import PROGRESS, Progress, stored_progress

STATES = ("finished", "ended", "interrupted", "running")  # an ended one has work left
_SHORT_BYTES = 10_000_000  # of a log that is read in about a second
_QUICK_BYTES = 300_000  # of one that is read for a list


@dataclass(frozen=True)
class SessionListing:
    folder: Path
    started: str  # in local time
    members: tuple[str, ...]
    task: str
    state: str
    simulated: bool = False
    outcome: str = ""
    progress: Progress | None = None
    images: str = ""  # the folder that it works on
    damaged_line: int | None = None

    def about_its_work(self) -> str:
        return (
            f"{self.images} has been worked on, in the session of {self.started}: {self.outcome}."
        )

    def matches(self, search: str) -> bool:
        kind = "simulated" if self.simulated else "real"
        text = " ".join(
            [self.folder.name, self.started, *self.members, self.task, self.state, kind]
        )
        return all(word in text.casefold() for word in search.casefold().split())


def list_sessions(folders: Iterable[Path], is_quick: bool = True) -> list[SessionListing]:
    """One that cannot be read is listed with the reason. `is_quick` never reads a long log."""
    running, listings = {Path(ticket.session) for ticket in link.running_engines()}, []
    for folder in folders:
        try:
            listings.append(_listing_of(folder, folder.resolve() in running, is_quick))
        except (InputError, OSError, ValueError) as error:
            listings.append(SessionListing(folder, "", (), "", f"unreadable: {explain(error)}"))
    return listings


def earlier_work_on(images: str, simulated: bool = False) -> SessionListing | None:
    """The latest session that has searched some of this folder."""
    if not images:
        return None
    for each in list_sessions(known_sessions()):
        is_same = each.images and Path(each.images).resolve() == Path(images).resolve()
        has_work = each.progress and each.progress.counts.searched and not each.damaged_line
        if is_same and has_work and each.simulated == simulated:
            return each
    return None


def progress_of(folder: Path, is_quick: bool = False) -> tuple[Progress | None, int | None]:
    """How far a session is, and the line at which its log is damaged, if it is.

    A long log's stored progress may be a few seconds behind, if its engine runs or was killed.
    """
    facts = (require_session(folder) / LOG).stat()
    return _read_progress(folder, facts.st_size, (facts.st_mtime_ns, facts.st_ctime_ns), is_quick)


@lru_cache(maxsize=1000)
def _read_progress(
    folder: Path, length: int, changed_ns: object, is_quick: bool
) -> tuple[Progress | None, int | None]:
    stored = stored_progress(folder / LOG)
    is_long = length > (_QUICK_BYTES if is_quick else _SHORT_BYTES)
    if stored and stored.log_length == length:
        return stored, None
    if stored and is_long and is_sound_after(folder / LOG, stored.log_length):
        return stored, None
    if is_long and is_quick and not (folder / PROGRESS).exists():
        return _from_the_table(folder), None
    state, log = read_state(folder)
    return Progress.of(state, log), log.first_altered_line


def _from_the_table(folder: Path) -> Progress | None:
    """For a session of format 1 or 2, which stored no progress."""
    found = searched = known = 0
    errors = 0.0
    try:
        with (folder / "items.csv").open(newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                searched += 1
                if (row.get("final") or row.get("override") or row["decision"]) == "yes":
                    found += 1
                if row["truth"]:
                    known += 1
                    decision, truth = cast(Verdict, row["decision"]), cast(Answer, row["truth"])
                    errors += error_of(decision, truth)
    except (OSError, ValueError, KeyError, csv.Error):
        return None
    team = load_profile(folder / PROFILE).member_names
    return Progress(
        counts=Counts(items=searched, searched=searched, found=found),
        is_listed=False,
        members=team,
        team=team,
        known_truths=known,
        errors=errors,
    )


def _listing_of(folder: Path, is_running: bool, is_quick: bool) -> SessionListing:
    profile = load_profile(folder / PROFILE)
    with (folder / LOG).open("rb") as log:
        started = msgspec.json.decode(log.readline(), type=Entry).utc
    progress, damaged_line = progress_of(folder, is_quick)
    if damaged_line:
        state = f"damaged at line {damaged_line}"
    elif not was_closed(folder):
        state = "running" if is_running else "interrupted"
    else:
        state = "finished" if progress and _is_complete(progress, profile) else "ended"
    return SessionListing(
        folder=folder,
        started=readable_time(started)[:16],
        members=progress.members if progress else profile.member_names,
        task=profile.task.kind,
        state=state,
        simulated=is_simulated(folder),
        outcome=_outcome(progress, profile) if progress else "Open it to count",
        progress=progress,
        images=(progress and progress.folder) or profile.images.folder,
        damaged_line=damaged_line,
    )


def _is_complete(progress: Progress, profile: Profile) -> bool:
    """Presentation software of a lab's own, or a plain recording, has no list to get through."""
    return bool(profile.markers or not profile.members) or (
        progress.is_listed and progress.counts.is_complete
    )


def _outcome(progress: Progress, profile: Profile) -> str:
    if not progress.counts.items:
        return "No decisions"
    text = progress.counts.headline()
    if not (progress.is_listed or profile.markers):
        text += ", any others not counted"
    if progress.known_truths:
        text += f", {progress.errors / progress.known_truths:.0%} errors"
    return text


def readable_time(utc: str) -> str:
    """On this computer's clock."""
    return f"{datetime.fromisoformat(utc).astimezone():%Y-%m-%d %H:%M:%S}"
