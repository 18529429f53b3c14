"""Where cbci keeps a user's files, and how it writes them safely."""

import filecmp
import getpass
import hashlib
import os
import re
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal

import platformdirs

SIMULATED_PREFIX = "simulated-"  # of a model's file
DRAFT_PREFIX = ".draft-"  # of a file that is being written
LOG = "events.jsonl"  # of a session
LOCK = ".lock"  # in a session's folder, held by whoever writes there


def home() -> Path:
    return Path(os.environ.get("CBCI_HOME") or platformdirs.user_data_dir("cbci", appauthor=False))


def operator_name() -> str:
    """The account that the log names for what a person did."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def user_folder(name: str) -> Path:
    return make_private_folder(home().expanduser().resolve() / name)


def stored_model_kind(member: str, task_key: str = "") -> Literal["real", "simulated", ""]:
    """Without loading it, and for any task unless one is given. A real model counts first."""
    names = [path.name for path in (user_folder("members") / file_stem(member)).glob("*model.npz")]
    names = [name for name in names if task_key in name]
    if any(not name.startswith(SIMULATED_PREFIX) for name in names):
        return "real"
    return "simulated" if names else ""


def bundled_folder(name: str) -> Path:
    """`profiles` or `resources`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    in_wheel = package / "bundled" / name
    return in_wheel if in_wheel.is_dir() else package.parent / name


def make_private_folder(path: Path) -> Path:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


def file_stem(name: str) -> str:
    """A file name that stands for `name` alone on every system, and cannot leave its folder."""
    name = unicodedata.normalize("NFC", name).casefold()
    plain = re.sub(r"[^\w-]+", "_", name).strip("_-")[:40]
    reserved_on_windows = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", plain)
    if plain.replace("_", " ") == name and not reserved_on_windows:
        return plain
    return f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")


def write_whole(path: Path, content: bytes) -> None:
    with whole_file(path) as file:
        file.write(content)


@contextmanager
def whole_file(path: Path, only_if_changed: bool = False) -> Iterator[BinaryIO]:
    """Writes a private file so that a crash leaves the old content or the new, never a part."""
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=DRAFT_PREFIX)
    try:
        with os.fdopen(handle, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not (only_if_changed and _has_same_content(Path(draft), path)):
            replace_file(Path(draft), path)
    finally:
        Path(draft).unlink(missing_ok=True)


def _has_same_content(one: Path, other: Path) -> bool:
    try:
        return filecmp.cmp(one, other, shallow=False)
    except OSError:
        return False


def replace_file(draft: Path, path: Path) -> None:
    """Its error names the file that is in the way, and not the draft."""
    try:
        draft.replace(path)
    except PermissionError as error:
        cause = "It cannot be replaced, and may be open in another program"
        raise PermissionError(error.errno, cause, str(path)) from None
