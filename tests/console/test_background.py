import subprocess
import sys

from console.client.job import Job
from console.client.worker import Worker
from tests.support.forking import started_processes


def test_work_that_breaks_is_reported_and_not_waited_for(qtbot):
    worker = Worker()
    with qtbot.waitSignal(worker.failed, timeout=60_000) as failure:
        worker.start(lambda: 1 / 0)
    assert failure.args == ["division by zero"]


def test_a_command_that_is_killed_says_so(qtbot):
    job = Job()
    job.start("simulate", "--members", 1, "--no-stations")
    with qtbot.waitSignal(job.failed, timeout=60_000) as failure:
        started_processes()[-1].kill()
    assert "stopped from outside" in failure.args[0]


def test_the_window_opens_without_the_slow_libraries():
    code = "import sys, console.cli, console.window; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"sklearn", "scipy.stats", "mne", "matplotlib", "pandas"} & set(loaded)
