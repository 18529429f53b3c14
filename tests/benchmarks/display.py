"""Frames a second of the traces, and a station's timing beside them."""

import subprocess
import sys
import time

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QObject, QTimer

from cbci_engine.signals.history import History
from console.widgets.traces import Band, TraceView
from tests.benchmarks._console import application, console_of, spin
from tests.benchmarks._load import await_streams, core_share, simulated_team

RATE_HZ, SPAN_S = 128, 10
FRAME_SAMPLES = 4  # what comes in a thirty-second of a second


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


def flat_out(plot, redraw):
    """`redraw` gets the number of the first new sample. Every frame has as many new ones."""
    firsts = iter(range(0, 10**9, FRAME_SAMPLES))
    (timer := QTimer()).timeout.connect(lambda: redraw(next(firsts)))
    timer.start(0)
    plot.resize(1600, 1000)
    plot.show()
    rate = Paints(plot).per_second()
    timer.stop()
    plot.close()
    return rate


def curve_per_channel(channels=4 * 64, samples=RATE_HZ * SPAN_S):
    plot, rng = pg.PlotWidget(), np.random.default_rng(0)
    plot.setRange(xRange=(0, samples), yRange=(0, channels))
    curves = [pg.PlotCurveItem(skipFiniteCheck=True) for _ in range(channels)]
    waves = rng.normal(0, 0.2, (channels, 2 * samples)) + np.arange(channels)[:, None]
    for curve in curves:
        plot.addItem(curve)

    def redraw(first):
        for curve, wave in zip(curves, waves, strict=True):
            curve.setData(wave[first % samples :][:samples])

    return flat_out(plot, redraw)


def sweep(members=10, channels=64):
    plot, rng = TraceView(), np.random.default_rng(0)
    histories = [History(RATE_HZ * 60, channels) for _ in range(members)]
    lanes = (range(channels), [f"E{n}" for n in range(channels)], "#56b4e9", 100)
    plot.show_bands([Band(f"M{n}", own, *lanes) for n, own in enumerate(histories)], SPAN_S)
    waves = rng.normal(0, 20, (1024, FRAME_SAMPLES, channels))

    def redraw(first):
        times = (first + np.arange(FRAME_SAMPLES)) / RATE_HZ
        for own in histories:
            own.append(times, waves[rng.integers(len(waves))])
        plot.advance(times[-1])

    return flat_out(plot, redraw)


def run():
    application()
    baseline, ours = np.mean([(curve_per_channel(), sweep()) for _ in range(2)], axis=0)
    print(f"Flat out, one curve per channel, 4×64: {baseline:.1f} a second")
    print(f"Flat out, the sweep, 10×64: {ours:.1f} a second, {ours / baseline:.1f} times that")
    with simulated_team(calibrated=False) as (lab, profile):
        await_streams(operator := lab.engine(profile))
        with console_of(operator) as window:
            window.signals.channels.setCurrentIndex(1)
            rate, share = Paints(window.signals.traces).per_second(), core_share(None, spin, 5)
            print(f"Live, 10×64: {rate:.1f} a second, on {share:.0%} of a core", flush=True)
            station = subprocess.Popen([sys.executable, "-m", "tests.benchmarks._onsets"])
            while station.poll() is None:
                spin(0.5)
