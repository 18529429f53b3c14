"""What cbci asks of the operating system, where its defaults would get in the way."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_OPEN_FILES = 10_240  # the most that macOS grants


def prepare_process() -> None:
    """macOS allows 256 open files, too few for a team's streams. Windows wakes a waiting process
    only every 15.6 ms, unless it is asked for more.
    """
    if sys.platform == "win32":
        ctypes.windll.winmm.timeBeginPeriod(1)
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


@contextmanager
def staying_awake(screen_too: bool) -> Iterator[bool]:
    """Gives whether the system agreed. Nobody touches a computer that records, or shows a film."""
    from wakepy import keep

    with (keep.presenting if screen_too else keep.running)(on_fail="pass") as mode:
        yield bool(mode.active)
