"""The one way to open a saved session, for any analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cbci_engine import events
from cbci_engine.analysis.review.effort import queue_summary
from cbci_engine.analysis.review.trials import pair_summary, team_summary
from cbci_engine.errors import InputError
from cbci_engine.events import MAY_ERR_TOGETHER, Entry
from cbci_engine.profile import Member, Profile
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.session.folder import (
    LOG,
    PROFILE,
    damage_in,
    read_amendable_state,
    read_session_log,
    read_state,
)
from cbci_engine.storage.session.log import StoredEntries
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.state import SessionState
from cbci_engine.words import counted

UNLISTED = (
    "This session did not record what its folder held, so it cannot say what was not searched. "
    "`cbci status` counts that from the folder."
)


class ResultRecords(Sequence[TrialRecord]):
    """The trial behind each item's decision. A long session's are read from disk when wanted."""

    def __init__(self, state: SessionState) -> None:
        self._trials = state.trials
        self._items = state.results()

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self._trials.result_of(item) for item in self._items[place]]
        return self._trials.result_of(self._items[place])


@dataclass(frozen=True)
class SavedSession:
    """`profile` is the one in force at the end. `happenings` are the entries besides the trials."""

    folder: Path
    profile: Profile
    entries: Sequence[Entry]
    state: SessionState
    records: Sequence[TrialRecord]
    altered_line: int | None
    happenings: list[Entry] = field(default_factory=list)
    first_team: tuple[Member, ...] = ()

    @staticmethod
    def of(folder: Path, to_amend: bool = False) -> "SavedSession":
        """Whatever can be read. With `to_amend`, one that is in use or damaged is refused."""
        state, log = read_amendable_state(folder) if to_amend else read_state(folder)
        first = load_profile(folder / PROFILE)
        entries: Sequence[Entry]
        if log.first_altered_line:
            entries, wanted = read_session_log(folder).entries, set(state.happenings)
            happenings = [entry for entry in entries if entry.seq in wanted]
        else:
            entries = StoredEntries(folder / LOG, log.line_starts, len(log.line_starts) - 1)
            happenings = entries.at(state.happenings)
        return SavedSession(
            folder=folder,
            profile=state.settings.applied_to(first),
            entries=entries,
            state=state,
            records=ResultRecords(state),
            altered_line=log.first_altered_line,
            happenings=happenings,
            first_team=first.members,
        )

    @staticmethod
    def sound(folder: Path) -> "SavedSession":
        """Refuses a damaged log, as anything must that cannot show a warning beside its result."""
        saved = SavedSession.of(folder)
        if saved.altered_line:
            raise InputError(damage_in(folder, saved.altered_line))
        return saved

    @property
    def members(self) -> list[Member]:
        """Everyone who has been in the team, with their latest devices."""
        first = {member.name: member for member in self.first_team}
        return list((first | self.state.team.devices).values())

    def member_at(self, name: str, seq: int) -> Member:
        """With the devices that they had at that entry of the log."""
        teams = [self.first_team]
        for entry in self.happenings:
            if entry.seq <= seq and isinstance(entry.event, events.TeamChanged):
                teams.append(entry.event.members)
        return next(each for team in reversed(teams) for each in team if each.name == name)

    @property
    def coverage(self) -> str:
        """What was and was not searched."""
        ledger = self.state.ledger
        if ledger.is_listed:
            return ledger.counts.in_words()
        return UNLISTED if ledger and not self.profile.markers else ""

    @property
    def summary(self) -> list[str]:
        state = self.state
        if viewed := state.viewed:
            told = f"Clips viewed: {len(viewed)}. `cbci film analyse` reports on them."
            unviewed = state.ledger.counts.not_searched
            return [f"{told} Not viewed: {unviewed}." if unviewed else told]
        sentences = team_summary(self.records)
        if self.profile.is_queue and state.items:
            sentences.insert(1, queue_summary(state))
        decisions = (item.decision for item in state.ledger.records())
        if unchecked := sum(each.is_unchecked for each in decisions if each):
            learnt = state.models.learnt
            weighing = learnt.in_words if learnt else "Their votes weighed the same."
            sentences.append(
                f"For {counted(unchecked, 'item')} the voters were not calibrated. {weighing} "
                f"{MAY_ERR_TOGETHER}"
            )
        coverage = [self.coverage] if self.coverage else []
        return coverage + sentences + pair_summary(state)
