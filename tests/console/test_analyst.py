"""An analyst's tools, at a real station with a real engine behind it."""

import json

import numpy as np
import pytest
import rasterio
from PIL import Image
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtTest import QTest
from rasterio.transform import from_origin

from cbci_engine import events
from cbci_engine.profile import Decision, Images
from console.station.keys import AnswerKeys
from tests.support.operating import cbci, read_csv

Key, LEFT = Qt.Key, Qt.MouseButton.LeftButton
STAYS = {"kind": "images", "exposure_s": "until answered"}


def press(station, *keys):
    for key in keys:
        QTest.keyClick(station.surface.window, key)


def shown(operator, station, count=1):
    operator.until(lambda: len(operator.logged(events.StimulusShown)) >= count and station.showing)


def greys(station):
    image = station.surface.scene.image
    pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return pixels.reshape(image.height(), -1, 4)[..., 0].astype(float)


def folder_of(path, *pictures):
    path.mkdir()
    for number, picture in enumerate(pictures):
        picture.save(path / f"{number}.png")
    return Images(folder=str(path))


def test_zoom_reaches_full_resolution_and_the_time_taken_is_not_held_against_the_vote(
    sit, tmp_path
):
    stripes = Image.fromarray(np.tile(np.uint8([100, 150]), (600, 2560)))  # grey, once scaled down
    images = folder_of(tmp_path / "wide", stripes)
    operator, station = sit(1, images, **STAYS, answer_within_s=3)
    shown(operator, station)
    press(station, *[Key.Key_Up] * 14)
    operator.until(lambda: np.ptp(greys(station)) > 40)
    press(station, Key.Key_E, Key.Key_E)
    operator.until(lambda: np.ptp(greys(station)) > 70)
    before, window = station.showing.inspector.view.centre, station.surface.window
    QTest.mousePress(window, LEFT, pos=QPoint(300, 200))
    QTest.mouseMove(window, QPoint(200, 200))
    QTest.mouseRelease(window, LEFT, pos=QPoint(200, 200))
    assert station.showing.inspector.view.centre[0] > before[0]
    onset_t = operator.logged(events.StimulusShown)[0].onset_t
    operator.until(lambda: operator.status.now_t > onset_t + 4.2)
    assert not operator.logged(events.StimulusEnded)
    press(station, Key.Key_Y)
    operator.finish_run()
    operator.end()
    (vote,) = operator.finals[0].votes
    assert vote.rt_s > 4 and vote.inspected and "rt" not in (*vote.reasons, *vote.used)
    assert vote.confidence > 0.6 and not vote.missing
    assert read_csv(operator.folder / "votes.csv")[0]["inspected"] == "yes"
    assert cbci("verify", operator.folder).returncode == 0


def test_a_timed_exposure_cannot_be_zoomed(sit):
    operator, station = sit(1, exposure_s=1.0)
    shown(operator, station)
    press(station, Key.Key_Up, Key.Key_E, Key.Key_N)
    operator.finish_run()
    assert not operator.finals[0].votes[0].inspected


@pytest.mark.parametrize("looks", [None, 1])
def test_cannot_judge_is_no_vote_and_a_slip_can_be_taken_back(sit, looks):
    options = {"exposure_s": "until answered", "take_back_s": 2, "decision": Decision(looks=looks)}
    operator, station = sit(2, generated_items=2, **options)
    shown(operator, station)
    press(station, Key.Key_C)
    shown(operator, station, 2)
    press(station, Key.Key_Y, Key.Key_Backspace)
    operator.until(lambda: "now no" in station.surface.note)
    operator.finish_run()
    operator.until(lambda: operator.status.items_left == 0)
    operator.end()
    assert [e.answer for e in operator.logged(events.VoteCast | events.VoteCorrected)] == [
        "yes",
        "no",
    ]
    items, (vote,) = (read_csv(operator.folder / name) for name in ("items.csv", "votes.csv"))
    assert [(row["decision"], row["cannot_judge"], row["settled"]) for row in items] == [
        ("undecided", "1", "yes"),
        ("no", "0", "yes"),
    ]
    assert (vote["answer"], vote["corrected"]) == ("no", "yes")
    assert cbci("verify", operator.folder).returncode == 0


def test_taking_back_a_cannot_judge_leaves_the_answer_before_it_alone(sit):
    options = {"exposure_s": "until answered", "take_back_s": 4, "decision": Decision(looks=1)}
    operator, station = sit(2, **options)
    shown(operator, station)
    press(station, Key.Key_N)
    shown(operator, station, 2)
    press(station, Key.Key_C, Key.Key_Backspace)
    note = station.surface.note
    operator.finish_run()
    assert "too late" in note and not operator.logged(events.VoteCorrected)


def test_a_late_correction_changes_nothing_and_says_so(sit):
    operator, station = sit(1, take_back_s=0.1)
    shown(operator, station)
    press(station, Key.Key_Y)
    operator.finish_run()
    operator.statuses(2)
    press(station, Key.Key_Backspace)
    assert "too late" in station.surface.note and not operator.logged(events.VoteCorrected)


def test_a_click_on_the_target_is_exported_with_its_place_on_the_map(sit, tmp_path, rng):
    (folder := tmp_path / "scene").mkdir()
    layout = {"width": 400, "height": 200, "count": 1, "dtype": "uint8", "crs": "EPSG:4326"}
    with rasterio.open(
        folder / "a.tif", "w", transform=from_origin(10, 50, 0.001, 0.001), **layout
    ) as scene:
        scene.write(rng.integers(20, 230, (1, 200, 400), dtype=np.uint8))
    operator, station = sit(1, Images(folder=str(folder)), **STAYS, mark_target=True, take_back_s=0)
    shown(operator, station)
    image = station.surface.scene.image
    at = QPoint(320 + image.width() // 4, 240 - image.height() // 4)  # in a window of 640 by 480
    QTest.mouseClick(station.surface.window, LEFT, pos=at)
    operator.finish_run()
    operator.end()
    (mark,) = read_csv(operator.folder / "marks.csv")
    assert [float(mark[key]) for key in "xy"] == pytest.approx([300, 50], abs=1)
    assert cbci("export", operator.folder, "--geojson", tmp_path / "map.geojson").returncode == 0
    found = json.loads((tmp_path / "map.geojson").read_text())["features"][0]["properties"]
    assert (found["mark_longitude"], found["mark_latitude"]) == pytest.approx(
        (10.3, 49.95), abs=0.001
    )


def test_instructions_show_examples_keys_can_be_chosen_and_a_break_gives_the_image_back(sit):
    options = {"decision": Decision(looks=1), "gets_ready": False, "fixation_s": 1.5}
    operator, station = sit(2, **options)
    surface = station.surface
    assert surface.scene.figure.width() > 3 * surface.scene.figure.height()
    press(station, Key.Key_K, Key.Key_F, Key.Key_F, Key.Key_B, Key.Key_J, Key.Key_G)
    operator.until(lambda: "Yes: F" in surface.scene.keys and "No: J" in surface.scene.keys)
    assert AnswerKeys("A").response_to(Key.Key_G) == "cannot judge"
    station.surface.appeared.connect(
        lambda scene, at_t: (
            scene.fixation
            and not operator.logged(events.BreakStarted)
            and press(station, Key.Key_B)
        )
    )
    press(station, Key.Key_Space)
    operator.until(lambda: surface.scene.title == "Break" and operator.logged(events.LookReturned))
    press(station, Key.Key_Space)
    for count in (1, 2):
        shown(operator, station, count)
        press(station, Key.Key_Y, Key.Key_J)
    operator.until(lambda: "You have answered" in surface.footer)
    operator.finish_run()
    assert [each.decision for each in operator.finals] == ["no", "no"]
