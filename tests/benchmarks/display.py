"""Frames a second of the traces, and a station's timing beside them. Needs a display, or Xvfb."""

import os
import subprocess
import sys
import time

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
from PyQt6.QtGui import QGuiApplication, QImage
from PyQt6.QtWidgets import QApplication

from cbci_engine import messages
from cbci_engine.acquisition.lsl import clock
from console.client.crew import Crew
from console.client.display import display_problem
from console.station.flashing import Flashing
from console.station.scenes import Scene
from console.station.surface import Surface
from console.window import Window
from tests.benchmarks._load import await_streams, simulated_team


def spin(seconds):
    QTimer.singleShot(int(seconds * 1000), (loop := QEventLoop()).quit)
    loop.exec()


class Paints(QObject):
    def __init__(self, plot):
        super().__init__()
        self._count = 0
        plot.viewport().installEventFilter(self)

    def eventFilter(self, watched, event):
        self._count += event.type() == QEvent.Type.Paint
        return False

    def per_second(self, seconds=8):
        spin(1)
        self._count, start = 0, time.monotonic()
        spin(seconds)
        return self._count / (time.monotonic() - start)


def curve_per_channel(channels=4 * 64, samples=1280):
    plot, rng = pg.PlotWidget(), np.random.default_rng(0)
    plot.resize(1600, 1000)
    plot.setRange(xRange=(0, samples), yRange=(0, channels))
    curves = [pg.PlotCurveItem(skipFiniteCheck=True) for _ in range(channels)]
    waves = rng.normal(0, 0.2, (channels, 2 * samples)) + np.arange(channels)[:, None]
    for curve in curves:
        plot.addItem(curve)

    def redraw():
        first = int(time.monotonic() * 128) % samples
        for curve, wave in zip(curves, waves, strict=True):
            curve.setData(wave[first : first + samples])

    (timer := QTimer()).timeout.connect(redraw)
    timer.start(0)
    plot.show()
    rate = Paints(plot).per_second()
    timer.stop()
    plot.close()
    return rate


def onset_errors():
    """In a process of its own, as a station is: 15 Hz by a bare timer, then by the station."""
    app, surface, count = QGuiApplication([]), Surface(), 150
    surface.window.resize(800, 600)
    surface.window.show()
    images = [QImage(600, 600, QImage.Format.Format_RGB32) for _ in range(count)]
    bare_t, reports, upcoming = [], [], iter(images * 2)
    surface.appeared.connect(lambda *_: bare_t.append(clock()))
    (timer := QTimer(app)).setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: surface.show(Scene(image=next(upcoming))))
    spin(1)
    bare_t.clear()
    timer.start(round(1000 / 15))
    spin(count / 15)
    timer.stop()
    surface.appeared.disconnect()
    play = messages.PlayBurst(1, count, 15.0, 0.5, photodiode=False)
    flashing = Flashing(play, images, surface=surface, report=reports.append)
    spin(count / 15 + 2)
    flashing.end()
    station_t = [onset_t for report in reports for onset_t in report.onsets_t]
    for name, times in (("bare timer", bare_t), ("station", station_t)):
        errors_ms = np.percentile(1000 * np.abs(np.diff(times) - 1 / 15), [50, 95, 100])
        print(f"  {name}: interval error, median, 95th and worst: {errors_ms.round(1)} ms")
    print(f"  {sum(sum(report.late) for report in reports)} frames logged as late")


def run():
    if problem := display_problem():
        print(f"Not run. {problem}")
        return
    app = QApplication([])
    app.setStyle("Fusion")
    baseline = curve_per_channel()
    print(f"One curve per channel, 4×64, with nothing else running: {baseline:.1f} a second")
    with simulated_team(calibrated=False) as (lab, profile):
        operator = lab.engine(profile)
        await_streams(operator)
        window = Window()
        window.resize(1600, 1000)
        window.show()
        window.live.attend(Crew(operator.folder))
        spin(3)
        window.signals.channels.setCurrentIndex(1)
        rate = Paints(window.signals.traces).per_second()
        print(f"The live console, 10×64: {rate:.1f} a second, {rate / baseline:.1f} times that")
        sys.stdout.flush()
        station = subprocess.Popen([sys.executable, "-m", "tests.benchmarks.display"])
        while station.poll() is None:
            spin(0.5)
        window.close()


if __name__ == "__main__":
    os.environ["QT_QPA_UPDATE_IDLE_TIME"] = "0"  # as a station sets it
    onset_errors()
