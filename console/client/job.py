"""Runs a `cbci` command beside the window, which so never blocks and can always cancel."""

from typing import Any

import msgspec
from PyQt6.QtCore import QObject, QProcess, pyqtSignal

from console.client.processes import cbci_command, why_ended


class Job(QObject):
    """`result_type` decodes the command's JSON. Without one, the result is its text."""

    progressed = pyqtSignal(str, arguments=["line"])
    printed = pyqtSignal(str, arguments=["line"])  # each line of the result, as it comes
    done = pyqtSignal(object, arguments=["result"])
    failed = pyqtSignal(str, arguments=["reason"])

    def __init__(self, result_type: Any = None) -> None:
        super().__init__()
        self._result_type, self._said = result_type, ""
        self._process = QProcess(self)
        self._process.readyReadStandardError.connect(self._read_messages)
        self._output = bytearray()
        self._process.readyReadStandardOutput.connect(self._read_output)
        self._process.finished.connect(self._finished)

    @property
    def running(self) -> bool:
        return self._process.state() != QProcess.ProcessState.NotRunning

    def start(self, *arguments: object) -> None:
        if not self.running:
            program, *words = cbci_command(*arguments)
            self._said, self._output = "", bytearray()
            self._process.start(program, words)

    def cancel(self) -> None:
        if self.running:
            self._process.blockSignals(True)
            self._process.kill()
            self._process.waitForFinished()
            self._process.blockSignals(False)

    def _read_messages(self) -> None:
        if said := self._process.readAllStandardError().data().decode(errors="replace").strip():
            self._said += f"{said}\n"
            self.progressed.emit(said.splitlines()[-1].removeprefix("cbci: "))

    def _read_output(self) -> None:
        start = self._output.rfind(b"\n") + 1
        self._output += self._process.readAllStandardOutput().data()
        for line in self._output[start:].split(b"\n")[:-1]:
            self.printed.emit(line.decode(errors="replace"))

    def _finished(self, code: int, status: QProcess.ExitStatus) -> None:
        self._read_output()
        output = bytes(self._output)
        if status == QProcess.ExitStatus.CrashExit:  # the code then means nothing
            self.failed.emit("The work was stopped from outside, perhaps for want of memory.")
        elif code not in (0, 1) or (code and not output):  # 1 is a check that found problems
            self.failed.emit(why_ended(code, self._said))
        elif self._result_type:
            self.done.emit(msgspec.json.decode(output, type=self._result_type))
        else:
            self.done.emit(output.decode(errors="replace").strip())
