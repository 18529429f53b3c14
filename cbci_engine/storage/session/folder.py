"""The session folder. Nothing in it is ever overwritten, but for the tables made from its log."""

import hashlib
import mmap
import os
import secrets
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from cbci_engine import __version__, events
from cbci_engine.errors import InputError
from cbci_engine.events import Entry
from cbci_engine.folders import LOCK, file_stem, make_private_folder, user_folder, write_whole
from cbci_engine.folders import LOG as LOG
from cbci_engine.profile import Profile
from cbci_engine.storage.profiles import load_profile, write_profile
from cbci_engine.storage.session.checkpoint import read_checkpoint, write_checkpoint
from cbci_engine.storage.session.log import LogContent, LogWriter, read_log
from cbci_engine.storage.session.progress import Progress
from cbci_engine.storage.session.results import write_session_tables
from cbci_engine.storage.session.settings_state import SettingEvent
from cbci_engine.storage.session.state import SessionState
from cbci_engine.storage.session.table_writer import TableWriter
from cbci_engine.storage.xdf import trim_to_whole_chunks
from cbci_engine.threads import in_thread

PROFILE = "profile.toml"
_PROGRESS_EVERY_S = 2.0


def new_session_path(profile_name: str) -> Path:
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{file_stem(profile_name)}"
    paths = (user_folder("sessions") / (stem if n == 1 else f"{stem}_{n}") for n in count(1))
    return next(path for path in paths if not path.exists())


def saved_sessions() -> list[Path]:
    """Newest first."""
    return sorted((log.parent for log in user_folder("sessions").glob(f"*/{LOG}")), reverse=True)


def remember_session(folder: Path) -> None:
    """Notes where a session lies that is not among the saved ones, so that it can be offered."""
    place = str(folder.resolve())
    write_whole(user_folder("elsewhere") / f"{file_stem(place)}.path", os.fsencode(place))


def known_sessions() -> list[Path]:
    """The saved ones and those elsewhere, the one that was last worked on first."""
    notes = user_folder("elsewhere").glob("*.path")
    folders = {*saved_sessions(), *(Path(os.fsdecode(note.read_bytes())) for note in notes)}
    logs = [folder / LOG for folder in folders if os.access(folder / LOG, os.R_OK)]
    return [log.parent for log in sorted(logs, key=lambda log: -log.stat().st_mtime)]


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
    """Two writers would interleave the log. The system frees the lock of a killed process.

    The lock lies in the folder, so that it holds under any name that the folder is given.
    """
    lock = FileLock(folder.resolve() / LOCK, mode=0o600, is_singleton=True)  # claims may nest
    try:
        lock.acquire(timeout=1.0)  # another command may only be looking
    except Timeout:
        raise InputError(f"{folder} is still being recorded or changed. End that first.") from None
    try:
        yield
    finally:
        lock.release()


def _kept_from_writers(folder: Path) -> AbstractContextManager[None]:
    """A reader needs no right to write in the folder."""
    return claimed(folder) if os.access(folder / LOCK, os.W_OK) else nullcontext()


def read_settled_log(folder: Path, take: Callable[[Entry], object] | None = None) -> LogContent:
    """Refuses a session that is being written."""
    with _kept_from_writers(folder):
        return read_session_log(folder, take)


def require_sound(folder: Path, log: LogContent) -> LogContent:
    if log.first_altered_line:
        raise InputError(damage_in(folder, log.first_altered_line))
    return log


def damage_in(folder: Path, line: int) -> str:
    return f"{folder / LOG} is damaged at line {line}. Restore it from a copy."


def require_amendable(folder: Path) -> LogContent:
    return require_sound(folder, read_settled_log(folder))


def amend(folder: Path, event: events.AnyEvent, *more: events.AnyEvent) -> None:
    """Adds to the log of a session that has ended. Nothing in it is rewritten."""
    with claimed(require_session(folder)):
        state, log = read_amendable_state(folder)
        os.truncate(folder / LOG, log.whole_length)
        writer = LogWriter(folder / LOG, log)
        for each in (*upgrade_for(state), event, *more):
            state.apply(writer.append(each))
        writer.file.close()
        if writer.file.failure:
            raise writer.file.failure
        write_summaries(folder, state, writer.content)


def upgrade_for(state: SessionState) -> list[events.FormatUpgraded]:
    """What must be logged before today's events can follow."""
    if state.ledger.format < events.SESSION_FORMAT:
        return [events.FormatUpgraded(events.SESSION_FORMAT)]
    return []


def require_unused(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir() or any(path.name != LOCK for path in folder.iterdir()):
        raise InputError(f"{folder} already holds something. Choose a new or empty folder.")


def make_session_folder(folder: Path) -> Path:
    require_unused(folder)
    return make_private_folder(folder)


def require_session(folder: Path) -> Path:
    if not (folder / LOG).is_file():
        raise InputError(f"{folder} is not a session: it has no {LOG}.")
    return folder


def file_within(folder: Path, name: str) -> Path:
    """A file that a log names. A log from elsewhere must not lead outside its own folder."""
    path = folder / name
    if not path.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"The log of {folder} names a file outside the session: {name}.")
    if not path.is_file():
        raise InputError(f"{path} is missing.")
    return path


def read_session_log(folder: Path, take: Callable[[Entry], object] | None = None) -> LogContent:
    return read_log(require_session(folder) / LOG, take)


def read_state(folder: Path, length: int = sys.maxsize) -> tuple[SessionState, LogContent]:
    """What the first `length` bytes of a log amount to. The log may be damaged, or in use."""
    path = require_session(folder) / LOG
    state, known = read_checkpoint(path) or (SessionState(), None)
    return state, read_log(path, state.apply, after=known, length=length)


def read_amendable_state(folder: Path) -> tuple[SessionState, LogContent]:
    with _kept_from_writers(folder):
        state, log = read_state(folder)
    return state, require_sound(folder, log)


def write_summaries(folder: Path, state: SessionState, log: LogContent) -> None:
    """Everything that is made from a log once it is closed."""
    Progress.of(state, log).write(folder / LOG, is_final=True)
    write_checkpoint(folder, state, log)
    write_session_tables(folder, state)


def trim_session(folder: Path, log: LogContent | None = None) -> LogContent:
    """Cuts off what a crash left half-written. Every whole record stays."""
    log = log or read_session_log(folder, take=lambda entry: None)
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
        self.hashes: dict[str, str] = {}
        self.writer = LogWriter(folder / LOG, earlier)
        self.state = state or SessionState(earlier.entries if earlier else ())
        self.first_profile = profile
        self.profile = self.state.settings.applied_to(profile)  # as it is in force
        self._tables = TableWriter(self.folder, self.state)
        self._progress_t = 0.0
        self._progress_entries = 0
        self._writing_progress: Future[None] | None = None
        self.seed = self.state.seed if seed is None else seed
        self.opened_at = len(self.writer)  # the number of this opening's first entry
        self.log(
            events.SessionOpened(
                format=events.SESSION_FORMAT,
                version=__version__,
                profile=profile.name,
                members=self.profile.member_names,
                seed=self.seed,
            )
        )

    @staticmethod
    def create(folder: Path, profile: Profile, seed: int | None = None) -> "Session":
        write_profile(profile, make_session_folder(folder) / PROFILE)
        seed = profile.task.seed if seed is None else seed
        return Session(folder, profile, None, secrets.randbits(32) if seed is None else seed)

    @staticmethod
    def resume(folder: Path) -> "Session":
        state, log = read_amendable_state(folder)
        profile = load_profile(folder / PROFILE)
        return Session(folder, profile, trim_session(folder, log), None, state)

    @property
    def tables_problem(self) -> str:
        return self._tables.problem

    def log(self, event: events.AnyEvent) -> None:
        self.state.apply(self.writer.append(event))
        if isinstance(event, SettingEvent):
            self.profile = self.state.settings.applied_to(self.profile)

    def unused_path(self, stem: str, suffix: str) -> Path:
        paths = (self.folder / f"{stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
        path = next(path for path in paths if not path.exists())
        make_private_folder(path.parent)
        return path

    def write_tables(self) -> None:
        self._tables.write()

    def update_tables(self) -> None:
        """Only if there are results, and an item has changed."""
        if self._tables.is_behind and self.state.ledger.counts.searched:
            self._tables.write()

    def tick(self, now: float) -> None:
        """Keeps the tables and the progress up to date."""
        self._tables.tick()
        is_due = now >= self._progress_t and len(self.writer) != self._progress_entries
        if is_due and (self._writing_progress is None or self._writing_progress.done()):
            self._progress_t = now + _PROGRESS_EVERY_S
            self._progress_entries = len(self.writer)
            progress = Progress.of(self.state, self.writer.content)
            self._writing_progress = in_thread(partial(progress.write, self.folder / LOG))

    def close(self) -> None:
        self._tables.wait()
        if self._writing_progress:
            self._writing_progress.exception()  # waits; the last one is written below
        small = [self.folder / PROFILE, *sorted(self.folder.glob("models/*.npz"))]
        hashes = {path.relative_to(self.folder).as_posix(): file_hash(path) for path in small}
        # A resumed session must not vouch anew for a file that was changed in between.
        fresh = {name: value for name, value in hashes.items() if name not in self.state.hashes}
        self.log(events.SessionClosed(fresh | self.hashes))
        self.writer.file.close()
        write_summaries(self.folder, self.state, self.writer.content)
