"""The ranking, the tally and the map, as the log changes them."""

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from cbci_engine import events
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.state import SessionState
from cbci_engine.voting.team.marks import merge_marks
from console.client.pictures import Pictures
from console.client.results import Results
from console.widgets.decision import DecisionView
from console.widgets.results import ResultsView
from console.widgets.thumbnails import card_text
from console.widgets.vote_bars import VoteBars, parts_of


class Log:
    def __init__(self):
        self.results = Results(SessionState())

    def add(self, event):
        self.results.state.apply(events.Entry(0, "", event))

    def decide(self, tile, probability, truth=None, majority="no"):
        place = events.Place("scene", (400, 100), (100 * tile, 0, 100 * tile + 100, 100))
        trial, decision = len(self.results.state.trials) + 1, "yes" if probability > 0.5 else "no"
        self.add(events.TrialStarted(trial, f"tile{tile}", "triage", truth, place=place))
        votes = (events.WeightedVote("A", decision, 1.0, 0.8, 1.0),)
        self.add(events.Decided(trial, True, decision, probability, 0.0, majority, votes))


@pytest.fixture
def shown(qtbot):
    log = Log()
    for tile, probability in enumerate((0.2, 0.9, 0.6)):
        log.decide(tile, probability)
    qtbot.addWidget(view := ResultsView(lambda *given: log.add(events.Reviewed(*given, "me"))))
    view.resize(1000, 500)
    view.show_session(log.results, Pictures(lambda item, side: None), None)
    view.show()
    return log, view


def test_the_tally_follows_changed_decisions_and_gives_the_operator_no_credit():
    log = Log()
    log.decide(0, 0.9, "no", majority="undecided")
    log.decide(1, 0.9, "yes")
    log.decide(1, 0.1, "yes")
    log.add(events.Reviewed("tile1", "yes", "me"))
    results = log.results
    ledger = results.state.ledger
    assert (len(results.ranking), ledger.counts.found) == (2, 2)
    errors = [ledger.errors.on(truth, by) for by in ("team", "majority") for truth in ("yes", "no")]
    assert errors == [1, 1, 1, 0.5]
    assert Results(results.state).ranking == results.ranking


def test_a_key_never_lands_on_another_item_as_the_ranking_moves(shown):
    log, view = shown
    assert view.chosen.item == "tile1"
    log.decide(3, 0.99)
    view.refresh()
    view.confirm.click()
    assert {r.item: r.review for r in log.results.ranking if r.review} == {"tile1": "yes"}
    assert view.chosen.item == "tile2"


def test_the_map_is_tinted_by_probability_zooms_and_picks(shown):
    log, view = shown
    view.switch.click()

    def red_at(item):
        return (
            view.map.grab()
            .toImage()
            .pixelColor(view.map.point_of(log.results.by_item[item]).toPoint())
            .red()
        )

    assert red_at("tile1") > red_at("tile2") > red_at("tile0")
    QTest.mouseClick(
        view.map, Qt.MouseButton.LeftButton, pos=view.map.point_of(view.shown[1]).toPoint()
    )
    view.reject.click()
    assert view.chosen.item == "tile2" and red_at("tile2") < red_at("tile0")
    apart = view.map.point_of(view.shown[0]) - view.map.point_of(view.shown[1])
    QTest.keyClick(view.map, Qt.Key.Key_Plus)
    assert (
        view.map.point_of(view.shown[0]) - view.map.point_of(view.shown[1])
    ).x() == pytest.approx(1.5 * apart.x())


def test_a_votes_parts_leave_the_base_rate_out():
    reasons = {"track record": 1.5, "answer given": -1.1, "rt": -0.4, "eeg": 0.75}
    vote = events.WeightedVote("A", "yes", 1.0, 0.68, 1.85, ("rt", "eeg"), reasons=reasons)
    assert parts_of(vote) == pytest.approx(
        {"track record": 1.5, "RT": -0.4, "EEG": 0.75, "gaze": 0, "other": 0}
    )


def test_clicks_on_one_target_are_merged_and_those_on_another_are_not():
    clicks = [((0.8, 0.8), 2.0), ((0.2, 0.2), 1.5), (None, 3.0), ((0.24, 0.2), 1.0)]
    votes = [events.WeightedVote("A", "yes", 1.0, 0.8, weight, mark=at) for at, weight in clicks]
    assert [each[:3] for each in merge_marks(votes)] == [
        (pytest.approx(0.22), 0.2, 2),
        (0.8, 0.8, 1),
    ]


def test_a_map_of_many_changes_catches_up_by_itself(shown, qtbot):
    log, view = shown
    for probability in (*[0.1] * 2500, 0.99):
        log.decide(0, probability)
    view.switch.click()
    at = view.map.mapTo(view, view.map.point_of(log.results.by_item["tile0"]).toPoint())
    on_screen = lambda: view.screen().grabWindow(view.winId()).toImage()  # noqa: E731 - no repaint
    qtbot.waitUntil(lambda: on_screen().pixelColor(at).red() > 170, timeout=30_000)


def test_a_vote_with_no_bar_says_so(qtbot):
    vote = events.WeightedVote("A", "no", 2.3, 0.73, 0.0, ("rt",))
    record = TrialRecord(events.TrialStarted(1, "a", "triage", None), "")
    record.decided = events.Decided(1, True, "no", 0.25, -1.1, "no", (vote,))
    qtbot.addWidget(bars := VoteBars())
    bars.show_trial(record, ["A"])
    assert bars.texts(0) == ["A", "no", "2.30 s", "73%", "no weight"]


def test_undo_takes_back_the_latest_verdict_and_not_the_neighbours(shown):
    log, view = shown
    log.add(events.Reviewed("tile2", "yes", "me"))
    log.add(events.Reviewed("tile1", "yes", "me"))
    view.choose_item("tile1")
    view.reject.click()
    assert view.chosen.item == "tile2"
    view.undo.click()
    assert {r.item: r.review for r in log.results.ranking if r.review} == {"tile2": "yes"}
    assert view.chosen.item == "tile1"
    view.choose_item("tile2")
    view.undo.click()
    assert not any(result.review for result in log.results.ranking)


def test_the_headline_the_rank_and_the_card_follow_the_operators_verdict(shown, qtbot):
    log, view = shown
    log.add(events.Overridden(1, "yes", "a wake", "me"))
    log.add(events.Reviewed("tile1", "no", "me"))
    view.refresh()
    assert [(result.item, card_text(result)) for result in view.shown] == [
        ("tile0", "confirmed"),
        ("tile2", "yes  60%"),
        ("tile1", "rejected"),
    ]
    qtbot.addWidget(headline := DecisionView())
    headline.show_trial(log.results.state.items["tile0"])
    assert headline.headline() == ("Operator: the team said no", "yes")
    view.choose_item("tile0")
    view.undo.click()
    assert log.results.by_item["tile0"].final == "no"


def test_what_is_not_searched_is_counted_listed_and_hatched_on_the_map(shown):
    log, view = shown
    place = events.Place("scene", (400, 100), (300, 0, 400, 100))
    log.add(events.ItemsFound((events.FoundItem("tile3", place=place),)))
    view.filter.setCurrentText("Not searched")
    assert "1 not searched" in view.coverage.text() and view.chosen.item == "tile3"
    assert "Not searched" in view.finding.text() and not view.confirm.isEnabled()
    view.switch.click()
    image = view.map.grab().toImage()

    def shades_in(item):
        at = view.map.point_of(log.results.by_item[item]).toPoint()
        return len({image.pixelColor(at.x() + step, at.y()).red() for step in range(20)})

    assert shades_in("tile3") > shades_in("tile0") == 1
