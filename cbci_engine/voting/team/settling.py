"""When the queue asks nobody else about an item, and when it takes one up again."""

import math
from collections.abc import Collection

from cbci_engine.events import SettlingReason
from cbci_engine.ledger.ledger import Ledger
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.profile import MOST_LOOKS, Decision

_ABSTENTIONS_TO_GIVE_UP = 2  # more than the votes; a cloud is a cloud for everyone


def reason_to_settle(
    item: ItemRecord, effort: Decision, team: Collection[str]
) -> SettlingReason | None:
    """Why the item needs no further look, whatever is left of the budget."""
    if not item.can_be_shown:
        return "file unusable"
    answers = len(item.voters) + len(item.abstained)
    if not answers:
        return None  # it is left for another run, even if everyone has let it pass
    if answers >= MOST_LOOKS or is_seen_by_all(item, team):
        return "everyone asked"
    if item.is_sent_again:
        return None
    if len(item.abstained) >= len(item.voters) + _ABSTENTIONS_TO_GIVE_UP:
        return "cannot judge"
    if effort.sure is not None and item.looks and doubt_of(item) <= 1 - effort.sure:
        return "sure"
    return None


def is_seen_by_all(item: ItemRecord, members: Collection[str]) -> bool:
    return all(member in item.shown_to for member in members)


def is_owed_a_look(item: ItemRecord) -> bool:
    """Whether its next look is free: it has no vote that counts, or the operator asked for it."""
    return item.is_sent_again or not item.looks


def doubt_of(item: ItemRecord) -> float:
    return item.decision.doubt if item.decision else 0.5


def items_to_reopen(ledger: Ledger, effort: Decision, team: Collection[str]) -> list[str]:
    """The settled items that would get another look, as after a rise in effort or a newcomer."""
    owed, doubtful, waiting = [], [], 0
    for item in ledger.records():
        is_begun = item.voters or item.abstained
        if not is_begun or item.verdict or reason_to_settle(item, effort, team):
            continue
        if item.is_open:
            waiting += 1
        elif is_owed_a_look(item):
            owed.append(item)
        else:
            doubtful.append(item)
    if effort.looks is not None:
        affordable = math.floor(ledger.budget.left(effort.looks) + 0.5) - waiting
        doubtful = sorted(doubtful, key=doubt_of, reverse=True)[: max(affordable, 0)]
    return [item.name for item in owed + doubtful]
