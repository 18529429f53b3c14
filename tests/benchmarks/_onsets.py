"""Images at 15 Hz, by a bare Qt timer and by a station in turns, in a process of its own."""

import gc
import os

import numpy as np
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QGuiApplication, QImage

from cbci_engine.protocol import messages
from console.station.flashing import Flashing
from console.station.surface import Surface
from console.station.views import StationView
from tests.benchmarks._console import spin

RATE_HZ, IMAGES, ROUNDS = 15.0, 100, 5


def by_timer(surface, images):
    """Each interval's error, against the whole milliseconds that a timer can be asked for."""
    onsets_t, upcoming, interval_ms = [], iter(images * 2), round(1000 / RATE_HZ)
    surface.appeared.connect(lambda _, at_t: onsets_t.append(at_t))
    (timer := QTimer()).setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: surface.show(StationView(image=next(upcoming))))
    timer.start(interval_ms)
    spin(IMAGES / RATE_HZ)
    timer.stop()
    surface.appeared.disconnect()
    return 1000 * np.diff(onsets_t) - interval_ms


def by_station(surface, images):
    """Each interval's error, and whether its end was logged as late."""
    reports, play = [], messages.PlayBurst(1, IMAGES, RATE_HZ, 0.5, photodiode=False)
    flashing = Flashing(play, images, surface=surface, report=reports.append)
    spin(IMAGES / RATE_HZ + 2)
    flashing.end()
    onsets_t = [onset_t for report in reports for onset_t in report.onsets_t]
    late = [is_late for report in reports for is_late in report.late]
    return 1000 * (np.diff(onsets_t) - 1 / RATE_HZ), late[1:]


if __name__ == "__main__":
    os.environ["QT_QPA_UPDATE_IDLE_TIME"] = "0"  # as a station sets it
    app, surface = QGuiApplication([]), Surface()
    surface.window.resize(800, 600)
    surface.window.show()
    images = [QImage(600, 600, QImage.Format.Format_RGB32) for _ in range(IMAGES)]
    gc.freeze()
    spin(1)
    rounds = [(by_timer(surface, images), *by_station(surface, images)) for _ in range(ROUNDS)]
    bare_ms, station_ms, late = map(np.concatenate, zip(*rounds, strict=True))
    for name, errors_ms in (("bare timer", bare_ms), ("station", station_ms)):
        spread = np.percentile(np.abs(errors_ms), [50, 95, 100]).round(1)
        print(f"  {name}: interval error, median, 95th and worst: {spread} ms")
    slipped = station_ms > 1000 * surface.frame_s
    print(f"  {slipped.sum()} intervals a frame too long, {(slipped & ~late).sum()} not logged")
