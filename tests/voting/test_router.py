from collections import Counter

import numpy as np
import pytest
from scipy.special import expit

from cbci_engine import events
from cbci_engine.voting.team.order import ClassifierOrder
from cbci_engine.voting.team.routing import looks_taken
from tests.support.queues import Queue, work_through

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
    queue = Queue(TEAM, range(100), looks=2)
    while look := queue.router.assign("A"):
        queue.answer(look, int(look.item) / 200)
    assert not queue.settled and not queue.router.has_work_for("A")
    assert queue.router.assign("B").item == "99"


def test_an_unanswered_item_goes_to_someone_else_and_costs_nothing():
    queue = Queue(["A", "B"], ["x"], looks=2)
    queue.let_pass(queue.router.assign("A"), was_shown=False)
    queue.let_pass(queue.router.assign("A"), was_shown=True)
    assert queue.router.assign("A") is None
    queue.answer(queue.router.assign("B"), 0.4)
    assert queue.settled == {"x": "everyone asked"}


def test_an_item_that_nobody_answers_is_never_settled_and_holds_up_no_other():
    queue = Queue(["A", "B", "C"], ["blank", "x", "y"], looks=1.5)
    for member in "ABCABCABC":
        if (look := queue.router.assign(member)) and look.item == "blank":
            queue.let_pass(look, was_shown=True)
        elif look:
            queue.answer(look, 0.3)
    assert sorted(queue.settled) == ["x", "y"]


def test_a_lower_effort_settles_what_no_longer_needs_to_wait():
    queue = Queue(TEAM, ["plain", "hard"], sure=0.99)
    for doubt in (0.05, 0.4):
        queue.answer(queue.router.assign("A"), doubt)
    assert not queue.settled
    queue.set_effort(sure=0.9)
    assert queue.settled == {"plain": "sure"}


def test_the_thirty_second_member_is_told_apart():
    queue = Queue([f"m{n}" for n in range(32)], ["x"], looks=3)
    queue.answer(queue.router.assign("m31"), 0.4)
    assert queue.router.assign("m31") is None and queue.router.assign("m30").item == "x"


def work(queue, members, rng, until=lambda: False):
    while not until() and (looks := list(filter(None, map(queue.router.assign, members)))):
        for look in looks:
            queue.answer(look, rng.uniform(0.02, 0.5))


def votes_on(queue, items):
    return np.mean([len(queue.ledger[str(item)].voters) for item in items])


def test_a_lone_analysts_backlog_gets_its_looks_under_a_new_effort(rng):
    queue = Queue(TEAM[:3], range(200), sure=0.99)
    work(queue, "A", rng)
    queue.set_effort(looks=3)
    work(queue, "ABC", rng)
    assert votes_on(queue, range(200)) == 3


def test_a_lower_effort_holds_from_then_on_and_a_higher_one_after_it_gives_another_pass(rng):
    queue = Queue(TEAM, range(1200), looks=4)
    work(queue, TEAM, rng, until=lambda: queue.ledger.budget.first_looks >= 600)
    begun, before = queue.ledger.budget.first_looks, queue.ledger.budget.later_looks
    queue.set_effort(looks=1.5)
    work(queue, TEAM, rng)
    later = queue.ledger.budget.later_looks
    assert 1 + (later - before) / (1200 - begun) == pytest.approx(1.5, abs=0.02)
    queue.set_effort(looks=2)
    work(queue, TEAM, rng)
    assert queue.ledger.budget.later_looks - later == pytest.approx((1200 - begun) / 2, abs=6)


@pytest.mark.parametrize("looks", [1, 1.5])
def test_an_image_that_one_cannot_judge_goes_to_another_at_no_cost(rng, looks):
    queue = Queue(TEAM, range(500), looks=looks)
    while assigned := list(filter(None, map(queue.router.assign, TEAM))):
        for look in assigned:
            is_first = not queue.ledger[look.item].shown_to
            queue.answer(look, rng.uniform(0, 0.5), abstains=is_first and int(look.item) % 7 == 0)
    assert queue.ledger.counts.searched == 500
    assert votes_on(queue, range(500)) == pytest.approx(looks, abs=0.01)


def test_the_queue_gives_up_on_the_second_abstention_and_says_why():
    queue = Queue(TEAM, ["cloud"], looks=1)
    queue.answer(queue.router.assign("A"), 0.5, abstains=True)
    assert not queue.settled
    queue.answer(queue.router.assign("B"), 0.5, abstains=True)
    assert queue.settled == {"cloud": "cannot judge"}
    assert (queue.ledger.counts.cannot_judge, queue.ledger.counts.searched) == (1, 0)


def test_a_classifiers_shares_move_the_budget_and_do_not_change_it(rng):
    leans = {str(item): rng.normal(0, 4) for item in range(600)}
    order = ClassifierOrder(
        probabilities={item: expit(lean) for item, lean in leans.items()},
        leans_of=lambda items: np.array([leans[item] for item in items]),
    )
    done = work_through(running_log_odds(rng, 600), TEAM, rng, looks=2, order=order)
    assert done.taken.mean() == pytest.approx(2, abs=0.02)
    is_doubtful = np.abs(list(leans.values())) < 2
    assert done.taken[is_doubtful].mean() > done.taken[~is_doubtful].mean() + 0.15


def test_an_item_that_is_sent_again_in_mid_look_does_not_return_to_that_member():
    queue = Queue(["A", "B", "C"], ["x"], looks=2)
    queue.answer(queue.router.assign("A"), 0.4)
    look = queue.router.assign("B")
    queue.answer(look, 0.4, meanwhile=events.SentAgain(("x",), "me"))
    assert queue.router.assign("B") is None and queue.router.assign("C")


def test_a_look_that_comes_back_after_its_run_changes_nothing():
    queue = Queue(["A"], ["x"], looks=1)
    late = queue.router.assign("A")
    queue.router.end_run()
    queue.router.release(late)
    assert queue.router.left == 1
