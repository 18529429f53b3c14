"""A damaged log, a folder that is renamed, a clock that is set, and what a crash leaves behind."""

import shutil
import subprocess
import sys

import pytest
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.analysis.review import listing
from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.folders import file_stem, user_folder
from cbci_engine.profile import Member, Profile
from cbci_engine.protocol import link, pairing
from cbci_engine.storage.session.folder import Session
from tests.support.operating import QUICK, cbci


def cut_the_middle(session):
    lines = (session / "events.jsonl").read_bytes().splitlines(keepends=True)
    (session / "events.jsonl").write_bytes(b"".join(lines[:60] + lines[75:]))


@pytest.mark.parametrize(
    "command",
    [
        "status",
        "verify",
        "report --out {}/report.html",
        "export --csv {}/csv",
        "export --xlsx {}/a.xlsx",
        "export --coco {}/a.json",
        "export --images {}/images",
        "evaluate",
        "what-if --rule majority",
        "erps --out {}/a.png",
        "alertness",
        "study",
        "truth {}/truth.csv",
    ],
)
def test_every_command_names_a_damaged_log(session, tmp_path, command):
    cut_the_middle(session)
    (tmp_path / "truth.csv").write_text("item,truth\n1.png,yes\n")
    name, *options = (word.format(tmp_path) for word in command.split())
    done = cbci(name, session, *options)
    assert done.returncode and "line 61" in done.stdout + done.stderr


def test_a_damaged_log_is_listed_as_such_and_is_not_continued(session):
    cut_the_middle(session)
    assert listing.list_sessions([session])[0].state == "damaged at line 61"
    done = cbci("run", "--resume", session, "--headless")
    assert done.returncode == 2 and "damaged at line 61" in done.stderr


def test_a_long_logs_stored_progress_hides_no_damage(session, monkeypatch):
    monkeypatch.setattr(listing, "_SHORT_BYTES", 0)
    resumed = Session.resume(session)  # as a kill leaves it: the progress is behind the log
    for text in "abc":
        resumed.log(events.Noted(text, "me"))
    resumed.writer.file.close()
    assert "may not be counted" in cbci("status", session).stdout
    log = (session / "events.jsonl").read_bytes()
    for old, new in ((b'"text":"b"', b'"text":"x"'), (b'"item":"2.png"', b'"item":"9.png"')):
        (session / "events.jsonl").write_bytes(log.replace(old, new))
        assert "damaged at line" in cbci("status", session).stderr


def test_a_running_session_outlasts_a_step_of_the_clock_and_takes_no_second_writer(lab, tmp_path):
    operator = lab.engine(Profile(task=QUICK, members=(Member(name="A"),)))
    operator.until(lambda: operator.state.ledger)
    replace(operator.ticket, started=operator.ticket.started + 10).publish()  # as it then reads
    assert link.engine_of(operator.folder)
    if sys.platform == "win32":
        return  # it renames no folder that is in use
    renamed = operator.folder.rename(tmp_path / "renamed")
    (tmp_path / "truth.csv").write_text("item,truth\nx,yes\n")
    assert "still being recorded" in cbci("truth", renamed, tmp_path / "truth.csv").stderr


def test_the_ticket_of_a_dead_engine_goes_though_another_process_has_its_number(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as other:
        ticket = link.Ticket.issue("tcp://127.0.0.1:1", tmp_path, ["A"])
        replace(ticket, pid=other.pid, started=0.0).publish()
        assert not link.running_engines() and not list(user_folder("engines").iterdir())
        other.communicate(b"\n")


def test_erasing_finds_a_name_in_any_letter_case(home):
    for name in ("Anna", "anna"):
        team = Profile(members=(Member(name=name),))
        Session.create(home / "sessions" / f"of {len(list(home.glob('*/*')))}", team).close()
    assert "in 2 sessions" in cbci("erase", "Anna", "--yes").stdout
    for log in home.glob("sessions/*/events.jsonl"):
        assert b'"event":"Erased"' in log.read_bytes()


def test_erasing_leaves_nothing_that_a_crash_had_half_written(session):
    kept = user_folder("members") / file_stem("=B")
    kept.mkdir()
    left = [kept / ".draft-x", session / "models/.draft-y", session / "signals.erasing"]
    for path in left:
        path.write_bytes(b"epochs")
    left.append(shutil.copy(session / "models/model-2.npz", session / "models/b-2.npz"))
    pairing.remember("engine", "=B", pairing.Pairing.issue("=B", "127.0.0.1", 5000))
    assert cbci("erase", "=b", "--yes").returncode == 0
    assert not any(path.exists() for path in (*left, kept)) and not pairing.remembered("engine")
    assert not verify_session(session).problems


def test_a_draft_alone_is_something_to_erase():
    (kept := user_folder("members") / "anna").mkdir()
    (kept / ".draft-x").write_bytes(b"epochs")
    assert cbci("erase", "Anna", "--yes").returncode == 0 and not kept.exists()
