"""A queue worked through with no clock, as the engine would: each member holds their next item."""

import heapq
from collections import deque
from types import SimpleNamespace

import numpy as np
from scipy.special import expit

from cbci_engine import events
from cbci_engine.ledger.ledger import Ledger
from cbci_engine.profile import Decision
from cbci_engine.voting.team.order import FolderOrder
from cbci_engine.voting.team.router import Router


class Queue:
    """A router and its ledger, with no session."""

    def __init__(self, members, items, looks=None, sure=None, order=None):
        self.ledger, self.settled, self.members = Ledger(), {}, members
        self._trial = 0
        self.log(events.ItemsFound(tuple(events.FoundItem(str(item)) for item in items)))
        self.router = Router(self.ledger, self.log, Decision(looks=looks, sure=sure), members)
        self.router.start_run(order or FolderOrder(), limit=None, seated=members)

    def log(self, event):
        if isinstance(event, events.Settled):
            self.settled |= dict.fromkeys(event.items, event.reason)
        elif isinstance(event, events.Reopened):
            for item in event.items:
                self.settled.pop(item, None)
        self.ledger.apply(event)

    def set_effort(self, looks=None, sure=None):
        self.log(events.EffortSet(looks, sure, "me"))
        self.router.review(Decision(looks=looks, sure=sure), self.members)

    def show(self, look):
        self._trial += 1
        started = events.TrialStarted(
            self._trial, look.item, "triage", None, analyst=look.member, share=look.share
        )
        self.log(started)
        return started

    def answer(self, look, doubt, abstains=False, meanwhile=None):
        item, started = self.ledger[look.item], self.show(look)
        if meanwhile:
            self.log(meanwhile)
        voters = item.voters if abstains else (*item.voters, look.member)
        abstained = (*item.abstained, look.member) if abstains else item.abstained
        votes = tuple(events.WeightedVote(name, "no", 1.0, 0.8, 1.0) for name in voters)
        decided = events.Decided(started.trial, True, "no", doubt, 0.0, "no", votes)
        self.ledger.apply_decision(started, decided, abstained)
        self.router.release(look)

    def let_pass(self, look, was_shown):
        started = self.show(look)
        self.ledger.apply_in_trial(started, events.LookReturned(started.trial, was_shown))
        self.router.release(look)


def work_through(log_odds, members, rng, looks=None, sure=None, paces=1, order=None):
    """`log_odds` is (items, looks): the team's, after each vote."""
    queue = Queue(members, range(len(log_odds)), looks, sure, order)
    done = SimpleNamespace(taken=np.zeros(len(log_odds), int), looks=[], settled_after=[])
    pace = dict(zip(members, np.broadcast_to(paces, len(members)), strict=True))
    held, due, now = {member: deque() for member in members}, [], 0.0
    while True:
        for member, own in held.items():
            while len(own) < 2 and (look := queue.router.assign(member)):
                own.append(look)
            if own and all(member != busy for _, busy in due):
                heapq.heappush(due, (now + pace[member] * rng.lognormal(0, 0.4), member))
        if not due:
            done.settled = list(map(int, queue.settled))
            return done
        now, member = heapq.heappop(due)
        item = int((look := held[member].popleft()).item)
        done.taken[item] += 1
        done.looks.append((member, item))
        queue.answer(look, float(expit(-abs(log_odds[item, done.taken[item] - 1]))))
        done.settled_after += [len(done.looks)] * (len(queue.settled) - len(done.settled_after))
