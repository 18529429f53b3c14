"""What is known of one item."""

from typing import Self

import msgspec

from cbci_engine import events
from cbci_engine.events import Answer, Place, Verdict, answer_of, sign


class OperatorVerdict(msgspec.Struct, frozen=True):
    """An operator's answer, which stands in place of the team's whether or not it agrees."""

    decision: Answer
    reason: str
    by: str
    trial: int = 0  # that it was given on, if any


class TeamDecision(msgspec.Struct, frozen=True, gc=False):
    """The team's latest decision on an item, without the votes behind it."""

    decision: Verdict
    probability: float
    majority: Verdict
    doubt: float  # the chance that it is wrong
    is_uncertain: bool
    trial: int | None = None  # None where it comes from rapid presentation
    is_second_look: bool = False
    is_unchecked: bool = False

    @classmethod
    def of_vote(cls, decided: events.Decided, is_second_look: bool) -> Self:
        return cls(
            decision=decided.decision,
            probability=decided.probability,
            majority=decided.majority,
            doubt=decided.doubt,
            is_uncertain=decided.uncertain,
            trial=decided.trial,
            is_second_look=is_second_look,
            is_unchecked=decided.unchecked,
        )

    @classmethod
    def of_flash(cls, look: events.Look) -> Self:
        lead = sum(sign(answer_of(share)) for share in look.evidence.values())
        return cls(
            decision=look.decision,
            probability=look.probability,
            majority=answer_of(lead) if lead else "undecided",
            doubt=min(look.probability, 1 - look.probability),
            is_uncertain=look.again,
        )


class ItemRecord(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """One item: a name and its content. A change makes a new record, so any thread may hold one."""

    name: str
    fingerprint: str | None = None  # None until a listing of the work has named it
    stamp: int = 0
    place: Place | None = None
    truth: Answer | None = None

    # What the team did
    showings: tuple[int, ...] = ()  # its trials, the first first
    shown_to: tuple[str, ...] = ()  # in a queue, whether or not they answered
    voters: tuple[str, ...] = ()
    abstained: tuple[str, ...] = ()
    decision: TeamDecision | None = None
    flash: events.Look | None = None  # its latest, in rapid presentation
    burst: int = 0  # of that flash
    is_screened: bool = False  # a flash of it gave some EEG
    is_viewed: bool = False  # a clip, which takes no answer

    # What the queue did
    is_open: bool = False  # handed out, and not settled
    looks: int = 0  # the votes that count against the effort
    effort_period: int = 0  # how often the effort had been set before its first look

    # What the operator did
    verdict: OperatorVerdict | None = None
    is_flagged: bool = False
    is_sent_again: bool = False

    # What became of its file
    skipped: str = ""  # why it could not be shown
    is_empty: bool = False
    is_gone: bool = False
    is_replaced: bool = False

    def is_same_picture(self, earlier: "ItemRecord") -> bool:
        return self.fingerprint == earlier.fingerprint and not self.is_gone

    @property
    def is_judged(self) -> bool:
        """Whether a person has voted on it, or watched it with their EEG recorded."""
        return bool(self.voters) or self.is_screened or self.is_viewed

    @property
    def can_be_shown(self) -> bool:
        return not (self.skipped or self.is_gone or self.is_replaced)

    @property
    def is_waiting(self) -> bool:
        """Whether the queue may still ask someone. A verdict suspends that until it is undone."""
        return self.is_open and self.verdict is None

    @property
    def vote_trial(self) -> int | None:
        """The trial of its latest final vote."""
        return self.decision.trial if self.decision else None

    @property
    def final(self) -> Verdict | None:
        """The operator's verdict, or else the team's decision."""
        standing = self.verdict or self.decision
        return standing.decision if standing else None
