"""Bursts in flight: epochs are cut and read as they arrive, and judged when the last is in."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cbci_engine import events
from cbci_engine.arrays import Floats
from cbci_engine.protocol import messages
from cbci_engine.rsvp.flashes import Flash, labelled_flashes
from cbci_engine.rsvp.team import RsvpTeam
from cbci_engine.service.epoch_losses import EpochLosses, plain_fault
from cbci_engine.service.mode import AwaitedSamples, Context
from cbci_engine.service.rsvp.training import Detectors
from cbci_engine.signals.burst import BurstEpochs
from cbci_engine.signals.epochs import FLASH

WARNING_TOKEN = -1
_SIGNAL_PATIENCE_S = 1.5
_JUDGED_EPOCHS = 20
_READ_TOGETHER = 5  # a few epochs cost little more than one


@dataclass
class Viewing:
    readings: Floats
    signals: BurstEpochs = field(default_factory=BurstEpochs)
    late: list[int] = field(default_factory=list)
    stamp: str = ""
    read: int = 0


@dataclass
class OpenBurst:
    """Holds no truth: that stays in the log."""

    number: int
    items: tuple[str, ...]
    is_judged: bool
    rsvp_team: RsvpTeam
    expected: set[str]  # members whose stations are still flashing
    viewings: dict[str, Viewing]

    @property
    def awaited(self) -> AwaitedSamples:
        waiting = {m: v.signals for m, v in self.viewings.items() if v.signals.needed_t is not None}
        last_t = max((own.onsets_t[-1] for own in waiting.values()), default=math.inf)
        needs = tuple((member, "eeg", own.needed_t or 0.0) for member, own in waiting.items())
        return AwaitedSamples(FLASH.needed_t(last_t), needs)


class Bursts:
    def __init__(self, context: Context, detectors: Detectors) -> None:
        session, self._detectors = context.session, detectors
        self._session, self._rig, self._recorder = session, context.rig, context.recorder
        self._last_number = max(session.state.screening.bursts, default=0)
        self.open: dict[int, OpenBurst] = {}
        self.losses = EpochLosses("flashes", _JUDGED_EPOCHS)
        self.calibration: dict[str, list[Flash]] = {}

    def next_number(self) -> int:
        self._last_number += 1
        return self._last_number

    def start(self, started: events.BurstStarted, members: Sequence[str]) -> OpenBurst:
        self._session.log(started)
        viewings = {name: Viewing(np.full((len(started.items), 3), np.nan)) for name in members}
        is_judged, rsvp_team = started.purpose == "triage", self._detectors.team
        burst = OpenBurst(
            started.burst, started.items, is_judged, rsvp_team, set(members), viewings
        )
        self.open[burst.number] = burst
        return burst

    def flashed(
        self, number: int, member: str, stamped_t: Sequence[float], late: Sequence[bool], stamp: str
    ) -> None:
        if not ((burst := self.open.get(number)) and member in burst.expected):
            return
        viewing, latency_s = (
            burst.viewings[member],
            self._session.profile.task.display_latency_ms / 1000,
        )
        onsets_t, viewing.stamp = viewing.signals.onsets_t, stamp
        for time_t, is_late in list(zip(stamped_t, late, strict=False))[
            : len(burst.items) - len(onsets_t)
        ]:
            if is_late:
                viewing.late.append(len(onsets_t))
                viewing.signals.lost[len(onsets_t)] = "late frame"
            onsets_t.append(time_t + latency_s)
        if len(onsets_t) == len(burst.items):
            burst.expected.remove(member)

    def handle_report(self, member: str, report: messages.Message) -> None:
        screening = self._session.state.screening
        match report:
            case messages.Flashed():
                self.flashed(report.burst, member, report.onsets_t, report.late, report.stamp)
            case messages.Counted() if report.burst in screening.bursts:
                self._session.log(events.TargetsCounted(report.burst, member, report.count))
            case messages.Seated() if report.ready_token == WARNING_TOKEN:
                if member not in screening.acknowledged:
                    self._session.log(events.WarningAcknowledged(member))

    def alarms(self) -> Iterator[events.AlarmRaised]:
        yield from self.losses.alarms()
        closed = self._session.state.screening.closed
        if closed and closed[-1].looks and not any(look.scores for look in closed[-1].looks):
            reasons = Counter(why for own in closed[-1].lost.values() for why in own.values())
            why = reasons.most_common(1)[0][0] if reasons else "artefacts or lost electrodes"
            text = f"Nobody's EEG could be read in the last burst ({why}), so it screened nothing."
            yield events.AlarmRaised("screening", "", text)

    def invalidate(self, member: str, signal: str, reason: str) -> None:
        for burst in self.open.values() if signal == "eeg" else ():
            if viewing := burst.viewings.get(member):
                viewing.signals.give_up(reason)

    def abandon_unanswered(self) -> None:
        self.open = {number: burst for number, burst in self.open.items() if not burst.expected}

    @property
    def awaited(self) -> AwaitedSamples:
        closed = [burst for burst in self.open.values() if burst.is_judged and not burst.expected]
        return min((burst.awaited for burst in closed), default=AwaitedSamples())

    def tick(self, now: float) -> None:
        for burst in list(self.open.values()):
            for member, viewing in burst.viewings.items():
                self._gather(member, viewing, burst, now)
            if not burst.expected and all(
                v.signals.needed_t is None for v in burst.viewings.values()
            ):
                del self.open[burst.number]
                self._close(burst)

    def _gather(self, member: str, viewing: Viewing, burst: OpenBurst, now: float) -> None:
        signals = viewing.signals
        if (needed_t := signals.needed_t) is not None:
            since_t = needed_t - FLASH.stop_s + FLASH.start_s - 0.1
            has_eeg = "eeg" in self._rig.signals_of(member)
            if reason := self._rig.unusable(member, "eeg", since_t) if has_eeg else "no EEG":
                signals.give_up(reason)
            elif burst.is_judged and self._detectors.cap_misfit(member):
                signals.give_up("the detector is for another cap")
            signals.poll(self._rig.members[member].signals.flashes)
            signals.give_up("signal came too late", now - FLASH.stop_s - _SIGNAL_PATIENCE_S)
            signals.poll(None)
        unread = signals.epochs[viewing.read :]
        is_complete = member not in burst.expected and signals.needed_t is None
        if burst.is_judged and unread and (is_complete or len(unread) >= _READ_TOGETHER):
            viewing.readings[viewing.read : len(signals.epochs)] = burst.rsvp_team.read(
                member, unread
            )
            viewing.read = len(signals.epochs)

    def _close(self, burst: OpenBurst) -> None:
        screening, count = self._session.state.screening, len(burst.items)
        started = screening.bursts[burst.number].started
        for member, own in burst.viewings.items():
            onsets_t = tuple(own.signals.onsets_t)
            self._session.log(
                events.BurstShown(burst.number, member, onsets_t, tuple(own.late), own.stamp)
            )
            if started.purpose == "calibration":
                flashes = labelled_flashes(started, own.signals.epochs)
                self.calibration.setdefault(member, []).extend(flashes)
        looks: tuple[events.Look, ...] = ()
        if burst.is_judged:
            epochs = {name: own.signals.padded(count) for name, own in burst.viewings.items()}
            readings = {name: own.readings for name, own in burst.viewings.items()}
            if burst.rsvp_team is not self._detectors.team:  # the models changed in mid-burst
                readings = {name: self._detectors.team.read(name, epochs[name]) for name in epochs}
            looks = self._detectors.team.judge(burst.items, epochs, readings, screening.looks)
        self._recorder.flush()
        lost = {name: own.signals.lost for name, own in burst.viewings.items()}
        self._session.log(events.BurstClosed(burst.number, lost, looks))
        for member, own in burst.viewings.items():
            if "eeg" in self._rig.signals_of(member) and not self._detectors.cap_misfit(member):
                self.losses.add(member, self._causes_of_loss(member, own, burst.is_judged))

    def _causes_of_loss(self, member: str, viewing: Viewing, is_judged: bool) -> list[str]:
        """For epochs spread over the whole burst."""
        epochs, reject_uv = viewing.signals.epochs, self._session.profile.signals.reject_uv
        model, causes = self._detectors.models.get(member) if is_judged else None, []
        for at in np.linspace(0, len(epochs) - 1, min(len(epochs), _JUDGED_EPOCHS)).astype(int):
            if (each := epochs[at]) is None:
                causes.append(viewing.signals.lost.get(at, ""))
            elif model and np.isnan(viewing.readings[at, 0]):
                causes += model.viewer.read([each]).problems
            else:
                causes.append(plain_fault(each, reject_uv))
        return causes
