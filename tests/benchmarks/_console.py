"""A real console in the benchmark's own process."""

import os
from contextlib import contextmanager
from functools import cache

from PyQt6.QtCore import QEventLoop, QTimer
from PyQt6.QtWidgets import QApplication

from console.client.display import display_problem
from console.client.processes import SessionProcesses
from console.window import MainWindow


@cache
def application():
    if display_problem():
        print("There is no display, so this draws offscreen. Under Xvfb its figures mean more.")
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    app = QApplication([])
    app.setStyle("Fusion")
    return app


def spin(seconds):
    QTimer.singleShot(int(seconds * 1000), (loop := QEventLoop()).quit)
    loop.exec()


@contextmanager
def console_of(operator):
    window = MainWindow()
    window.resize(1600, 1000)
    window.show()
    window.live.attend(SessionProcesses(operator.folder))
    spin(6)
    try:
        yield window
    finally:
        window.shut_down()
        window.hide()
