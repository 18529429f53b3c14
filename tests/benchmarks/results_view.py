"""The Results view with 100,000 tiles of one scene: the time from an action to its repaint."""

import io
import time

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from cbci_engine import events
from cbci_engine.storage.session.state import SessionState
from cbci_engine.tasks.landscape import draw_landscape
from console.client.pictures import DrawnPictures
from console.client.results import Results
from console.widgets.results import ResultsView

COLUMNS, ROWS, SIDE = 400, 250, 256


def decision_of(tile, trial, rng):
    top, left = (SIDE * each for each in divmod(tile, COLUMNS))
    box = (left, top, left + SIDE, top + SIDE)
    place, probability = events.Place("scene", (COLUMNS * SIDE, ROWS * SIDE), box), rng.beta(0.3, 1)
    verdict = "yes" if probability > 0.5 else "no"
    votes = (events.WeightedVote("A", verdict, 1.0, 0.8, 1.0),)
    return (
        events.TrialStarted(trial, f"scene#x={left},y={top}", "triage", None, place=place),
        events.Decided(trial, True, verdict, probability, 0.0, verdict, votes),
    )


def report(name, view, action, repeats=200):
    times_ms = []
    for turn in range(repeats):
        start = time.perf_counter()
        action(turn)
        view.repaint()
        times_ms.append(1000 * (time.perf_counter() - start))
        QApplication.processEvents()
    median, high, worst = np.percentile(times_ms, [50, 95, 100])
    print(f"{name}, median, 95th and worst: {median:.0f}, {high:.0f}, {worst:.0f} ms", flush=True)


def run():
    app, rng, state = (
        QApplication.instance() or QApplication([]),
        np.random.default_rng(0),
        SessionState(),
    )
    for tile in range(COLUMNS * ROWS):
        for event in decision_of(tile, tile + 1, rng):
            state.apply(events.Entry(0, "", event))
    draw_landscape(0, 0, 0, SIDE).save(png := io.BytesIO(), "png")
    pictures, start = DrawnPictures(lambda item, side: png.getvalue()), time.perf_counter()
    results = Results(state)

    def log(*logged):
        for event in logged:
            state.apply(events.Entry(0, "", event))

    def decide(turn):
        log(*decision_of(int(rng.integers(COLUMNS * ROWS)), len(state.trials) + 1, rng))
        view.refresh()

    def press(widget, *keys):
        return lambda turn: QTest.keyClick(widget, keys[turn % len(keys)])

    view = ResultsView(lambda *given: log(events.Reviewed(*given, "benchmark")))
    view.resize(1720, 980)
    view.show_session(results, pictures, None)
    view.show()
    app.processEvents()
    print(f"Ranked and shown in {time.perf_counter() - start:.1f} s")
    report("A page down", view, press(view.grid, Qt.Key.Key_PageDown))
    report("Confirming", view, lambda turn: view.confirm.click())
    report("A new decision", view, decide)
    view.filter.setCurrentText("Found, and not reviewed")
    report("Confirming, with a filter", view, lambda turn: view.confirm.click())
    view.filter.setCurrentIndex(0)
    report("Opening the map", view, lambda turn: turn or view.switch.click(), repeats=60)
    zooms = [Qt.Key.Key_Plus] * 12 + [Qt.Key.Key_Minus] * 12
    report("Zooming the map", view, press(view.map, *zooms), repeats=252)
    report("Moving the map", view, press(view.map, Qt.Key.Key_Right, Qt.Key.Key_Down))
    view.close()
    pictures.close()
