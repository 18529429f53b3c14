"""Which of a table's votes decide an item, and what is said about them."""

from dataclasses import replace

import numpy as np
import pytest

from cbci_engine.analysis.decide import calibrate_table, decide_items, decide_table, decision_notes
from cbci_engine.errors import InputError
from cbci_engine.profile import Decision, Profile, TaskSettings
from cbci_engine.storage.tables.votes import InputTable
from cbci_engine.voting.member.machine import classifier_votes
from cbci_engine.voting.votes import VoteTable
from tests.support.tables import random_votes

KNOWN = random_votes("ABC", 80, error=0.15, target_share=0.2)
TRUTHS = dict(zip(KNOWN.item.tolist(), np.where(KNOWN.truth > 0, "yes", "no"), strict=True))
SCORES = {item: 0.6 if truth == "yes" else 0.1 for item, truth in TRUTHS.items()}


@pytest.fixture(scope="module")
def calibrated():
    votes = VoteTable.joined([KNOWN, classifier_votes(SCORES, TRUTHS)])
    return calibrate_table(InputTable(votes, TRUTHS, False), Profile())


def new_item(members, answers, rts_s, name="new"):
    blank = random_votes(members, 1)
    return replace(
        blank,
        item=np.full(len(blank), name),
        answer=np.array(answers),
        truth=0 * blank.truth,
        rt_s=np.array(rts_s),
    )


def decide(calibrated, *tables, **settings):
    table = InputTable(VoteTable.joined([KNOWN, *tables]), {}, False)
    return decide_items(
        table, ["new", "unseen"], calibrated, Profile(decision=Decision(**settings))
    )


@pytest.mark.parametrize(
    ("settings", "heard"),
    [({}, "ABC"), ({"fastest": 1}, "C"), ({"fastest": 2}, "CB"), ({"close_at": 0.97}, "CB")],
)
def test_an_item_closes_on_the_votes_that_would_have_come_first(calibrated, settings, heard):
    new, unseen = decide(calibrated, new_item("ABC", [1, -1, -1], [np.nan, 0.9, 0.8]), **settings)
    assert "".join(vote.member for vote in new.final.votes) == heard
    assert (new.started.trial, new.started.item, new.final.trial) == (1, "new", 1)
    assert (unseen.started.trial, unseen.final.decision) == (2, "undecided")


def test_a_classifier_is_heard_at_once_and_is_not_one_of_the_fastest(calibrated):
    machine = classifier_votes({"new": 0.6}, {"new": None})
    new, _ = decide(calibrated, new_item("AB", [1, 1], [0.9, 0.6]), machine, fastest=1)
    assert [vote.member for vote in new.final.votes] == ["classifier", "B"]
    assert new.final.votes[0].weight > 1


def test_closing_early_goes_by_rt_alone_as_live_and_the_rating_then_counts():
    rated = replace(KNOWN, features={"rating": np.random.default_rng(0).normal(2 * KNOWN.correct)})
    calibrated = calibrate_table(InputTable(rated, TRUTHS, False), Profile())
    sure = replace(new_item("AB", [1, 1], [0.9, 1.0]), features={"rating": np.full(2, 4.5)})
    final = decide(calibrated, sure, close_at=0.8)[0].final
    assert len(final.votes) == 2 and final.votes[0].confidence > 0.9


def test_strangers_and_decisions_against_everyone_are_pointed_out(calibrated):
    reports = [each.report for each in calibrated.values()]
    usual = decide(calibrated, new_item("AB", [1, 1], [0.7, 0.8]))
    assert not list(decision_notes(usual, reports))
    odd = decide(calibrated, new_item("Z", [1], [0.7]), target_share=0.001)
    assert list(decision_notes(odd, reports)) == [
        "Z: Has no item of known truth, so got the team's shared model.",
        "Decisions against every member, marked as due for a second look: 1.",
    ]


def test_only_items_without_a_truth_are_decided_and_too_little_is_refused():
    def table(count):
        known = KNOWN[np.isin(KNOWN.item, list(TRUTHS)[count[0] : count[1]])]
        truths = {item: TRUTHS[item] for item in known.item} | {"new": None}
        return InputTable(VoteTable.joined([known, new_item("A", [1], [0.7])]), truths, True)

    records, reports = decide_table(table((0, 5)), Profile())
    assert ([r.started.item for r in records], [r.trials for r in reports]) == (["new"], [5] * 3)
    assert all(r.verdict.count(".") == 1 and r.verdict.endswith(".") for r in reports)
    with pytest.raises(InputError, match="needs 5 answered items with a truth, not 4"):
        decide_table(table((0, 4)), Profile())
    with pytest.raises(InputError, match="nothing to decide"):
        decide_table(InputTable(KNOWN, TRUTHS, False), Profile())
    by_rating = Profile(task=TaskSettings(rating=True), decision=Decision(rule="rating"))
    with pytest.raises(InputError, match="needs a rating column"):
        decide_table(table((0, 9)), by_rating)
