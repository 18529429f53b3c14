import shutil

from PyQt6.QtCore import Qt

from cbci_engine.analysis.review.trials import is_wrong
from cbci_engine.storage.session.folder import PROFILE


def click(qtbot, table, row):
    table.scrollTo(index := table.model().index(row, 1))
    qtbot.mouseClick(
        table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualRect(index).center()
    )


def test_from_the_list_to_the_reason_for_a_wrong_decision_in_three_clicks(
    window, until, qtbot, session
):
    page, trials = window.review, window.review.trials
    window.go(page)
    click(qtbot, page.sessions, 0)
    until(lambda: page.saved)
    qtbot.keyClick(trials.filter, Qt.Key.Key_Down)
    click(qtbot, trials.table, 0)
    assert is_wrong(trials.table.chosen)
    assert "response time" in " ".join(trials.votes.texts(n)[-1] for n in range(3))
    until(lambda: len(trials.charts.charts) == 2 and not trials.picture.image.isNull())

    trials.filter.setCurrentIndex(0)
    trials.table.titles.setSortIndicator(0, Qt.SortOrder.DescendingOrder)
    assert [trials.table.texts(row)[0] for row in (0, 35)] == ["36", "1"]
    assert window.minimumSizeHint().width() <= 1366


def test_notes_what_if_and_erasing_with_the_images_gone(window, until, qtbot, session):
    (session / PROFILE).write_text(
        (session / PROFILE).read_text("utf-8").replace('images"\ntruth', 'moved"\ntruth'), "utf-8"
    )
    shutil.copytree(session, broken := session.with_name("broken"))
    (broken / PROFILE).write_text("format = 9")
    page = window.review
    window.go(page)
    assert "has format 9" in page.sessions.texts(0)[3]
    page.search.setText("zoë")
    click(qtbot, page.sessions, 0)
    until(lambda: page.saved and page.members.records)
    click(qtbot, page.trials.table, 0)
    until(lambda: page.trials.charts.charts)
    assert page.trials.picture.image.isNull()

    qtbot.keyClicks(page.note, "<i>checked</i>\r")
    until(lambda: page.timeline.records[-1].what == "<i>checked</i>")
    page.what_if.without.setCurrentIndex(1)
    page.what_if.run.click()
    until(lambda: "of 36 decisions would change" in page.what_if.outcome.toPlainText())
    assert not page.files.erase.isEnabled()
    page.files.confirmation.setText("Zoë <b>")
    page.files.erase.click()
    until(lambda: page.timeline.records[-1].kind == "erasure")
