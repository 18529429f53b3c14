"""Runs a `cbci` command beside the window, which so never blocks and can always cancel."""

from typing import Any

import msgspec
from PyQt6.QtCore import QObject, QProcess, pyqtSignal

from console.client.crew import cbci_command


class Job(QObject):
    """`result_type` decodes the command's JSON. Without one, the result is its text."""

    progressed = pyqtSignal(str, arguments=["line"])
    done = pyqtSignal(object, arguments=["result"])
    failed = pyqtSignal(str, arguments=["reason"])

    def __init__(self, result_type: Any = None) -> None:
        super().__init__()
        self._result_type, self._last_line = result_type, ""
        self._process = QProcess(self)
        self._process.readyReadStandardError.connect(self._read_messages)
        self._process.finished.connect(self._finished)

    @property
    def running(self) -> bool:
        return self._process.state() != QProcess.ProcessState.NotRunning

    def start(self, *arguments: object) -> None:
        if not self.running:
            program, *words = cbci_command(*arguments)
            self._last_line = "It gave no reason."
            self._process.start(program, words)

    def cancel(self) -> None:
        if self.running:
            self._process.blockSignals(True)
            self._process.kill()
            self._process.waitForFinished()
            self._process.blockSignals(False)

    def _read_messages(self) -> None:
        if said := self._process.readAllStandardError().data().decode(errors="replace").strip():
            self._last_line = said.splitlines()[-1].removeprefix("cbci: ")
            self.progressed.emit(self._last_line)

    def _finished(self, code: int, status: QProcess.ExitStatus) -> None:
        output = self._process.readAllStandardOutput().data()
        if status == QProcess.ExitStatus.CrashExit:  # the code then means nothing
            self.failed.emit("The work was stopped from outside, perhaps for want of memory.")
        elif code not in (0, 1) or (code and not output):  # 1 is a check that found problems
            self.failed.emit(self._last_line)
        elif self._result_type:
            self.done.emit(msgspec.json.decode(output, type=self._result_type))
        else:
            self.done.emit(output.decode(errors="replace").strip())
