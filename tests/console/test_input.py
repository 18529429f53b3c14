"""Answers are timed by the input event."""

import io
import threading

import numpy as np
import pytest
from PIL import Image
from PyQt6.QtGui import QWindow

from console.station.decoding import Decoder
from console.station.input_clock import InputClock


def running(tick_s, rng, origin_s):
    """A clock that has seen a minute of promptly handled events, and how the system stamps one."""

    def stamp_ms(at_t):
        return round((at_t + origin_s) // tick_s * tick_s * 1000) % 2**32

    clock = InputClock(tick_s)
    for at_t in np.sort(rng.uniform(0, 60, 60)):
        clock.note_turn(at_t - 0.004)
        assert clock.time_of(stamp_ms(at_t), at_t + 0.0005) == pytest.approx(at_t, abs=0.002)
    for now in (99.99, 99.995, 100):
        clock.note_turn(now)
    return clock, stamp_ms


@pytest.mark.parametrize("origin_s", [5000, 2**32 / 1000 - 30])  # the second wraps around
@pytest.mark.parametrize("tick_s", [0.001, 0.0156])
def test_a_press_that_waited_for_a_busy_station_keeps_its_time(rng, tick_s, origin_s):
    clock, stamp_ms = running(tick_s, rng, origin_s)
    clock.note_turn(100.5)
    assert clock.time_of(stamp_ms(100.1), 100.5) == pytest.approx(100.1, abs=0.002 + tick_s / 2)


def test_a_stamp_that_cannot_be_true_is_ignored(rng):
    clock, stamp_ms = running(0.001, rng, 5000)
    assert [clock.time_of(stamp, 100.002) for stamp in (0, stamp_ms(90))] == [100.002] * 2


def test_pictures_are_decoded_off_the_stations_thread(qapp, monkeypatch):
    Image.new("RGB", (300, 200), "red").save(png := io.BytesIO(), "PNG")
    threads, opener = [], Image.open
    monkeypatch.setattr(
        Image, "open", lambda f: threads.append(threading.current_thread()) or opener(f)
    )
    (window := QWindow()).resize(200, 200)
    decoder = Decoder(window)
    image = decoder.start([png.getvalue()], None)[0].result()
    decoder.close()
    assert (image.width(), image.height(), image.pixelColor(9, 9).name()) == (170, 113, "#ff0000")
    assert threads and threading.current_thread() not in threads
