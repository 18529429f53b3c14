"""What a log amounts to, entry by entry. The engine, the console and the tables all read this."""

from collections import deque
from collections.abc import Iterable

import msgspec

from cbci_engine import events
from cbci_engine.events import Entry
from cbci_engine.ledger.ledger import Ledger, LedgerSnapshot
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.ledger.selection import Selection
from cbci_engine.ledger.status import is_due_for_second_look, needs_vote
from cbci_engine.profile import Decision, Profile
from cbci_engine.storage.session.calibration_state import CalibrationState
from cbci_engine.storage.session.model_state import ModelState
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.rsvp_state import RsvpState
from cbci_engine.storage.session.settings_state import SettingsState
from cbci_engine.storage.session.team_state import TeamState
from cbci_engine.storage.session.trial_state import TrialsSnapshot, TrialState
from cbci_engine.voting.member.level import WINDOW

# Nearly all of a log. They concern the trials and the ledger alone.
_BULK = (
    events.RoutineEvent
    | events.TrialStarted
    | events.BetaMeasured
    | events.ClassifierVoted
    | events.Settled
    | events.Reopened
    | events.ItemsFound
)


class StateSnapshot(msgspec.Struct):
    """What the bulk of a log amounts to. The rest of the state follows from its happenings."""

    happenings: list[int]
    ledger: LedgerSnapshot
    trials: TrialsSnapshot
    voted: list[str]
    second_looks: list[str]
    flashed: list[str]
    recent: dict[str, list[events.WeightedVote]]
    checks: dict[str, list[tuple[float, bool]]]
    newcomers: set[str]
    skipped: dict[str, str]
    last_old_trial: int


class SessionState:
    """Each subject has a part of its own. What is left here concerns the session as a whole."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.ledger = Ledger()
        self.trials = TrialState(self.ledger)
        self.team = TeamState()
        self.models = ModelState()
        self.settings = SettingsState()
        self.calibration = CalibrationState()
        self.screening = RsvpState(self.ledger)
        # The trial behind each item's latest vote, and of those the ones due for a second look.
        self.items = Selection(self.ledger, _is_voted, self.trials.result_of)
        self.second_looks = Selection(self.ledger, is_due_for_second_look, self.trials.result_of)

        self.format = events.SESSION_FORMAT  # of the latest opening, which sets the rules
        self.last_old_trial = 0  # that an earlier format logged
        self.seed = 0
        self.closed = False
        self.simulated = False
        self.run: events.RunKind | None = None
        self.alarms: dict[str, events.AlarmRaised] = {}
        self.folders: dict[events.RunKind, events.FolderRead] = {}
        self.skipped: dict[str, str] = {}  # what was announced as skipped, in any run, and why
        self.recordings: list[str] = []
        self.hashes: dict[str, str] = {}
        self.happenings: list[int] = []  # the numbers of the entries besides the bulk
        for entry in entries:
            self.apply(entry)

    @property
    def members(self) -> tuple[str, ...]:
        """Everyone who has been in the team."""
        return self.team.everyone

    @property
    def viewed(self) -> set[str]:
        """The clips of a film that were seen to their end."""
        return {item.name for item in self.ledger.records() if item.is_viewed}

    def apply(self, entry: Entry) -> None:
        event = entry.event
        if not isinstance(event, _BULK):
            self.happenings.append(entry.seq)
        if isinstance(event, events.TrialStarted):
            if self.format < events.SESSION_FORMAT:
                self.last_old_trial = event.trial
            self.trials.start(event, entry.utc)
            self.ledger.apply(event)
        elif isinstance(event, events.Settled):  # as common as the trials
            self.ledger.apply(event)
        elif trial := getattr(event, "trial", None):
            self._apply_to_trial(trial, entry)
        else:
            self.ledger.apply(event)
            self._apply_besides_items(entry)

    def snapshot(self) -> StateSnapshot:
        return StateSnapshot(
            happenings=self.happenings,
            ledger=self.ledger.snapshot(),
            trials=self.trials.snapshot(),
            voted=list(self.items),
            second_looks=list(self.second_looks),
            flashed=list(self.screening.looks),
            recent={member: list(votes) for member, votes in self.team.recent.items()},
            checks=self.team.checks,
            newcomers=self.team.newcomers,
            skipped=self.skipped,
            last_old_trial=self.last_old_trial,
        )

    @staticmethod
    def restored(snapshot: StateSnapshot, happenings: Iterable[Entry]) -> "SessionState":
        """Without the records of its trials' archive."""
        state = SessionState()
        for entry in happenings:
            state._apply_besides_items(entry)
        state.happenings = snapshot.happenings
        state.ledger.restore(snapshot.ledger)
        state.trials.restore(snapshot.trials)
        state.items.restore(snapshot.voted)
        state.second_looks.restore(snapshot.second_looks)
        state.screening.looks.restore(snapshot.flashed)
        state.team.recent = {name: deque(own, WINDOW) for name, own in snapshot.recent.items()}
        state.team.checks = snapshot.checks
        state.team.newcomers = snapshot.newcomers
        state.skipped = snapshot.skipped
        state.last_old_trial = snapshot.last_old_trial
        return state

    def showings(self, item: str) -> list[TrialRecord]:
        """Every trial of an item, the first first."""
        return [self.trials[trial] for trial in self.ledger[item].showings]

    def first_shown_utc(self, item: ItemRecord) -> str | None:
        """None if it has not been shown, or its folder has been moved since, with new times."""
        if self.settings.folder:
            return None
        if item.showings:
            return self.trials.as_logged(item.showings[0]).utc
        return self.screening.bursts[item.burst].utc if item.flash else None

    def results(self) -> list[ItemRecord]:
        """The items that have a decision: those voted on, and then the rest of a ranking."""
        ranked = (look.item for look in self.screening.ranking() if look.item not in self.items)
        return [self.ledger[name] for name in (*self.items, *ranked)]

    def decision(self, profile: Profile) -> Decision:
        """The profile's settings, with the stakes and the effort that an operator last set."""
        return self.settings.decision(profile)

    def is_done(self, item: str) -> bool:
        return item in self.ledger and not needs_vote(self.ledger[item])

    def _apply_to_trial(self, trial: int, entry: Entry) -> None:
        event = entry.event
        if (record := self.trials.apply(trial, event)) is None:
            return
        if isinstance(event, events.Decided):
            if event.final:
                self.team.apply_decision(record, event)
                self.ledger.apply_decision(record.started, event, record.abstained)
        elif isinstance(event, events.EvidenceGathered):
            self.calibration.apply(entry)
        elif not isinstance(event, (events.StimulusShown, events.VoteCast)):
            self.ledger.apply_in_trial(record.started, event)

    def _apply_besides_items(self, entry: Entry) -> None:
        self._apply_to_session(entry.event)
        self.calibration.apply(entry)
        self.screening.apply(entry.event, entry.utc)
        for part in (self.team, self.models, self.settings):
            part.apply(entry.event)

    def _apply_to_session(self, event: events.Event) -> None:
        match event:
            case events.SessionOpened():
                self.format = event.format
                self.seed = event.seed
                self.closed = False
                self.alarms.clear()
                self.folders.clear()
                self._end_run()
            case events.SessionClosed():
                self.closed = True
                self.hashes |= event.hashes
            case events.Erased():
                for name in event.removed:
                    self.hashes.pop(name, None)
                self.hashes |= event.hashes
            case events.MarkedSimulated():
                self.simulated = True
            case events.RecordingStarted():
                self.recordings.append(event.file)
            case events.AlarmRaised():
                self.alarms[event.key] = event
            case events.AlarmCleared():
                self.alarms.pop(event.key, None)
            case events.RunStarted():
                self.run = event.run
            case events.RunEnded():
                self._end_run()
            case events.ItemSkipped(is_empty=False):
                self.skipped[event.item] = event.reason
            case events.ItemsFound():
                for found in event.items:
                    self.skipped.pop(found.name, None)
            case events.FolderRead():
                self.folders[event.run] = event

    def _end_run(self) -> None:
        self.run = None
        self.trials.abandon_unfinished()


def _is_voted(item: ItemRecord) -> bool:
    return item.vote_trial is not None
