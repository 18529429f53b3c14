"""One trial: who was shown what, and what came of it."""

import math
from dataclasses import dataclass, field

from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.ledger.records import ItemRecord, OperatorVerdict
from cbci_engine.ledger.status import Status, status_of


@dataclass
class TrialRecord:
    """`flagged`, `override`, `is_settled` and `status` are copied from its item's record."""

    started: events.TrialStarted
    utc: str
    shown: dict[str, events.StimulusShown] = field(default_factory=dict)
    votes: dict[str, events.VoteCast] = field(default_factory=dict)
    decided: events.Decided | None = None
    classifier: float | None = None
    cuts_seen: list[events.CutSeen] = field(default_factory=list)
    beta: dict[str, float] = field(default_factory=dict)
    flagged: bool = False
    override: OperatorVerdict | None = None
    abandoned: bool = False  # it ended with no final decision
    earlier: tuple[events.WeightedVote, ...] = ()  # in a queue, the votes of the looks before
    abstained: tuple[str, ...] = ()  # in a queue, at those looks too
    is_settled: bool = True  # or else the queue may still ask someone about its item
    status: Status | None = None

    def describe_item(self, item: ItemRecord) -> None:
        self.flagged = item.is_flagged
        self.override = item.verdict
        self.is_settled = not item.is_waiting
        self.status = status_of(item)
        if item.truth != self.started.truth:  # it was imported later
            self.started = replace(self.started, truth=item.truth)

    @property
    def final(self) -> events.Decided | None:
        return self.decided if self.decided and self.decided.final else None

    @property
    def final_answer(self) -> events.Verdict | None:
        """The team's decision, or the override or the review that stands in its place."""
        last = self.override or self.final
        return last.decision if last else None

    @property
    def is_judged(self) -> bool:
        """Whether the team decides this trial, as it does in triage and not in calibration."""
        return self.started.purpose in events.JUDGED

    @property
    def is_triaged(self) -> bool:
        """Whether its item is part of the work, as a check item is not."""
        return self.started.purpose in ("triage", "second look")

    @property
    def is_later_look(self) -> bool:
        """Such an item was chosen for being hard, so it is no fair measure of a member."""
        return bool(self.earlier)

    @property
    def new_votes(self) -> tuple[events.WeightedVote, ...]:
        """Those of the final decision that this trial added."""
        return self.final.votes[len(self.earlier) :] if self.final else ()


def flash_as_trial(item: ItemRecord) -> TrialRecord:
    """A screened image in a vote's terms: each member's share of the evidence is their vote."""
    look, decision = item.flash, item.decision
    assert look and decision
    votes = tuple(
        events.WeightedVote(
            member=member,
            answer=events.answer_of(share),
            rt_s=None,
            confidence=1 / (1 + math.exp(-abs(share))),
            weight=abs(share),
            used=("eeg",),
        )
        for member, share in look.evidence.items()
    )
    decided = events.Decided(
        trial=item.burst,
        final=True,
        decision=look.decision,
        probability=look.probability,
        prior_log_odds=look.prior_log_odds,
        majority=decision.majority,
        votes=votes,
        threshold=look.threshold,
    )
    started = events.TrialStarted(item.burst, item.name, "triage", item.truth, place=item.place)
    return TrialRecord(started, utc="", decided=decided)
