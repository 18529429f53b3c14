"""Launcher: builds .venv from the locked versions on first use, then runs cbci in it.

python3 main.py            opens the console
python3 main.py test       runs the tests; further arguments go to pytest
python3 main.py bench      runs the benchmarks
python3 main.py COMMAND    runs `cbci COMMAND`

On Windows, write `py` for `python3`.
"""

import ctypes
import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
LOCK = "requirements.lock"
MEDIA_LOCK = "requirements-media.lock"
IMAGERY_LOCK = "requirements-imagery.lock"
DEVELOPMENT_LOCK = "requirements-dev.lock"
STAMP = VENV / "built-from"
DEVELOPMENT_STAMP = VENV / "tools-built-from"

# What Qt's wheels expect Linux to provide, and the Debian package that holds each.
QT_LIBRARIES = {
    "libdbus-1.so.3": "libdbus-1-3",
    "libEGL.so.1": "libegl1",
    "libfontconfig.so.1": "libfontconfig1",
    "libGL.so.1": "libgl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libpulse.so.0": "libpulse0",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}
COMMANDS_WITH_WINDOWS = {"", "demo", "run", "station", "test", "bench"}
DEVELOPMENT_MODULES = {"test": "pytest", "bench": "tests.benchmarks"}
PRECOMPILE = """
import compileall, re, sys
for folder in sys.argv[1:]:
    compileall.compile_dir(folder, quiet=2, workers=0, rx=re.compile("site-packages.*[^_]tests"))
"""
INSTALL = [SCRIPTS / "python", "-m", "pip", "install", "--no-compile", "--only-binary", ":all:"]
# pip would compile on one core, and the libraries' own tests with the rest.
COMPILE = [SCRIPTS / "python", "-c", PRECOMPILE]


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def succeeds(*command: object) -> bool:
    return subprocess.call([str(word) for word in command], stdout=sys.stderr) == 0


def loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def provide_qt_libraries() -> None:
    missing = [library for library in QT_LIBRARIES if not loads(library)]
    if not missing:
        return
    if not shutil.which("apt-get"):
        say(f"Qt needs these libraries from your package manager: {' '.join(missing)}")
        return
    install = ["apt-get", "install", "-y", *(QT_LIBRARIES[library] for library in missing)]
    if sys.platform != "win32" and os.geteuid() == 0:
        say("Installing the system libraries that Qt needs")
        os.environ["DEBIAN_FRONTEND"] = "noninteractive"
        succeeds("apt-get", "update", "-qq")
        if succeeds(*install, "-qq"):
            return
    say(f"Qt needs system libraries that are missing. Run:\n  sudo {' '.join(install)}")


def fingerprint(*files: str) -> str:
    # The folder counts too, because an environment stops working when it is moved.
    config = b"".join((ROOT / name).read_bytes() for name in files) + bytes(ROOT)
    return hashlib.sha256(config).hexdigest()


def require(title: str, *command: object) -> None:
    say(title)
    if not succeeds(*command):
        sys.exit("Set-up stopped. Mend the cause above and run this again.")


def build_environment() -> None:
    built_from = fingerprint(LOCK, MEDIA_LOCK, IMAGERY_LOCK, "pyproject.toml")
    if STAMP.exists() and STAMP.read_text() == built_from:
        return
    require("Creating .venv", sys.executable, "-m", "venv", "--clear", VENV)
    say("Installing libraries, which takes a few minutes once")
    if succeeds(*INSTALL, "--no-deps", "-r", ROOT / LOCK):
        require("Installing cbci", *INSTALL, "-q", "--no-deps", "--no-build-isolation", "-e", ROOT)
    else:  # macOS 13 has no wheel of the locked Qt, for one
        require("Trying the newest versions that this system has", *INSTALL, "-e", ROOT)
    if not (succeeds(*INSTALL, "-q", "-r", ROOT / MEDIA_LOCK) or succeeds(*INSTALL, "av>=14")):
        say("PyAV has no build for this system. All works but film, and sound other than WAV.")
    if not succeeds(*INSTALL, "-q", "--no-deps", "-r", ROOT / IMAGERY_LOCK):
        for library in ("rasterio", "pydicom", "pillow-heif", "pylibjpeg[libjpeg,openjpeg]"):
            if not succeeds(*INSTALL, "-q", library):
                say(f"{library} has no build for this system. The images that need it are named.")
    require("Compiling", *COMPILE, VENV, ROOT / "cbci_engine", ROOT / "console")
    STAMP.write_text(built_from)


def add_development_tools() -> None:
    built_from = fingerprint(DEVELOPMENT_LOCK)
    if not (DEVELOPMENT_STAMP.exists() and DEVELOPMENT_STAMP.read_text() == built_from):
        say("Installing the development tools")
        if not succeeds(*INSTALL, "--no-deps", "-r", ROOT / DEVELOPMENT_LOCK):
            require(
                "Trying the newest versions that this system has", *INSTALL, "-e", f"{ROOT}[dev]"
            )
        require("Compiling", *COMPILE, VENV)
        DEVELOPMENT_STAMP.write_text(built_from)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file must run on any Python to say so
        sys.exit(f"cbci needs Python 3.11 or newer; this is {sys.version.split()[0]}.")
    verb = arguments[0] if arguments else ""
    if sys.platform == "linux" and verb in COMMANDS_WITH_WINDOWS and "--headless" not in arguments:
        provide_qt_libraries()
    build_environment()
    if verb in DEVELOPMENT_MODULES:
        add_development_tools()
        os.chdir(ROOT)
        command = [str(SCRIPTS / "python"), "-m", DEVELOPMENT_MODULES[verb], *arguments[1:]]
    else:
        command = [str(SCRIPTS / "cbci"), *arguments]
    if os.name != "nt":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for cbci, which closes its session
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
