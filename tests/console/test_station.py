import time

import pytest
from msgspec.structs import replace
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from cbci_engine import events
from cbci_engine.link import StationLink
from cbci_engine.profile import Member, Profile
from console.station.station import Station
from tests.support.operating import QUICK, shelve_models


@pytest.fixture
def sit(lab, qapp):
    def start(trials, **task):
        profile = Profile(task=replace(QUICK, **task), members=(Member(name="A"),))
        shelve_models(profile)
        operator = lab.engine(profile)
        station = Station(StationLink(operator.ticket, "a"))
        lab.callback(station.close)
        station.surface.window.resize(640, 480)
        station.surface.window.show()
        engine_tick = operator.tick
        operator.tick = lambda: (engine_tick(), qapp.processEvents())
        operator.start("triage", trials)
        operator.until(lambda: "when ready" in station.surface.scene.hint)
        QTest.keyClick(station.surface.window, Qt.Key.Key_Space)
        return operator, station

    return start


def test_fixation_image_mask_and_an_answer_with_a_late_frame_flagged(sit):
    operator, station = sit(2, fixation_s=0.2, exposure_s=0.1, mask_s=0.1)
    window, appeared = station.surface.window, []

    def watch(scene, at_t):
        appeared.append(scene)
        if scene.fixation:
            QTest.keyClick(window, Qt.Key.Key_N)  # too early to count
        elif scene.image:
            time.sleep(0.15)

    station.surface.appeared.connect(watch)
    operator.until(lambda: "Yes" in station.surface.scene.text and station.showing)
    QTest.mouseClick(window, Qt.MouseButton.LeftButton)
    operator.until(lambda: 2 in operator.ledger.trials and operator.ledger.trials[2].shown)
    QTest.keyClick(window, Qt.Key.Key_Right)
    operator.finish_run()

    timed = [scene for scene in appeared if scene.fixation or scene.image]
    assert [scene.fixation for scene in timed[:3]] == [True, False, False]
    assert timed[1].image != timed[2].image
    assert [decided.votes[0].answer for decided in operator.finals] == ["yes", "no"]
    assert operator.finals[0].votes[0].rt_s > 0.25
    ended = operator.logged(events.StimulusEnded)[0]
    assert (ended.duration_s >= 0.15, ended.on_time) == (True, False)


def test_an_image_stays_until_answered_and_a_rating_follows(sit):
    operator, station = sit(1, exposure_s="until answered", rating=True)
    operator.until(lambda: operator.logged(events.StimulusShown))
    operator.idle(0.3)
    assert station.surface.scene.image
    for key in (Qt.Key.Key_Y, Qt.Key.Key_Up, Qt.Key.Key_Up, Qt.Key.Key_Return):
        QTest.keyClick(station.surface.window, key)
    operator.finish_run()
    assert (operator.finals[0].votes[0].answer, operator.finals[0].votes[0].rating) == ("yes", 70)
    operator.end()
    operator.until(lambda: not station.surface.window.isVisible())
