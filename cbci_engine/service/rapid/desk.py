"""The desk of a session in rapid presentation. Triage here is the vote on the ranking's top."""

from cbci_engine import events, messages
from cbci_engine.acquisition.rig import Rig
from cbci_engine.errors import InputError
from cbci_engine.events import RunKind
from cbci_engine.folders import operator_name
from cbci_engine.models.flashes import Flashes
from cbci_engine.service.background import Background
from cbci_engine.service.desk import Desk
from cbci_engine.service.due import Due
from cbci_engine.service.rapid.bursts import Bursts
from cbci_engine.service.rapid.conductor import BurstConductor
from cbci_engine.service.rapid.follower import BurstFollower
from cbci_engine.service.rapid.plans import CalibrationPlan, Plan, ScreeningPlan
from cbci_engine.service.rapid.viewers import Viewers
from cbci_engine.service.roster import Roster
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
        roster: Roster,
        shelf: Shelf,
    ) -> None:
        super().__init__(session, rig, switchboard, background, roster)
        self._viewers = Viewers(session, shelf, background)
        self._bursts = Bursts(session, rig, self._viewers, self.recorder)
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
        if not self._viewers.screeners.people:
            return "Nobody detects targets above chance yet. Run a calibration."
        is_done = self.items_left is not None and len(self._screening.looks) >= len(
            self.stock_of(kind).items
        )
        return "Every image is screened." if is_done and not self._screening.awaiting_look else ""

    def has_model(self, member: str) -> bool:
        return member in self._viewers.calibrated

    @property
    def training_progress(self) -> float | None:
        return self._viewers.progress

    @property
    def can_extend(self) -> bool:
        return any(self._bursts.calibration.values())

    @property
    def due(self) -> Due:
        return min(self._bursts.due, super().due)

    def tend_models(self) -> dict[str, str]:
        self._viewers.tend({name: rig.bad for name, rig in self._rig.members.items()})
        return super().tend_models() | self._viewers.trouble

    def obey(self, command: messages.Message) -> None:
        match command:
            case messages.StartScreening():
                self._start_screening(command.limit)
            case messages.ChooseTeam():
                if strangers := set(command.members) - set(self._profile.member_names):
                    raise InputError(f"{strangers.pop()} is not in this team.")
                self._session.log(events.TeamChosen(command.members, operator_name()))
                self._viewers.regroup()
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
        self._calibrate(0, blocks)

    def _calibrate(self, practice: int, bursts: int) -> None:
        profile, library = self._profile, self.library
        if profile.markers:
            self._follow("calibration", bursts * profile.calibration.block_trials)
        else:
            self._conduct(
                "calibration",
                CalibrationPlan(profile, practice, bursts, library.deck(), library.rng),
            )

    def _start_screening(self, limit: int | None) -> None:
        self._require_clear("screening")
        if self._profile.markers:
            self._follow("screening", limit or 0)
            return
        library, size = self.library, self._profile.rsvp.burst_images
        unseen = [
            i for i in self.stock_of("screening").items if i.name not in self._screening.looks
        ]
        plan = ScreeningPlan(unseen[:limit], size, self._screening, library.named, library.rng)
        self._conduct("screening", plan)

    def _conduct(self, kind: RunKind, plan: Plan) -> None:
        self._prepare_run()
        parts = (self._session, self._bursts, self._switchboard, self._background)
        self.run = BurstConductor(kind, plan, *parts)

    def _follow(self, kind: RunKind, total: int) -> None:
        assert self._profile.markers
        self._prepare_run()
        self.run = BurstFollower(kind, total, self._profile.markers, self._session, self._bursts)

    def _train(self) -> None:
        seen = self._bursts.calibration
        self._viewers.train({member: Flashes.of(own) for member, own in seen.items() if own})
