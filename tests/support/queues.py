"""A queue worked through with no clock, as the engine would: each member holds their next item."""

import heapq
from collections import deque
from types import SimpleNamespace

import numpy as np
from scipy.special import expit

from cbci_engine.voting.team.router import Router


def work_through(log_odds, members, rng, looks=None, sure=None, paces=1, shares=None):
    """`log_odds` is (items, looks): the team's, after each vote."""
    router = Router(members, map(str, range(len(log_odds))), looks, sure, shares=shares)
    done = SimpleNamespace(
        taken=np.zeros(len(log_odds), int), looks=[], settled=[], settled_after=[]
    )
    pace = dict(zip(members, np.broadcast_to(paces, len(members)), strict=True))
    held, due, now = {member: deque() for member in members}, [], 0.0
    while True:
        for member, own in held.items():
            while len(own) < 2 and (look := router.assign(member)):
                own.append(look)
            if own and all(member != busy for _, busy in due):
                heapq.heappush(due, (now + pace[member] * rng.lognormal(0, 0.4), member))
        if not due:
            return done
        now, member = heapq.heappop(due)
        item = int((look := held[member].popleft()).item)
        done.taken[item] += 1
        done.looks.append((member, item))
        settled = router.complete(look, float(expit(-abs(log_odds[item, done.taken[item] - 1]))))
        done.settled += map(int, settled)
        done.settled_after += [len(done.looks)] * len(settled)
