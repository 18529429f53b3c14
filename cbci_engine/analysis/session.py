"""The one way to open a saved session, for any analysis."""

from dataclasses import dataclass
from pathlib import Path

from cbci_engine.analysis.review.effort import queue_summary
from cbci_engine.analysis.review.trials import pair_summary, team_summary
from cbci_engine.events import MAY_ERR_TOGETHER, Entry
from cbci_engine.profile import Profile
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.session.folder import PROFILE, read_session_log, require_amendable
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.results import result_records
from cbci_engine.storage.session.state import SessionState
from cbci_engine.words import counted


@dataclass(frozen=True)
class SavedSession:
    folder: Path
    profile: Profile
    entries: list[Entry]
    state: SessionState
    records: list[TrialRecord]
    altered_line: int | None

    @property
    def summary(self) -> list[str]:
        if self.state.viewed:
            return [f"Clips viewed: {len(self.state.viewed)}. `cbci film analyse` reports on them."]
        state, sentences = self.state, team_summary(self.records)
        sentences[1:1] = [queue_summary(state)] if state.queue.items else []
        if unchecked := sum(record.final.unchecked for record in self.records if record.final):
            learnt = state.learnt.in_words if state.learnt else "Their votes weighed the same."
            sentences.append(
                f"For {counted(unchecked, 'item')} the voters were not calibrated. {learnt} "
                f"{MAY_ERR_TOGETHER}"
            )
        return sentences + pair_summary(state)

    @staticmethod
    def of(folder: Path, to_amend: bool = False) -> "SavedSession":
        """With `to_amend`, one that is being written or whose log was changed is refused."""
        log = require_amendable(folder) if to_amend else read_session_log(folder)
        state, profile = SessionState(log.entries), load_profile(folder / PROFILE)
        return SavedSession(
            folder, profile, log.entries, state, result_records(state), log.first_altered_line
        )
