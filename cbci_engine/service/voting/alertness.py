"""Follows each member's alertness during triage, with the causal filter alone."""

import math
from collections.abc import Iterator

from cbci_engine import events
from cbci_engine.service.server import Server
from cbci_engine.service.voting.training import VotingModels
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.voting.member.alertness import State, follow, is_fading


class AlertnessMonitor:
    def __init__(self, session: Session, models: VotingModels, server: Server) -> None:
        self._session, self._models, self._server = session, models, server
        self._settings = session.profile.alertness
        self._states: dict[str, State] = {}
        self._fading: set[str] = set()

    def observe(self, record: TrialRecord) -> None:
        """Only a check item tells whether a member was right; a triaged item's truth is unused."""
        if record.is_later_look:
            return
        is_check = record.started.purpose == "check"
        for member, vote in record.votes.items():
            calibrated = self._models.models.get(member)
            if model := calibrated and calibrated.alertness:
                correct = float(vote.answer == record.started.truth) if is_check else math.nan
                log_rt = math.log(max(vote.rt_s, 0.01)) if vote.is_timed else math.nan
                measures = (log_rt, record.beta.get(member, math.nan))
                state = self._states[member] = follow(
                    model, self._states.get(member), correct, *measures
                )
                # Recovery must go half of the way back, so that nobody flickers on and off.
                fall = self._settings.fall / (2 if member in self._fading else 1)
                (self._fading.add if is_fading(model, state, fall) else self._fading.discard)(
                    member
                )
        if self._settings.bench:
            self._bench(self._server.seated() or list(record.votes))

    def alarms(self) -> Iterator[events.AlarmRaised]:
        for member in self._fading & set(self._session.state.team.names):
            benched = " Their votes weigh nothing meanwhile." * (
                member in self._session.state.team.benched
            )
            yield events.AlarmRaised(
                f"alertness/{member}", member, f"Seems to be fading. Offer a break.{benched}"
            )

    def _bench(self, present: list[str]) -> None:
        someone_is_left = any(member not in self._fading for member in present)
        for member in present:
            benched = someone_is_left and member in self._fading
            if benched != (member in self._session.state.team.benched):
                self._session.log(events.Benched(member, benched))
                self._models.regroup()
