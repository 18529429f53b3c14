"""The checks behind `cbci doctor`."""

import os
import platform
import secrets
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from importlib import metadata

from cbci_engine.errors import InputError, explain
from cbci_engine.folders import user_folder, write_whole
from cbci_engine.system import staying_awake

_ROOM_GB = 5


def examine() -> Iterator[tuple[str, bool, str]]:
    checks: dict[str, Callable[[], str]] = {
        "System": _system,
        "Libraries": _libraries,
        "Data folder": _data_folder,
        "Profiles": _profiles,
        "LSL": _lsl,
        "Qt": _qt,
        "Sleep": _sleep,
    }
    for name, check in checks.items():
        try:
            yield name, True, check()
        except (InputError, OSError, ImportError) as error:
            yield name, False, explain(error)


def _system() -> str:
    is_from_store = "windowsapps" in f"{sys.base_prefix} {sys.executable}".casefold()
    if is_from_store and not os.environ.get("CBCI_HOME"):
        raise InputError(
            "This is the Microsoft Store's Python, whose Reset or Uninstall also deletes your "
            "sessions. Export them, install Python from python.org, delete .venv and run "
            "`py main.py`. Or set CBCI_HOME to a folder outside AppData."
        )
    return f"Python {platform.python_version()} on {platform.platform(terse=True)}"


def _sleep() -> str:
    with staying_awake(screen_too=True) as is_awake:
        if is_awake:
            return "cbci can keep the computer and its screen awake"
    return "cbci cannot ask this system to stay awake, so turn off its sleep and screen saver"


def _libraries() -> str:
    names = ("mne", "numpy", "pylsl", "PyQt6", "pyzmq", "scikit-learn")
    try:
        return ", ".join(f"{name} {metadata.version(name)}" for name in names)
    except metadata.PackageNotFoundError as error:
        raise InputError(f"{error.name} is missing. Delete .venv and run main.py again.") from None


def _data_folder() -> str:
    folder = user_folder("sessions")
    write_whole(probe := folder / ".probe", b"")
    probe.unlink()
    if (free_gb := shutil.disk_usage(folder).free / 1e9) < _ROOM_GB:
        raise InputError(f"{folder} has {free_gb:.1f} GB free. Free some, or set CBCI_HOME.")
    return f"{folder.parent}, {free_gb:.0f} GB free"


def _profiles() -> str:
    from cbci_engine.storage.profiles import bundled_profiles, load_profile, saved_profiles

    return ", ".join(load_profile(path).name for path in bundled_profiles() + saved_profiles())


def _lsl() -> str:
    from cbci_engine.acquisition import discovery, lsl
    from cbci_engine.signals.stream import Channel, StreamSpec

    spec = StreamSpec("cbci doctor", "Test", 0.0, (Channel("test"),), True, secrets.token_hex(4))
    outlet = lsl.open_outlet(spec)
    try:
        discovery.discover_named(spec.source)
    except InputError:
        raise InputError(
            "A stream on this machine cannot be found. Open ports 16571-16827."
        ) from None
    del outlet
    return f"liblsl {lsl.pylsl.library_version()} finds its own test stream"


def _qt() -> str:
    from console.client.display import display_problem

    problem = display_problem()
    # Qt aborts its whole process when it cannot start, so another process tries.
    arguments = ["cbci", "-platform", "offscreen"] if problem else ["cbci"]
    script = f"from PyQt6.QtWidgets import QApplication; QApplication({arguments})"
    tried = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if tried.returncode:
        cause = next((line for line in tried.stderr.splitlines() if "lib" in line), "")
        raise InputError(f"Qt cannot start. {cause} `python3 main.py` names the packages it needs.")
    return (
        "loads, but there is no display: only commands without a window work"
        if problem
        else "opens windows"
    )
