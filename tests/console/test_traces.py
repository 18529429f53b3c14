from itertools import combinations

import numpy as np
import pytest
from PyQt6.QtGui import QColor, QImage

from cbci_engine.protocol.messages import Marker
from cbci_engine.signals.history import History
from console.widgets.traces import Band, TraceView


@pytest.fixture
def sweep(qtbot):
    def draw(values, frames):
        """Returns which pixels hold the trace, for ten seconds of one channel."""
        qtbot.addWidget(traces := TraceView())
        traces.resize(1120, 300)
        traces.show()
        history, times = History(4000, 1), 100 + np.arange(len(values)) * 9.5 / len(values)
        traces.show_bands([Band("A", history, [0], ["y"], "#ff0000", scale=100)], span_s=10)
        for part in np.array_split(np.arange(len(values)), frames):
            history.append(times[part], values[part, None])
            traces.advance(times[part[-1]])
        image = traces.canvas.pixmap.toImage().convertToFormat(QImage.Format.Format_RGB32)
        pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint32)
        return pixels.reshape(image.height(), -1) == QColor("#ff0000").rgb()

    return draw


@pytest.mark.parametrize("frames", [1, 200])
def test_nan_leaves_gaps_and_blanks_nothing_else(sweep, frames):
    values = np.zeros(1900)
    values[:200] = values[800:840] = np.nan
    drawn = sweep(values, frames).any(axis=0)
    at = [int(seconds / 10 * len(drawn)) for seconds in (0.5, 2, 3.9, 4.1, 4.3, 9)]
    assert list(drawn[at]) == [False, True, True, False, True, True]
    assert not sweep(np.full(500, np.nan), frames).any()


@pytest.mark.parametrize("frames", [1, 200])
def test_a_spike_of_one_sample_stays_visible(sweep, frames):
    values = np.zeros(3800)
    values[1234] = 40
    drawn = sweep(values, frames)
    assert np.ptp(np.flatnonzero(drawn.any(axis=1))) == pytest.approx(0.4 * len(drawn), abs=3)


def test_event_labels_touch_neither_each_other_nor_a_trace(qtbot):
    qtbot.addWidget(traces := TraceView())
    traces.resize(900, 300)
    traces.show()
    history, times = History(4000, 1), 100 + np.arange(1900) / 200
    history.append(times, 900 * np.sin(20 * times)[:, None])
    bands = [Band(member, history, [0], ["y"], "#ff0000", scale=100) for member in "AB"]
    traces.show_bands(bands, span_s=10, has_events=True)
    gaps_s = np.cumsum(np.tile([0.05, 0.3, 0.9], 7))
    traces.advance(times[-1], [Marker(m, "stimulus", 100 + t) for m in "AB" for t in gaps_s])
    boxes, image = [box for box, _ in traces.event_labels], traces.canvas.pixmap.toImage()
    assert len(boxes) >= 14
    assert not any(one.intersects(other) for one, other in combinations(boxes, 2))
    for inner in (box.adjusted(0, 1, 0, -1).toRect() for box in boxes):
        rows, columns = range(inner.top(), inner.bottom()), range(inner.left(), inner.right())
        assert all(image.pixelColor(x, y).name() != "#ff0000" for x in columns for y in rows)
