import shutil
import time
from datetime import datetime, timedelta

import pytest
from PyQt6.QtCore import Qt

from cbci_engine.analysis.review.listing import list_sessions
from cbci_engine.analysis.review.report import render_report
from cbci_engine.analysis.review.trials import is_disputed, is_wrong
from cbci_engine.analysis.session import SavedSession
from cbci_engine.storage.session.folder import PROFILE
from tests.support.operating import cbci, read_csv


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
    assert is_wrong(page.saved.records[trials.table.chosen])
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
    until(lambda: page.saved)
    page.tabs.setCurrentWidget(page.members)
    until(lambda: page.members.table.records)
    page.tabs.setCurrentWidget(page.trials)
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


def test_the_list_gives_each_outcome_in_local_time(session, monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("a test cannot change this system's time zone")
    saved = SavedSession.of(session)
    found = sum(record.final_answer == "yes" for record in saved.records)
    with monkeypatch.context() as patched:
        patched.setenv("TZ", "XYZ-9")
        time.tzset()
        (listed,) = list_sessions([session])
    time.tzset()
    local = datetime.fromisoformat(saved.entries[0].utc) + timedelta(hours=9)
    assert listed.started == f"{local:%Y-%m-%d %H:%M}"
    assert listed.outcome.startswith(f"{found} found in 36, ")


def test_tabs_draw_themselves_and_a_result_is_rejected_for_good(window, until, qtbot, session):
    shutil.copytree(session, session.with_name("2026-01-04_earlier"))
    page, view = window.review, window.review.results.view
    window.go(page)
    page.open(session)
    until(lambda: page.saved)
    page.tabs.setCurrentWidget(page.results)
    until(lambda: not view.picture.image.isNull())
    first, second = view.shown[:2]
    view.reject.click()
    assert view.chosen.item == second.item
    page.tabs.setCurrentWidget(page.members)
    until(lambda: page.members.charts.charts and page.timeline.records[-1].kind == "review")
    assert [len(each.x) for each in page.members.charts.charts[0].series] == [2, 2, 2]
    finals = {row["item"]: row["final"] for row in read_csv(session / "items.csv")}
    assert (first.final, finals[first.item]) == ("yes", "no")
    assert cbci("verify", session).returncode == 0

    page.tabs.setCurrentWidget(page.alertness)
    page.tabs.setCurrentWidget(page.erps)
    until(lambda: page.alertness.charts.charts and not page.erps.figure.image.isNull())

    window.go(window.evaluate)
    click(qtbot, window.evaluate.saved, 0)
    assert window.evaluate.sources == [session] and window.evaluate.run.isEnabled()


def test_the_report_shows_what_was_found_and_what_is_disputed(session):
    saved = SavedSession.of(session)
    found = sum(record.final_answer == "yes" for record in saved.records)
    disputed = sum(map(is_disputed, saved.records))
    page = render_report(saved, False)
    assert f"Found: {found}" in page and f"In dispute: {disputed}" in page
    assert page.count("data:image/jpeg") == found + disputed > found > 0
