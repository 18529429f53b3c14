"""The desk of a session in rapid presentation. Triage here is the vote on the ranking's top."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from cbci_engine import events, messages
from cbci_engine.acquisition.rig import Rig
from cbci_engine.analysis.playback import listed_flashes
from cbci_engine.errors import InputError
from cbci_engine.events import RunKind
from cbci_engine.folders import operator_name
from cbci_engine.imagery.picture import EmptyTile
from cbci_engine.models.flashes import Flashes
from cbci_engine.service.background import Background
from cbci_engine.service.desk import Desk
from cbci_engine.service.due import Due
from cbci_engine.service.model_store import ModelStore
from cbci_engine.service.rapid.bursts import Bursts
from cbci_engine.service.rapid.conductor import BurstConductor
from cbci_engine.service.rapid.follower import BurstFollower
from cbci_engine.service.rapid.mode import Detectors, RsvpMode
from cbci_engine.service.rapid.plans import CalibrationPlan, Plan, ScreeningPlan
from cbci_engine.service.switchboard import Switchboard
from cbci_engine.storage.models import Shelf
from cbci_engine.storage.session import Session
from cbci_engine.tasks.bursts import rate_problem


class FlashDesk(Desk):
    kinds = ("calibration", "screening", "triage")
    _nothing_left = "No ranked image is waiting for a vote."

    def __init__(
        self,
        session: Session,
        rig: Rig,
        switchboard: Switchboard,
        background: Background,
        shelf: Shelf,
    ) -> None:
        super().__init__(session, rig, switchboard, background, shelf)
        self._detectors: Detectors = ModelStore(
            session, shelf, background, RsvpMode(session, shelf)
        )
        self.models = self._detectors
        self._bursts = Bursts(session, rig, self._detectors, self.recorder)
        self._screening = session.ledger.screening

    def blocker(self, kind: RunKind, second_look: bool = False) -> str:
        if kind == "triage" and self._profile.markers:
            return "The vote needs cbci's own stations."
        if (reason := super().blocker(kind, second_look)) or kind == "triage":
            return reason
        for member in self._switchboard.seated():
            refresh_hz = self._switchboard.seats[member].refresh_hz
            if problem := rate_problem(self._profile.rsvp.pace[0], refresh_hz):
                return f"{member}'s {problem}"
        if kind == "calibration":
            return ""
        people = self._detectors.team.people
        if all(map(self._detectors.cap_misfit, people)):
            why = self._detectors.why_none() or "Run a calibration."
            return f"Nobody detects targets above chance with this cap yet. {why}"
        empty = sum(why == EmptyTile.REASON for why in self._session.ledger.skipped.values())
        wanted = len(self.stock_of(kind).items) - empty
        is_done = self.items_left is not None and len(self._screening.screened) >= wanted
        return "Every image is screened." if is_done and not self._screening.awaiting_look else ""

    @property
    def due(self) -> Due:
        return min(self._bursts.due, super().due)

    def refresh_models(self) -> None:
        self._detectors.refresh(self._rig.members)
        super().refresh_models()

    def alarms(self) -> Iterator[events.AlarmRaised]:
        yield from super().alarms()
        yield from self._bursts.losses.alarms()
        last = self._screening.closed[-1] if self._screening.closed else None
        if last and last.looks and not any(look.scores for look in last.looks):
            reasons = Counter(why for own in last.lost.values() for why in own.values())
            why = reasons.most_common(1)[0][0] if reasons else "artefacts or lost electrodes"
            text = f"Nobody's EEG could be read in the last burst ({why}), so it screened nothing."
            yield events.AlarmRaised("screening", "", text)

    def obey(self, command: messages.Message) -> None:
        match command:
            case messages.StartScreening():
                self._start_screening(command.limit)
            case messages.ChooseTeam():
                if strangers := set(command.members) - set(self._profile.member_names):
                    raise InputError(f"{strangers.pop()} is not in this team.")
                self._session.log(events.TeamChosen(command.members, operator_name()))
                self._detectors.regroup()
            case messages.Review():
                if command.item not in self._screening.looks:
                    raise InputError(f"{command.item} has not been screened.")
                self._session.log(events.Reviewed(command.item, command.verdict, operator_name()))
                self.items_left = None
            case _:
                super().obey(command)

    def hear(self, member: str, report: messages.Message) -> None:
        match report:
            case messages.Flashed():
                self._bursts.flashed(
                    report.burst, member, report.onsets_t, report.late, report.stamp
                )
            case messages.Counted() if report.burst in self._screening.bursts:
                self._session.log(events.TargetsCounted(report.burst, member, report.count))
            case _:
                super().hear(member, report)

    def spoil(self, member: str, signal: str, reason: str) -> None:
        super().spoil(member, signal, reason)
        if signal == "eeg":
            self._bursts.spoil(member, reason)

    def tick(self, now: float) -> None:
        self._bursts.tick(now)
        super().tick(now)

    def start_calibration(self) -> None:
        self._require_clear("calibration")
        self._bursts.calibration.clear()
        self._calibrate(self._profile.calibration.practice_trials, self._profile.calibration.blocks)

    def extend_calibration(self, blocks: int) -> None:
        self._require_clear("calibration")
        self._calibrate(0, blocks, extends=True)

    def _calibrate(self, practice: int, bursts: int, extends: bool = False) -> None:
        profile, library = self._profile, self.library
        if profile.markers:
            self._follow("calibration", bursts * profile.calibration.block_trials, extends)
        else:
            plan = CalibrationPlan(profile, practice, bursts, library.deck(), library.rng)
            self._conduct("calibration", plan, extends)

    def _start_screening(self, limit: int | None) -> None:
        self._require_clear("screening")
        if self._profile.markers:
            self._follow("screening", limit or 0)
            return
        library, size = self.library, self._profile.rsvp.burst_images
        items, screened = library.to_show(), self._screening.screened
        unseen = [item for item in items if item.name not in screened]
        plan = ScreeningPlan(unseen[:limit], size, self._screening, library.named, library.rng)
        self._conduct("screening", plan)

    def _conduct(self, kind: RunKind, plan: Plan, extends: bool = False) -> None:
        self._prepare_run()
        parts = (self._session, self._bursts, self._switchboard, self._background)
        self._begin(BurstConductor(kind, plan, *parts), extends)

    def _follow(self, kind: RunKind, total: int, extends: bool = False) -> None:
        markers = self._profile.markers
        assert markers
        self._prepare_run()
        self._begin(BurstFollower(kind, total, markers, self._session, self._bursts), extends)

    def _read_calibration(self, entries: list[events.Entry], from_seq: int) -> Any:
        return listed_flashes(self._session.folder, entries, ["calibration"], from_seq)

    def _take_restored(self, trials: Any) -> None:
        self._bursts.calibration = trials

    def _has_trials(self) -> bool:
        return any(self._bursts.calibration.values())

    def _trials_to_train_on(self) -> dict[str, Any]:
        counts = self._session.ledger.calibration.counts
        kept = {
            member: [flash for flash in own if counts(member, flash.burst)]
            for member, own in self._bursts.calibration.items()
        }
        return {member: Flashes.of(own) for member, own in kept.items() if own}
