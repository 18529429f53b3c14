"""Looks for streams in another process, since liblsl takes its list of peers only once."""

from collections.abc import Sequence

import msgspec
from PyQt6.QtCore import QObject, QProcess, pyqtSignal

from cbci_engine.signals.stream import StreamSpec
from console.client.crew import cbci_command


class StreamSearch(QObject):
    found = pyqtSignal(list, arguments=["specs"])
    failed = pyqtSignal(str, arguments=["reason"])

    def __init__(self) -> None:
        super().__init__()
        self._process = QProcess(self)
        self._process.finished.connect(self._finished)

    @property
    def running(self) -> bool:
        return self._process.state() != QProcess.ProcessState.NotRunning

    def start(self, peers: Sequence[str]) -> None:
        if not self.running:
            program, *arguments = cbci_command("streams", "--json", *(f"--peer={p}" for p in peers))
            self._process.start(program, arguments)

    def cancel(self) -> None:
        if self.running:
            self._process.blockSignals(True)
            self._process.kill()
            self._process.waitForFinished()
            self._process.blockSignals(False)

    def _finished(self, code: int) -> None:
        if code:
            said = self._process.readAllStandardError().data().decode(errors="replace")
            self.failed.emit(said.strip().rpartition("\n")[2].removeprefix("cbci: "))
        else:
            output = self._process.readAllStandardOutput().data()
            self.found.emit(
                msgspec.json.decode(output, type=dict[str, list[StreamSpec]])["streams"]
            )
