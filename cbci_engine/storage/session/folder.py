"""The session folder. Nothing in it is ever overwritten, but for the tables made from its log."""

import hashlib
import mmap
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from cbci_engine import __version__, events
from cbci_engine.errors import InputError
from cbci_engine.events import Entry
from cbci_engine.folders import file_stem, make_private_folder, user_folder
from cbci_engine.profile import Profile
from cbci_engine.storage.profiles import load_profile, write_profile
from cbci_engine.storage.session.log import LogContent, LogWriter, read_log
from cbci_engine.storage.session.results import write_session_tables
from cbci_engine.storage.session.state import SessionState
from cbci_engine.storage.session.table_writer import TableWriter
from cbci_engine.storage.xdf import trim_to_whole_chunks

LOG = "events.jsonl"
PROFILE = "profile.toml"


def new_session_path(profile_name: str) -> Path:
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{file_stem(profile_name)}"
    paths = (user_folder("sessions") / (stem if n == 1 else f"{stem}_{n}") for n in count(1))
    return next(path for path in paths if not path.exists())


def saved_sessions() -> list[Path]:
    """Newest first."""
    return sorted((log.parent for log in user_folder("sessions").glob(f"*/{LOG}")), reverse=True)


def interrupted_sessions() -> list[Path]:
    return [folder for folder in saved_sessions() if not was_closed(folder)]


def was_closed(folder: Path) -> bool:
    closed_at = _last_place(folder, "SessionClosed")
    return closed_at >= 0 and _last_place(folder, "SessionOpened", closed_at) < 0


def is_simulated(folder: Path) -> bool:
    return (folder / "SIMULATED.txt").exists() or (
        not was_closed(folder) and _last_place(folder, "MarkedSimulated") >= 0
    )


def _last_place(folder: Path, event: str, start: int = 0) -> int:
    """Searches without parsing. A user's text cannot match, as its quotes are escaped."""
    if not (folder / LOG).stat().st_size:
        return -1
    with (
        (folder / LOG).open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as log,
    ):
        return log.rfind(b'{"event":"%b"' % event.encode(), start)


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Two writers would interleave the log. The system frees the lock of a killed process."""
    path = user_folder("engines") / f"{file_stem(str(folder.resolve()))}.lock"
    lock = FileLock(path, is_singleton=True)  # so that a claim may hold another
    try:
        lock.acquire(timeout=1.0)  # another command may only be looking
    except Timeout:
        raise InputError(f"{folder} is still being recorded or changed. End that first.") from None
    try:
        yield
    finally:
        lock.release()


def read_settled_log(folder: Path) -> LogContent:
    """Refuses a session that is being written."""
    with claimed(folder):
        return read_session_log(folder)


def require_amendable(folder: Path, take: Callable[[Entry], object] | None = None) -> LogContent:
    with claimed(folder):
        log = read_session_log(folder, take)
    if log.first_altered_line:
        raise InputError(f"{folder / LOG} is damaged at line {log.first_altered_line}.")
    return log


def amend(folder: Path, event: events.AnyEvent, *more: events.AnyEvent) -> None:
    """Adds to the log of a session that has ended. Nothing in it is rewritten."""
    with claimed(folder):
        log = require_amendable(folder)
        os.truncate(folder / LOG, log.whole_length)
        writer = LogWriter(folder / LOG, log)
        added = [writer.append(each) for each in (event, *more)]
        writer.file.close()
    if writer.file.failure:
        raise writer.file.failure
    write_session_tables(folder, SessionState([*log.entries, *added]))


def require_unused(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already holds something. Choose a new or empty folder.")


def file_within(folder: Path, name: str) -> Path:
    """A file that a log names. A log from elsewhere must not lead outside its own folder."""
    path = folder / name
    if not path.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"The log of {folder} names a file outside the session: {name}.")
    if not path.is_file():
        raise InputError(f"{path} is missing.")
    return path


def read_session_log(folder: Path, take: Callable[[Entry], object] | None = None) -> LogContent:
    if not (folder / LOG).is_file():
        raise InputError(f"{folder} is not a session: it has no {LOG}.")
    return read_log(folder / LOG, take)


def trim_session(folder: Path, log: LogContent | None = None) -> LogContent:
    """Cuts off what a crash left half-written. Every whole record stays."""
    log = log or read_session_log(folder)
    os.truncate(folder / LOG, log.whole_length)
    for recording in folder.glob("*.xdf"):
        trim_to_whole_chunks(recording)
    return log


class Session:
    """A session that is being written."""

    def __init__(
        self,
        folder: Path,
        profile: Profile,
        earlier: LogContent | None,
        seed: int | None,
        state: SessionState | None = None,
    ) -> None:
        self.folder = folder.resolve()
        self.profile = profile
        self.hashes: dict[str, str] = {}
        self.writer = LogWriter(folder / LOG, earlier)
        self.state = state or SessionState(earlier.entries if earlier else (), archives=True)
        self._tables = TableWriter(self.folder, self.state)
        self.seed = self.state.seed if seed is None else seed
        opening = (__version__, profile.name, profile.member_names, self.seed)
        self.log(events.SessionOpened(events.SESSION_FORMAT, *opening))

    @staticmethod
    def create(folder: Path, profile: Profile, seed: int | None = None) -> "Session":
        require_unused(folder)
        write_profile(profile, make_private_folder(folder) / PROFILE)
        seed = profile.task.seed if seed is None else seed
        return Session(folder, profile, None, secrets.randbits(32) if seed is None else seed)

    @staticmethod
    def resume(folder: Path) -> "Session":
        state = SessionState(archives=True)
        log = require_amendable(folder, state.apply)
        profile = load_profile(folder / PROFILE)
        return Session(folder, profile, trim_session(folder, log), None, state)

    @property
    def tables_problem(self) -> str:
        return self._tables.problem

    def log(self, event: events.AnyEvent) -> None:
        self.state.apply(self.writer.append(event))

    def unused_path(self, stem: str, suffix: str) -> Path:
        paths = (self.folder / f"{stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
        path = next(path for path in paths if not path.exists())
        make_private_folder(path.parent)
        return path

    def write_tables(self) -> None:
        self._tables.write()

    def close(self) -> None:
        self._tables.wait()
        small = [self.folder / PROFILE, *sorted(self.folder.glob("models/*.npz"))]
        hashes = {path.relative_to(self.folder).as_posix(): file_hash(path) for path in small}
        # A resumed session must not vouch anew for a file that was changed in between.
        fresh = {name: value for name, value in hashes.items() if name not in self.state.hashes}
        self.log(events.SessionClosed(fresh | self.hashes))
        self.writer.file.close()
        write_session_tables(self.folder, self.state)
