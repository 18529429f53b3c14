"""Starts cbci's commands from a process that has the large libraries loaded.

Importing them takes most of a start, and the tests start well over a hundred processes. Nothing of
cbci itself is loaded ahead. The demo's and the console's tests start their processes as users do.
"""

import multiprocessing
import os
import subprocess
import sys

import psutil

_LIBRARIES = ["scipy.signal", "sklearn.covariance", "sklearn.linear_model", "PIL.Image", "typer"]
_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
_CONTEXT = multiprocessing.get_context(_METHOD)
_CONTEXT.set_forkserver_preload(_LIBRARIES)


class ForkedCommand:
    """What the tests use of `subprocess.Popen`."""

    def __init__(self, *arguments):
        self._arguments = [*map(str, arguments)]
        self._process = _CONTEXT.Process(target=_run, args=(self._arguments, dict(os.environ)))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill
        self.terminate = self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()


def started_processes():
    """All below this one, but for the two that multiprocessing keeps."""
    own = psutil.Process()
    kept = {each for each in own.children() if "from multiprocessing" in _command_of(each)}
    return [each for each in own.children(recursive=True) if each not in kept]


def _command_of(process):
    try:
        return " ".join(process.cmdline())
    except psutil.Error:
        return ""


def _run(arguments, environment):
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.argv[1:] = arguments
    from console.cli import main

    main()
