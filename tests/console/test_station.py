import time

from PyQt6.QtCore import QCoreApplication, QPoint, QPointF, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtTest import QTest

from cbci_engine import events
from cbci_engine.profile import Calibration, Member, Profile, Rsvp, TaskSettings
from cbci_engine.protocol import messages
from tests.support.stations import seat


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
    operator.until(lambda: 2 in operator.state.trials and operator.state.trials[2].shown)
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
    operator.statuses(3)
    assert station.surface.scene.image
    window = station.surface.window
    for key in (Qt.Key.Key_Y, Qt.Key.Key_Up):
        QTest.keyClick(window, key)
    idle = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.ScrollUpdate)
    for _ in range(9):  # one notch and a bit, as a touchpad sends it
        scroll = QWheelEvent(QPointF(), QPointF(), QPoint(), QPoint(0, 15), *idle, False)
        QCoreApplication.sendEvent(window, scroll)
    QTest.keyClick(window, Qt.Key.Key_Return)
    operator.finish_run()
    assert (operator.finals[0].votes[0].answer, operator.finals[0].votes[0].rating) == ("yes", 70)
    operator.end()
    operator.until(lambda: not station.surface.window.isVisible())


def test_nobody_is_flashed_before_the_warning_and_a_late_frame_is_logged(lab, qapp):
    plan = Calibration(practice_trials=0, blocks=1, block_trials=8, target_share=0.2)
    task = TaskSettings(kind="rsvp", fixation_s=0.1, photodiode=True)
    operator = lab.engine(
        Profile(task=task, rsvp=Rsvp(rate_hz=10), calibration=plan, members=(Member(name="A"),))
    )
    station, flashes = seat(lab, qapp, operator), []
    surface = station.surface

    def watch(scene, at_t):
        if scene.image:
            flashes.append(scene)
            time.sleep(0.2 * (len(flashes) == 4))

    surface.appeared.connect(watch)
    operator.start("calibration")
    operator.until(lambda: "Warning" in surface.scene.title)
    operator.link.send(messages.Resume())
    operator.statuses(5)
    assert not flashes
    QTest.keyClick(surface.window, Qt.Key.Key_Space)
    operator.until(lambda: "count the targets" in surface.scene.text)
    QTest.keyClick(surface.window, Qt.Key.Key_Space)
    operator.until(lambda: "How many" in surface.scene.text)
    for key in (Qt.Key.Key_1, Qt.Key.Key_2, Qt.Key.Key_Backspace, Qt.Key.Key_Up, Qt.Key.Key_Return):
        QTest.keyClick(surface.window, key)
    operator.until(lambda: operator.logged(events.TargetsCounted))
    burst = operator.state.screening.bursts[1]
    assert [scene.patch for scene in flashes] == [True, False] * 4
    assert (burst.counts, 4 in burst.shown["A"].late) == ({"A": 2}, True)
    assert operator.logged(events.BurstClosed)[0].lost["A"][4] == "late frame"


def test_a_rate_that_the_screen_cannot_show_is_refused(lab, qapp):
    profile = Profile(
        task=TaskSettings(kind="rsvp"), rsvp=Rsvp(rate_hz=13), members=(Member(name="A"),)
    )
    seat(lab, qapp, operator := lab.engine(profile))
    operator.until(lambda: "nearest it can is 12 Hz" in operator.status.blockers["calibration"])
    assert "cannot show 13 Hz" in operator.refusal_of(messages.StartCalibration())
