from collections import Counter

import numpy as np
import pytest
from scipy.special import expit

from cbci_engine.voting.team.router import Router
from cbci_engine.voting.team.routing import looks_taken
from tests.support.queues import work_through

TEAM = list("ABCDEF")


def running_log_odds(rng, items, voters=6):
    """Towards the truth, after each vote. Items differ in how plain they are."""
    return (rng.gamma(2, 0.4, (items, 1)) + rng.normal(0, 1, (items, voters))).cumsum(axis=1)


def errors(log_odds, taken):
    return (log_odds[np.arange(len(taken)), taken - 1] < 0).mean()


@pytest.mark.parametrize("looks", [1, 1.5, 2.5, 4])
def test_it_spends_its_budget_as_well_as_if_it_knew_every_first_look(rng, looks):
    log_odds = running_log_odds(rng, 3000)
    done = work_through(log_odds, TEAM, rng, looks=looks)
    assert done.taken.mean() == pytest.approx(looks, abs=0.01) and done.taken.min() >= 1
    best = errors(log_odds, looks_taken(log_odds, round(looks * 3000)))
    assert errors(log_odds, done.taken) < best + 0.006
    assert sorted(done.settled) == list(range(3000))
    assert max(Counter(done.looks).values()) == 1


def test_items_are_settled_throughout_and_everyone_gets_first_looks(rng):
    done = work_through(running_log_odds(rng, 2000), TEAM, rng, looks=2.5, paces=[1, 1, 1, 1, 3, 9])
    assert np.median(done.settled_after) < 0.65 * len(done.looks)
    first = {}
    for member, item in done.looks:
        first.setdefault(item, member)
    firsts, all_looks = Counter(first.values()), Counter(member for member, _ in done.looks)
    assert all(0.2 < firsts[member] / all_looks[member] < 0.6 for member in TEAM)
    assert all_looks["A"] > 5 * all_looks["F"]


def test_an_item_is_looked_at_until_it_is_as_sure_as_was_asked(rng):
    log_odds = running_log_odds(rng, 500)
    done = work_through(log_odds, TEAM, rng, sure=0.9)
    is_sure = expit(np.abs(log_odds)) >= 0.9
    assert done.taken.tolist() == np.where(is_sure.any(1), is_sure.argmax(1) + 1, 6).tolist()


def test_what_one_analyst_did_alone_waits_for_those_who_come_late():
    router = Router(TEAM, map(str, range(100)), looks=2)
    while look := router.assign("A"):
        assert not router.complete(look, int(look.item) / 200)
    assert not router.has_work_for("A")
    assert router.assign("B").item == "99"


def test_an_unanswered_item_goes_to_someone_else_and_costs_nothing():
    router = Router(["A", "B"], ["x"], looks=2)
    router.give_back(router.assign("A"), was_shown=False)
    router.give_back(router.assign("A"), was_shown=True)
    assert router.assign("A") is None
    assert router.complete(router.assign("B"), 0.4) == ["x"]


def test_an_item_that_nobody_answers_is_never_settled_and_holds_up_no_other():
    router, settled = Router(["A", "B", "C"], ["blank", "x", "y"], looks=1.5), []
    for member in "ABCABCABC":
        if look := router.assign(member):
            is_blank = look.item == "blank"
            settled += router.give_back(look, True) if is_blank else router.complete(look, 0.3)
    assert sorted(settled) == ["x", "y"]


def test_a_lower_effort_settles_what_no_longer_needs_to_wait():
    router = Router(TEAM, [], looks=None, sure=0.99)
    for item, doubt in {"plain": 0.05, "hard": 0.4}.items():
        router.restore(item, ["A"], doubt)
    assert not router.review()
    router.sure = 0.9
    assert router.review() == ["plain"]


def test_the_thirty_second_member_is_told_apart():
    members = [f"m{n}" for n in range(32)]
    router = Router(members, [], looks=3, credit=2)
    router.restore("x", ["m31"], 0.4)
    assert router.assign("m31") is None and router.assign("m30").item == "x"
