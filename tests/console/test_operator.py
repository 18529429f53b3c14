"""An operator's first ten minutes, and what must not outlive a session."""

import psutil
import pytest
from PIL import Image
from PyQt6.QtCore import QMimeData, QPointF, Qt, QUrl
from PyQt6.QtGui import QDropEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QComboBox, QLabel, QLineEdit

from cbci_engine import events
from cbci_engine.profile import EegSource, Member, Profile
from cbci_engine.protocol import link
from cbci_engine.storage.profiles import load_profile, saved_profiles
from console.client.launch import start_session
from console.pages.page import SessionPage
from console.station.station import Station
from console.widgets.decision import DecisionView, PictureView
from console.widgets.head_map import HeadMap
from console.widgets.mosaic import MosaicView
from console.widgets.plots import ChartGrid
from console.widgets.table import Table
from console.widgets.thumbnails import ThumbnailGrid
from console.widgets.vote_bars import VoteBars, parts_of
from tests.support.devices import unique
from tests.support.forking import started_processes
from tests.support.operating import QUICK, read_csv


def session_pages(window):
    return [step.page for step in window.steps if isinstance(step.page, SessionPage)]


def all_that_shows(page):
    """Its words, and whichever of its pictures hold anything."""
    words = [each.text() for kind in (QLabel, QLineEdit) for each in page.findChildren(kind)]
    words += [box.itemText(n) for box in page.findChildren(QComboBox) for n in range(box.count())]
    words += [str(t.texts(row)) for t in page.findChildren(Table) for row in range(len(t.records))]
    words += [each.accessibleDescription() for each in page.findChildren(VoteBars)]
    holds = {
        HeadMap: lambda each: each.contact,
        PictureView: lambda each: not each.image.isNull(),
        DecisionView: lambda each: each.record,
        MosaicView: lambda each: each.tiles,
        ThumbnailGrid: lambda each: each.results,
        ChartGrid: lambda each: each.charts,
    }
    return " ".join(words), [
        kind for kind, test in holds.items() if any(map(test, page.findChildren(kind)))
    ]


def test_the_demo_fills_a_map_and_leaves_nothing_behind_for_a_real_session(window, until, qtbot):
    window.start.members.setValue(3)
    window.start.demo.click()
    live, triage, view = window.live, window.triage, window.results.view
    assert window.badges.simulated.isVisible()
    until(lambda: triage.isVisible() and triage.map.isVisible() and len(live.results.ranking) > 6)
    assert window.badges.recording.text() == "● RECORDING"
    until(lambda: triage.tally.figures["images a minute"].text().isdecimal())
    assert int(triage.tally.figures["searched"].text()) >= 5

    picked = live.results.ranking[0]
    QTest.mouseClick(
        triage.map, Qt.MouseButton.LeftButton, pos=triage.map.point_of(picked).toPoint()
    )
    assert triage.record.started.item == picked.item
    until(lambda: not triage.picture.image.isNull())
    vote = triage.record.final.votes[0]
    row = live.members.index(vote.member)
    assert triage.votes.texts(row)[:3] == [vote.member, vote.answer, f"{vote.rt_s:.2f} s"]
    assert sum(parts_of(vote).values()) == pytest.approx(vote.weight)
    triage.to_yes.click()
    assert "reason" in window.header.notice.text()
    triage.flag.click()
    triage.reason.setText("<b>a second look</b>")
    triage.to_yes.click()
    until(lambda: live.results.by_item[picked.item].review == "yes")

    window.go(window.results)
    window.activateWindow()
    until(lambda: view.grid.hasFocus())
    QTest.keyClick(view.grid, Qt.Key.Key_End)
    QTest.keyClick(
        view.grid, Qt.Key.Key_Left if view.chosen.item == picked.item else Qt.Key.Key_End
    )
    rejected = view.chosen.item
    QTest.keyClick(view.grid, Qt.Key.Key_N)
    until(lambda: live.results.by_item[rejected].review == "no")

    window.go(window.calibration)
    until(lambda: len(window.calibration.pictures.grid.charts) == 3)
    assert window.calibration.pictures.scalp.isVisible()
    assert window.calibration.results.texts(0)[1] == "200"
    window.go(window.contact)
    until(lambda: window.contact.head.contact)
    window.go(window.signals)
    until(lambda: window.signals.streams.records)
    assert window.minimumSizeHint().width() <= 1366 and window.minimumSizeHint().height() <= 700
    formats = {label.textFormat() for label in window.findChildren(QLabel) if "Sim" in label.text()}
    assert formats == {Qt.TextFormat.PlainText}

    session = live.processes.session
    live.release()
    rows = {row["item"]: row for row in read_csv(session / "items.csv") if row["override"]}
    assert (rows[picked.item]["flagged"], rows[rejected]["final"]) == ("yes", "no")
    member = Member(name="Real", eeg=EegSource(unique("absent")))
    live.attend(start_session(Profile(task=QUICK, members=(member,))))
    until(lambda: live.status)
    qtbot.waitUntil(lambda: len(window.contact.findChildren(HeadMap)) == 2)
    for page in session_pages(window):
        window.go(page)
        words, pictures = all_that_shows(page)
        assert not pictures and "Sim " not in words and "landscape" not in words, page.title
    assert window.contact.worst[0].text() == "Real: no EEG"
    assert not window.badges.simulated.isVisible()
    assert window.steps[1].note.text() == "1 member"

    engine = psutil.Process(live.processes.engine.process.pid)
    engine.suspend()
    try:
        until(lambda: not window.contact.head.isEnabled() and not window.triage.votes.isEnabled())
    finally:
        engine.resume()
    until(window.contact.head.isEnabled)
    window.close()
    assert not started_processes()


def test_from_a_dropped_folder_to_a_first_decision(window, until, tmp_path, rng):
    (folder := tmp_path / "my images").mkdir()
    for number in range(3):
        Image.fromarray(rng.integers(255, size=(40, 60), dtype="uint8")).save(
            folder / f"{number}.png"
        )
    (folder / "notes.pdf").write_bytes(b"%PDF")
    (dragged := QMimeData()).setUrls([QUrl.fromLocalFile(str(folder))])
    idle = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, dragged, *idle))
    setup, live = window.setup, window.live
    until(lambda: "3 items to triage. Skipped 1: notes.pdf" in setup.images.found.text())
    assert setup.isVisible() and len(setup.images.previews.images) == 3
    assert [key for key, field in setup.paths.items() if field.isVisible()] == [
        "folder",
        "calibration_folder",
    ]
    setup.task.question.setText("Is there a boat?")
    setup.task.cost.setCurrentIndex(2)
    setup.start.click()
    profile = load_profile(*saved_profiles())
    assert (profile.question("triage"), profile.decision.miss_cost) == ("Is there a boat?", 10)

    until(lambda: live.status and window.triage.isVisible())
    until(lambda: "No station is open" in window.triage.bar.text.text())
    station = Station(link.StationLink(live.processes.ticket(), "Analyst 1"))
    try:
        station.surface.window.show()
        until(window.triage.bar.start.isEnabled)
        assert "starts by majority" in window.triage.bar.text.text()
        window.triage.bar.start.click()
        until(lambda: "Is there a boat?" in station.surface.scene.text)
        QTest.keyClick(station.surface.window, Qt.Key.Key_Space)
        until(lambda: station.showing and station.showing.inspector)
        QTest.keyClick(station.surface.window, Qt.Key.Key_Y)
        until(lambda: window.triage.record)
    finally:
        station.close()
    assert isinstance(decided := window.triage.record.final, events.Decided) and decided.unchecked


def test_setup_asks_one_question_and_shows_only_what_the_task_uses(window, until, tmp_path):
    window.go(setup := window.setup)
    setup.images.more.setChecked(True)

    def fields(task):
        setup.task.task.setCurrentText(task)
        return {key for key, field in setup.paths.items() if field.isVisible()}

    assert fields("film") == {"folder"} and not setup.task.order.isVisible()
    assert fields("faces") == {"folder", "calibration_folder", "targets"}
    assert "backgrounds" in fields("rsvp") and setup.task.rate.isVisible()
    fields("bars")
    assert "red bar" in setup.task.question.text()
    (empty := tmp_path / "empty").mkdir()
    setup.paths["folder"].text.setText(str(empty))
    assert setup.task.question.text() == "Is there a target?"
    until(lambda: "no readable image" in setup.images.found.text())
    setup.start.click()
    assert "no readable image" in setup.problem.text() and window.live.phase == "idle"
