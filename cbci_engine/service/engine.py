"""The engine's loop: one thread that acquires, records, decides and answers."""

import gc
import sys
from collections.abc import Callable, Iterator
from functools import partial

import msgspec

from cbci_engine import events, messages
from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.rig import Intake, Rig
from cbci_engine.acquisition.station_markers import station_source
from cbci_engine.errors import InputError, explain
from cbci_engine.events import AlarmRaised
from cbci_engine.folders import operator_name
from cbci_engine.service import alarms
from cbci_engine.service.background import Background
from cbci_engine.service.desk import Desk
from cbci_engine.service.due import Due
from cbci_engine.service.rapid.desk import FlashDesk
from cbci_engine.service.switchboard import Console, Switchboard
from cbci_engine.signals.advice import to_fix
from cbci_engine.signals.marker_tally import MarkerTally
from cbci_engine.storage.models import Shelf
from cbci_engine.storage.session import Session
from cbci_engine.system import staying_awake

_PULL_EVERY_S = 1 / 30
_HURRIED_PULL_S = 0.002  # while a decision waits for its last samples
_HURRY_S = 0.09  # on either side of the moment when they are taken
_TURN_S = 0.001  # how long a background job may keep the loop waiting
_STATUS_EVERY_S = 0.2
_DROPS_ALARM_S = 10.0
_WIND_DOWN_S = 2.0
_TABLES_RETRY_S = 2.0


class Engine:
    """`linger_s` is how long it stays once it has neither an operator nor a trial to run."""

    def __init__(self, session: Session, shelf: Shelf, linger_s: float | None) -> None:
        self._session, self._linger_s = session, linger_s
        self._background = Background()
        self.rig = Rig(session.profile, keeps_traces=True)
        self._switchboard = Switchboard(session.folder, session.profile.member_names)
        desk = FlashDesk if session.profile.is_rsvp else Desk
        self.desk = desk(session, self.rig, self._switchboard, self._background, shelf)
        self.desk.restore_calibration()
        profile = session.profile
        self._tallies = {
            m: MarkerTally(profile.markers, not profile.is_rsvp) for m in self.rig.members
        }
        self._stopping = False
        self._pull_t = self._chores_t = self._status_t = self._tables_t = 0.0
        self._busy_t = clock()
        for member, bad in session.ledger.bad_electrodes.items():
            self.rig.members[member].mark_bad(bad)

    def serve(self, until: Callable[[], bool] = lambda: False) -> None:
        self._switchboard.open(messages.Welcome(self._session.profile, str(self._session.folder)))
        gc.freeze()  # a full collection would walk every library's objects, in mid-trial
        sys.setswitchinterval(_TURN_S)
        try:
            with staying_awake(screen_too=False):
                while not (self._stopping or until()):
                    self._tick()
            self._finish_answered_trials()
        finally:
            self._close()

    def stop(self) -> None:
        self._stopping = True

    def _finish_answered_trials(self) -> None:
        """Their epochs close within moments, and the last decision deserves its EEG too."""
        deadline_t = clock() + _WIND_DOWN_S
        if self.desk.run:
            self.desk.run.abort()
        while self.desk.run and clock() < deadline_t:
            self._tick()

    def _tick(self) -> None:
        for sender, message in self._switchboard.receive(max(0.0, self._pull_t - clock())):
            if isinstance(sender, str):
                self._hear_station(sender, message)
                continue
            try:
                self._obey(sender, message)
            except (InputError, OSError) as error:
                self._switchboard.reply(sender, messages.Refused(explain(error)))
        now, due = clock(), self.desk.due
        # All else waits for a result that is about to fall, but not for long.
        is_hurried = abs(due.at_t - now) < _HURRY_S and now - self._chores_t < 3 * _HURRY_S
        if pulls := now >= self._pull_t:
            self._take(self._poll(due, is_hurried, now))
        self._background.deliver()
        self.desk.tick(now)
        self.desk.share_log()
        if pulls:
            needed_t = min((need[2] for need in due.needs if is_hurried), default=due.at_t)
            self._pull_t = min(max(needed_t, now + _HURRIED_PULL_S), now + _PULL_EVERY_S)
            if is_hurried:
                self.desk.recorder.flush()
            else:
                self._do_chores(now)

    def _poll(self, due: Due, is_hurried: bool, now: float) -> Intake:
        """Filtering costs much the same for few samples as for many, so it waits where it can."""
        if self._session.profile.markers:
            return self.rig.poll()
        if is_hurried:
            return self.rig.poll_for(due.needs)
        return self.rig.poll(hold_s=0.0 if now > due.at_t else messages.TRACES_EVERY_S)

    def _do_chores(self, now: float) -> None:
        self._chores_t = now
        self.desk.displays.tick(now)
        if now - self._status_t >= _STATUS_EVERY_S:
            self._status_t = now
            self._take_stock(now)

    def _take(self, intake: Intake) -> None:
        self.desk.recorder.take(intake, clock())
        for feed in intake.opened:
            if feed.inlet and feed.inlet.spec.simulated:
                self._mark_simulated(f"the stream {feed.source}")
            for rig, signal in self.rig.readers[feed]:
                self.desk.spoil(rig.member.name, signal, "stream restarted")
        for gap in intake.gaps:
            self._session.log(gap)
        for marker in intake.markers:
            self._tallies[marker.member].add(marker.label, marker.at_t)
            self._switchboard.announce(marker, is_display=True)
            if self.desk.run:
                self.desk.run.hear(marker)

    def _mark_simulated(self, cause: str) -> None:
        if not self._session.ledger.simulated:
            self._session.log(events.MarkedSimulated(cause))

    def _hear_station(self, member: str, report: messages.Message) -> None:
        match report:
            case messages.Seated():
                if report.simulated:
                    self._mark_simulated(f"the station of {member}")
                self._switchboard.cue(member, self._screen(member, report))
            case _:
                self.desk.hear(member, report)

    def _screen(self, member: str, beat: messages.Seated) -> messages.Screen:
        markers = self.rig.want(station_source(self._switchboard.ticket, member), sparse=True)
        idle = messages.Screen("Please wait", "The operator will start the next run.")
        screen = self.desk.run.screen(member) if self.desk.run else idle
        return msgspec.structs.replace(
            screen,
            simulated=self._session.ledger.simulated,
            needs=self.desk.library.task.needs,
            markers=markers.source,
            echo=None if beat.sent_t is None else (beat.sent_t, clock()),
        )

    def _obey(self, console: Console, command: messages.Message) -> None:
        match command:
            case messages.Flag():
                self._annotate(events.Flagged(command.trial, command.flagged, operator_name()))
            case messages.Override():
                if not (reason := command.reason.strip()):
                    raise InputError("An override needs a reason.")
                self._annotate(
                    events.Overridden(command.trial, command.decision, reason, operator_name())
                )
            case messages.MarkElectrode():
                self._mark_electrode(command)
            case messages.FetchPicture():
                self._send_picture(console, command)
            case messages.Pair():
                paired = self._switchboard.doors.pair(command.member, command.address)
                self._switchboard.reply(
                    console, messages.Paired(paired.instructions if paired else "")
                )
            case messages.Shutdown():
                self.stop()
            case _:
                self.desk.obey(command)

    def _annotate(self, event: events.Flagged | events.Overridden) -> None:
        record = self._session.ledger.trials.get(event.trial)
        if record is None or record.decided is None or record.abandoned:
            raise InputError(f"Trial {event.trial} has no decision.")
        self._session.log(event)
        if self.desk.run is None:
            self._session.write_tables()

    def _mark_electrode(self, command: messages.MarkElectrode) -> None:
        rig = self.rig.members.get(command.member)
        if not (rig and rig.signals.eeg and command.label in rig.signals.eeg.montage.labels):
            raise InputError(f"{command.member} has no electrode {command.label}.")
        others = tuple(label for label in rig.bad if label != command.label)
        rig.mark_bad((*others, command.label) if command.bad else others)
        self.desk.spoil(command.member, "eeg", "electrodes were being marked")
        self._session.log(events.ElectrodesMarked(command.member, rig.bad, operator_name()))

    def _send_picture(self, console: Console, wanted: messages.FetchPicture) -> None:
        def send(png: bytes) -> None:
            self._switchboard.reply(
                console, messages.Picture(wanted.item, wanted.longest_side, png)
            )

        if item := self.desk.library.named(wanted.item):
            self._background.run(partial(item.png, wanted.longest_side), send, lambda _: send(b""))
        else:
            send(b"")

    def _take_stock(self, now: float) -> None:
        self.desk.refresh_models()
        if self._session.tables_problem and self.desk.run is None and now > self._tables_t:
            self._tables_t = now + _TABLES_RETRY_S
            self._session.write_tables()
        alarms.reconcile(self._session, {alarm.key: alarm for alarm in self._alarms(now)})
        status = self._status(now)
        self._switchboard.announce(status)
        if status.busy or (status.run and status.run.stage == "running"):
            self._busy_t = now
        unattended_s = now - max(self._busy_t, self._switchboard.console_heard_t)
        if self._linger_s is not None and unattended_s > self._linger_s:
            self.stop()

    def _alarms(self, now: float) -> Iterator[AlarmRaised]:
        yield from alarms.stream_alarms(self.rig, now)
        for member in self._switchboard.seats.keys() - self._switchboard.seated():
            text = "The station is silent. The team goes on without it until it is back."
            yield AlarmRaised(f"station/{member}", member, text)
        for member, text in self._switchboard.doors.problems.items():
            yield AlarmRaised(f"pairing/{member}", member, text)
        if now - self._switchboard.dropped_t < _DROPS_ALARM_S:
            yield AlarmRaised("messages", "", "Messages are being dropped: malformed, or keyless.")
        for member, tally in self._tallies.items():
            if text := tally.problem():
                yield AlarmRaised(f"codes/{member}", member, text)
        if text := self._session.tables_problem:
            yield AlarmRaised("tables", "", text)
        yield from self.desk.alarms()
        yield from self.desk.trials.vigil.alarms()
        yield from alarms.drift_alarms(self._session.ledger)
        yield from alarms.shift_alarms(self._session.ledger)
        if self.desk.run:
            yield from self.desk.displays.contact_alarms()
        if text := self.desk.recorder.disk_stop() or self.desk.recorder.disk_warning():
            yield AlarmRaised("disk", "", text)

    def _status(self, now: float) -> messages.Status:
        desk, seated, progress = self.desk, self._switchboard.seated(), self.desk.models.progress
        to_do = {name: len(to_fix(contact)) for name, contact in desk.displays.contacts.items()}
        members = tuple(
            messages.MemberStatus(
                m,
                m in seated,
                desk.has_model(m),
                self.rig.status_of(m, now),
                to_do.get(m),
                self._switchboard.doors.place_of(m),
                str(desk.models.models[m].origin) if m in desk.models.models else "",
                self._tallies[m].seen(),
            )
            for m in self.rig.members
        )
        return messages.Status(
            now,
            members,
            recording=desk.recorder.recording,
            run=desk.run.status() if desk.run else None,
            busy="" if progress is None else f"Training the models: {progress:.0%}",
            blockers={kind: desk.blocker(kind) for kind in desk.kinds},
            lacks_items=tuple(kind for kind in desk.kinds if desk.stock_of(kind).failed),
            items_left=desk.items_left,
            can_extend=desk.can_extend,
            awaiting_choice=tuple(desk.models.awaiting),
            dropped_messages=self._switchboard.dropped,
        )

    def _close(self) -> None:
        try:
            self._take(self.rig.drain())
            self.desk.close()
            self._session.close()
            self.desk.share_log()
        finally:
            self._switchboard.close()
            self.rig.close()
