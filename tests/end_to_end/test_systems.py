"""What Windows and macOS do differently, imitated here."""

import ctypes
import importlib.util
import json
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pytest
from scipy.io import wavfile

from cbci_engine import system
from cbci_engine.storage import xdf
from cbci_engine.storage.session.appending import AppendOnlyFile
from cbci_engine.storage.session.folder import Session, read_session_log
from cbci_engine.storage.session.state import SessionState
from cbci_engine.tasks import sound
from console.cli import doctor
from console.client.processes import cbci_command, why_ended
from tests.support.devices import unique
from tests.support.operating import cbci, read_csv
from tests.support.sessions import NAMES

ROOT = Path(__file__).parents[2]


@pytest.fixture
def held(monkeypatch):
    """The names of files that another program has open, and which so cannot be replaced."""
    names, replace = set(), Path.replace

    def refusing(draft, path):
        if Path(path).name in names:
            raise PermissionError(13, "Access is denied", str(draft))
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", refusing)
    return names


def erased(session):
    return SessionState(read_session_log(session).entries).team.erased


def test_an_erasure_happens_though_excel_holds_a_table(session, held):
    (session / "items.csv").write_text("stale")
    held.add("items.csv")
    done = cbci("erase", NAMES[0], "--yes")
    assert (done.returncode, "items.csv" in done.stderr, erased(session)) == (0, True, {NAMES[0]})
    assert len(xdf.stream_headers(session / "signals.xdf")) == 4
    held.clear()
    assert cbci("verify", session, "--repair").returncode == 0


def test_an_erasure_that_failed_is_not_logged(session, held):
    held.add("signals.xdf")
    done = cbci("erase", NAMES[0], "--yes")
    assert (done.returncode, "signals.xdf" in done.stderr, erased(session)) == (2, True, set())
    assert cbci("verify", session).returncode == 0


def test_a_held_table_is_named_and_written_later_and_holds_up_no_other(session, held):
    for name in ("items.csv", "votes.csv"):
        (session / name).write_text("stale")
    held.add("items.csv")
    resumed = Session.resume(session)
    resumed.write_tables()
    assert resumed.tables_problem.startswith("items.csv cannot be updated")
    assert len(read_csv(session / "votes.csv")) == 108
    held.clear()
    resumed.write_tables()
    assert (resumed.tables_problem, len(read_csv(session / "items.csv"))) == ("", 36)
    resumed.close()


def test_excel_gets_a_workbook_whose_text_stays_text(session, tmp_path):
    assert cbci("export", session, "--xlsx", tmp_path / "a.xlsx").returncode == 0
    votes = openpyxl.load_workbook(tmp_path / "a.xlsx")["votes"]
    assert [(row[0].value, row[0].data_type) for row in votes[2:4]] == [(n, "s") for n in NAMES]
    assert isinstance(votes["D2"].value, float)
    assert (session / "votes.csv").read_bytes().startswith(b"member,")


def test_bids_names_biosemi_and_the_reference(session, tmp_path):
    cbci("export", session, "--bids", tmp_path / "bids")
    sidecar = json.loads(next((tmp_path / "bids").rglob("*_eeg.json")).read_text())
    assert sidecar["Manufacturer"] == "BioSemi"
    assert all(words in sidecar["EEGReference"] for words in ("CMS", "EX1, EX2"))


def test_a_sync_that_locks_its_descriptor_holds_up_no_write(tmp_path, monkeypatch):
    file, used = AppendOnlyFile(tmp_path / "log"), defaultdict(set)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", used["sync"].add)
        patch.setattr(os, "write", lambda handle, data: used["write"].add(handle) or len(data))
        file.append(b"a")
        file.sync()
    file.close()
    assert used["sync"] and used["write"] and used["sync"].isdisjoint(used["write"])


@pytest.mark.parametrize(
    ("code", "said", "reason"),
    [
        (-9, "Simulating", "It was killed."),
        (1, "Simulating", "It was killed."),
        (15, "", "It was killed."),
        (0xC0000005, "Simulating", "It crashed, with the code 0xc0000005."),
        (2, "Starting\ncbci: No such file.", "No such file."),
        (1, "Traceback\nKeyError: 3", "KeyError: 3"),
    ],
)
def test_a_killed_process_is_known_without_a_negative_code(code, said, reason):
    assert why_ended(code, said) == reason


def test_windows_is_asked_for_millisecond_polls(monkeypatch):
    monkeypatch.setattr(ctypes, "windll", windll := mock.Mock(), raising=False)
    with mock.patch.object(sys, "platform", "win32"):
        system.prepare_process()
    windll.winmm.timeBeginPeriod.assert_called_once_with(1)


def test_speech_does_not_pass_through_espeaks_standard_output(monkeypatch):
    def espeak(command, cwd=None, **keys):
        tone = (3000 * np.sin(np.arange(22050) / 10)).astype("<i2")
        if "-w" in command:
            wavfile.write(Path(cwd, command[command.index("-w") + 1]), 22050, tone)
        return subprocess.CompletedProcess(command, 0, tone.tobytes().replace(b"\n", b"\r\n"), b"")

    monkeypatch.setattr(subprocess, "run", espeak)
    assert len(sound.speak("tank", 1.0)) == 22050


def test_doctor_warns_of_the_stores_python(monkeypatch):
    monkeypatch.setattr(
        sys, "base_prefix", r"C:\Program Files\WindowsApps\PythonSoftwareFoundation"
    )
    assert next(doctor.examine())[1]
    monkeypatch.delenv("CBCI_HOME")
    _, is_fine, text = next(doctor.examine())
    assert (is_fine, "py main.py" in text) == (False, True)


def test_pylsls_hint_about_a_missing_runtime_is_passed_on(tmp_path, monkeypatch):
    hint = "could not be loaded.\n You may need the Microsoft Visual C++ Redistributable.\n More"
    (tmp_path / "pylsl.py").write_text(f"raise RuntimeError({hint!r})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done = cbci("streams")
    assert (done.returncode, "Visual C++ Redistributable" in done.stderr) == (2, True)


def test_ten_members_are_simulated_under_the_file_limit_of_macos():
    resource = pytest.importorskip("resource")
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    done = subprocess.run(
        cbci_command("simulate", "--members", 16, "--seconds", 0.2, "--host", unique("mac")),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, hard)),
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr


def test_the_system_is_asked_to_stay_awake_and_a_refusal_stops_nothing(monkeypatch):
    for name, expected in (("WAKEPY_FAKE_SUCCESS", True), ("WAKEPY_FORCE_FAILURE", False)):
        monkeypatch.setenv(name, "1")
        with system.staying_awake(screen_too=True) as is_awake:
            assert is_awake == expected


@pytest.mark.parametrize(
    "lacking",
    ["", "requirements.lock", "av", "requirements-media.lock", "requirements-imagery.lock"],
)
def test_the_launcher_installs_the_console_whichever_wheels_are_lacking(tmp_path, lacking):
    spec = importlib.util.spec_from_file_location("launcher", ROOT / "main.py")
    spec.loader.exec_module(launcher := importlib.util.module_from_spec(spec))
    launcher.STAMP, commands = tmp_path / "stamp", []

    def succeeds(*command):
        commands.append(last := Path(command[-1]).name)
        is_av = lacking == "av" and last in ("av>=14", "requirements-media.lock")
        return not (last == lacking or is_av)

    launcher.succeeds = succeeds
    launcher.build_environment()
    assert launcher.STAMP.exists() and ROOT.name in commands
    assert "requirements-dev.lock" not in commands and "requirements-imagery.lock" in commands
    assert ("rasterio" in commands) == (lacking == "requirements-imagery.lock")
    locked = {line.split("==")[0] for line in (ROOT / "requirements.lock").read_text().splitlines()}
    assert locked.isdisjoint({"av", "mne-lsl", "pytest", "mypy", "ruff"})
