"""What a log says about the people."""

from collections import deque

from cbci_engine import events
from cbci_engine.profile import Member
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.voting.member.level import WINDOW


class TeamState:
    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()  # the team as it is now
        self.everyone: tuple[str, ...] = ()  # who has ever been in it, in order of joining
        self.devices: dict[str, Member] = {}  # each one's latest, where a change gave them
        self.newcomers: set[str] = set()  # who joined later, and have yet to vote
        self.on_break: set[str] = set()
        self.benched: set[str] = set()
        self.erased: set[str] = set()
        self.bad_electrodes: dict[str, tuple[str, ...]] = {}
        self.checks: dict[str, list[tuple[float, bool]]] = {}  # confidence, and whether right
        # Each member's latest votes, oldest first, against which their next one is measured.
        self.recent: dict[str, deque[events.WeightedVote]] = {}

    @property
    def former(self) -> list[str]:
        return [member for member in self.everyone if member not in self.names]

    def apply(self, event: events.Event) -> None:
        match event:
            case events.SessionOpened():
                self._set_names(event.members)
                self.benched = set()
                self.on_break.clear()
            case events.TeamChanged():
                self._change(event)
            case events.RunEnded():
                self.on_break.clear()
            case events.BreakStarted():
                self.on_break.add(event.member)
            case events.BreakEnded():
                self.on_break.discard(event.member)
            case events.Benched(benched=True):
                self.benched = self.benched | {event.member}
            case events.Benched():
                self.benched = self.benched - {event.member}
            case events.ElectrodesMarked():
                self.bad_electrodes[event.member] = event.bad
            case events.ModelAdopted() | events.CalibrationDiscarded():
                self.recent.pop(event.member, None)
            case events.Erased():
                self.erased.add(event.member)

    def apply_decision(self, record: TrialRecord, decided: events.Decided) -> None:
        purpose = record.started.purpose
        if self.newcomers:
            self.newcomers -= record.votes.keys()
        # A further look is at a hard image, and says little about a member's pace.
        if purpose != "second look" and not record.is_later_look:
            for vote in decided.votes:
                if vote.member not in self.recent:
                    self.recent[vote.member] = deque(maxlen=WINDOW)
                self.recent[vote.member].append(vote)
        if purpose == "check":
            for vote in decided.votes:
                outcome = (vote.confidence, vote.answer == record.started.truth)
                self.checks.setdefault(vote.member, []).append(outcome)

    def _change(self, change: events.TeamChanged) -> None:
        names = tuple(member.name for member in change.members)
        self.devices |= {member.name: member for member in change.members}
        self.newcomers |= set(names) - set(self.everyone)
        self.on_break &= set(names)
        self._set_names(names)

    def _set_names(self, names: tuple[str, ...]) -> None:
        self.names = names
        self.everyone = tuple(dict.fromkeys([*self.everyone, *names]))
