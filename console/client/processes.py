"""The processes of one session, started together and ended together."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from cbci_engine.errors import InputError
from cbci_engine.protocol import link, messages
from cbci_engine.storage.session.folder import LOG, read_state, require_sound
from cbci_engine.storage.session.state import SessionState

_CLOSING_S = 20.0
_CLOSED_BYTES_A_SECOND = 3e6  # of the log; a long session's tables take a while to write
# A group of their own keeps a terminal's Ctrl+C, or its closing, from killing a recording.
_DETACHED: dict[str, Any] = (
    {"creationflags": 0x0800_0200} if os.name == "nt" else {"start_new_session": True}
)


def cbci_command(*arguments: object) -> list[str]:
    """Its output is UTF-8, which on Windows a pipe's would not be."""
    return [sys.executable, "-P", "-Xutf8", "-m", "console", *map(str, arguments)]


def why_ended(code: int, said: str) -> str:
    """Windows has no negative exit codes: a killed process gives 1 or 15, and a crashed one a
    large number. Its last line is then only its latest progress, and no reason.
    """
    last = (said.strip().splitlines() or [""])[-1]
    if last.startswith("cbci: ") or (
        last and code in (1, 2) and (code == 2 or "Traceback" in said)
    ):
        return last.removeprefix("cbci: ")
    return f"It crashed, with the code {code:#x}." if code >= 0xC000_0000 else "It was killed."


class ChildProcess:
    def __init__(self, *arguments: object) -> None:
        # A file, not a pipe: the engine must outlive a console that was killed.
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `end`
        self.process = subprocess.Popen(
            cbci_command(*arguments),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=self._messages,
            **_DETACHED,
        )

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def failure(self) -> str:
        """Its last words, if it ended badly."""
        if not self.process.poll() or self._messages.closed:
            return ""
        self._messages.seek(0)
        return why_ended(self.process.returncode, self._messages.read().decode(errors="replace"))

    def end(self, patience_s: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience_s)
        if self.running:
            with suppress(psutil.Error):  # on Windows, a venv's python.exe only starts the real one
                for descendant in psutil.Process(self.process.pid).children(recursive=True):
                    descendant.kill()
            self.process.kill()
            self.process.wait()
        self._messages.close()


class SessionProcesses:
    """With no `engine` of its own, it stands for a session that an earlier console started."""

    def __init__(self, session: Path) -> None:
        self.session = session.resolve()
        self.engine: ChildProcess | None = None
        self.simulator: ChildProcess | None = None
        self.calibrator: ChildProcess | None = None
        self.stations: dict[str, ChildProcess] = {}
        self.earlier_length = 0  # of the log, in bytes, when this session was taken up
        self.remark = ""  # for the operator, once the console is open
        self.seats_to_open: list[str] = []
        self.starts_triage = False
        self.triage_limit: int | None = None
        self.scratch: tempfile.TemporaryDirectory[str] | None = None

    @property
    def is_demo(self) -> bool:
        return self.simulator is not None

    def ticket(self) -> link.Ticket | None:
        """None while the engine is starting."""
        self.require_health()
        ticket = link.engine_of(self.session)
        if ticket is None and not (self.engine and self.engine.running):
            raise InputError("The engine has ended.")
        return ticket

    def earlier_state(self) -> tuple[SessionState, int]:
        """What the log held before, and in how many entries. The disk is faster than the engine."""
        if not self.earlier_length:
            return SessionState(), 0
        state, log = read_state(self.session, self.earlier_length)
        return state, len(require_sound(self.session, log).line_starts) - 1

    def require_health(self) -> None:
        children = {"engine": self.engine, "simulator": self.simulator, "demo": self.calibrator}
        for name, child in children.items():
            if child and (failure := child.failure()):
                bad_input = child.process.returncode == 2
                raise InputError(failure if bad_input else f"The {name} stopped. {failure}")

    def is_ready(self, status: messages.Status) -> bool:
        """Whether triage can start, and in a demo with everyone."""
        all_there = all(
            member.seated
            and (member.has_model or not (member.streams and self.calibrator))
            and all(stream.state == "live" for stream in member.streams)
            for member in status.members
        )
        return not status.blockers[status.main_run] and (all_there or not self.is_demo)

    def start_command(self, status: messages.Status) -> messages.Command:
        start = messages.StartTriage if status.main_run == "triage" else messages.StartScreening
        return start(self.triage_limit)

    def open_station(self, member: str, screen: int | None) -> None:
        """Fills `screen`, or opens as a window."""
        if earlier := self.stations.pop(member, None):
            earlier.end(0)
        where = ["--screen", screen] if screen else ["--windowed"]
        self.stations[member] = ChildProcess(
            "station", "--session", self.session, *where, "--", member
        )

    def ask_to_stop(self) -> None:
        if ticket := link.engine_of(self.session):
            console = link.ConsoleLink(ticket, wants_displays=False)
            console.send(messages.Shutdown())
            console.close()
        elif self.engine and self.engine.running:
            self.engine.process.terminate()

    def stop(self) -> None:
        """Waits for the engine to close its session. Safe to call twice."""
        self.ask_to_stop()
        if self.engine:
            self.engine.end(_CLOSING_S + self._log_length() / _CLOSED_BYTES_A_SECOND)
        for child in filter(None, (self.simulator, self.calibrator, *self.stations.values())):
            child.end(0)
        if self.scratch:
            self.scratch.cleanup()

    def _log_length(self) -> int:
        try:
            return (self.session / LOG).stat().st_size
        except OSError:
            return 0
