"""An item's status, and what follows from it."""

from enum import StrEnum

from cbci_engine.ledger.records import ItemRecord


class Status(StrEnum):
    # Not searched
    UNSEEN = "unseen"
    SKIPPED = "skipped"
    CANNOT_JUDGE = "cannot judge"
    # Searched
    IN_DOUBT = "in doubt"
    OPEN = "open"
    SETTLED = "settled"
    CHECKED = "checked"
    # No part of the work
    EMPTY = "empty"
    REPLACED = "replaced"


NOT_SEARCHED = (Status.UNSEEN, Status.CANNOT_JUDGE, Status.SKIPPED)
SEARCHED = (Status.IN_DOUBT, Status.OPEN, Status.SETTLED, Status.CHECKED)


def status_of(item: ItemRecord) -> Status:
    if item.is_replaced:
        return Status.REPLACED
    if item.is_empty:
        return Status.EMPTY
    if item.verdict and item.decision:
        return Status.CHECKED
    if not item.is_judged:
        if not item.can_be_shown:
            return Status.SKIPPED
        return Status.CANNOT_JUDGE if item.abstained else Status.UNSEEN
    if item.decision and (item.decision.is_uncertain or item.decision.decision == "undecided"):
        return Status.IN_DOUBT
    return Status.OPEN if item.is_open else Status.SETTLED


def needs_vote(item: ItemRecord) -> bool:
    """Whether a run of triage would show it."""
    if item.verdict or not item.can_be_shown:
        return False
    was_answered = bool(item.voters or item.abstained or item.is_viewed)
    return item.is_open or item.is_sent_again or not was_answered


def is_due_for_second_look(item: ItemRecord) -> bool:
    """Whether its first vote left it in doubt."""
    if item.decision is None or item.vote_trial is None or item.decision.is_second_look:
        return False
    return status_of(item) is Status.IN_DOUBT


def why_not_searched(item: ItemRecord) -> str:
    match status_of(item):
        case Status.SKIPPED:
            return "it is no longer in the folder" if item.is_gone else item.skipped
        case Status.CANNOT_JUDGE:
            return f"{len(item.abstained)} could not judge it"
    return "nobody answered" if item.showings or item.flash else "it has not been shown"
