"""The engine's loop: one thread that acquires, records, decides and answers."""

import gc
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import msgspec

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.acquisition.rig import Polled, Rig
from cbci_engine.acquisition.station_markers import station_source
from cbci_engine.errors import InputError, explain
from cbci_engine.events import AlarmRaised
from cbci_engine.protocol import messages
from cbci_engine.service import alarms
from cbci_engine.service.background import Background
from cbci_engine.service.commands import handle_command
from cbci_engine.service.controller import RunController
from cbci_engine.service.displays import Displays
from cbci_engine.service.items import SessionItems
from cbci_engine.service.mode import AwaitedSamples, Context, Mode
from cbci_engine.service.recorder import Recorder
from cbci_engine.service.rsvp.mode import RsvpMode
from cbci_engine.service.server import Console, Server
from cbci_engine.service.status import status_of
from cbci_engine.service.voting.mode import VotingMode
from cbci_engine.signals.marker_tally import MarkerTally
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.session.folder import Session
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

    def __init__(
        self, session: Session, repository: ModelRepository, linger_s: float | None
    ) -> None:
        self._session, self._linger_s = session, linger_s
        profile, self._background = session.profile, Background()
        self.rig = Rig(profile, keeps_traces=True)
        self.recorder = Recorder(session, self.rig)
        self.server = Server(session.folder, profile.member_names, session.opened_at)
        self._displays = Displays(self.rig, self.server)
        items = SessionItems(session, self._background)
        context = self._context = Context(
            session, self.rig, self.server, self._background, self.recorder, items, repository
        )
        modes: list[Mode] = [RsvpMode(context)] if profile.is_rsvp else []
        self.controller = RunController(context, self._displays, [*modes, VotingMode(context)])
        self._tallies = defaultdict[str, MarkerTally](
            partial(MarkerTally, profile.markers, not profile.is_rsvp)
        )
        self._stopping = False
        self._pull_t = self._updated_t = self._status_t = self._tables_t = 0.0
        self._busy_t = clock()

    def serve(self, until: Callable[[], bool] = lambda: False) -> None:
        self.open()
        gc.freeze()  # a full collection would walk every library's objects, in mid-trial
        sys.setswitchinterval(_TURN_S)
        try:
            with staying_awake(screen_too=False):
                while not (self._stopping or until()):
                    self.tick()
        except BaseException:
            self._close()
            raise
        self.close()

    def open(self) -> None:
        self.server.open(self._context.welcome)

    def close(self) -> None:
        try:
            self._finish_answered_trials()
        finally:
            self._close()

    def stop(self) -> None:
        self._stopping = True

    def _finish_answered_trials(self) -> None:
        """Their epochs close within moments, and the last decision deserves its EEG too."""
        deadline_t = clock() + _WIND_DOWN_S
        self.controller.abort()
        while self.controller.run and clock() < deadline_t:
            self.tick()

    def tick(self) -> None:
        for sender, message in self.server.receive(max(0.0, self._pull_t - clock())):
            if isinstance(sender, str):
                self._handle_report(sender, message)
            else:
                self._handle_command(sender, message)
        now, awaited = clock(), self.controller.awaited
        # All else waits for a result that is about to fall, but not for long.
        is_hurried = abs(awaited.at_t - now) < _HURRY_S and now - self._updated_t < 3 * _HURRY_S
        if pulls := now >= self._pull_t:
            self._take(self._poll(awaited, is_hurried, now))
        self._background.deliver()
        self.controller.tick(now)
        self._context.share_log()
        if pulls:
            needed_t = min((need[2] for need in awaited.needs if is_hurried), default=awaited.at_t)
            self._pull_t = min(max(needed_t, now + _HURRIED_PULL_S), now + _PULL_EVERY_S)
            if is_hurried:
                self.recorder.flush()
            else:
                self._update_consoles(now)

    def _poll(self, awaited: AwaitedSamples, is_hurried: bool, now: float) -> Polled:
        """Filtering costs much the same for few samples as for many, so it waits where it can."""
        if self._session.profile.markers:
            return self.rig.poll()
        if is_hurried:
            return self.rig.poll_for(awaited.needs)
        return self.rig.poll(hold_s=0.0 if now > awaited.at_t else messages.TRACES_EVERY_S)

    def _update_consoles(self, now: float) -> None:
        self._updated_t = now
        self._displays.tick(now)
        if now - self._status_t >= _STATUS_EVERY_S:
            self._status_t = now
            self._report_status(now)

    def _take(self, polled: Polled) -> None:
        self.recorder.take(polled, clock())
        for feed in polled.opened:
            if feed.inlet and feed.inlet.spec.simulated:
                self._mark_simulated(f"the stream {feed.source}")
            for rig, signal in self.rig.readers[feed]:
                self.controller.invalidate(rig.member.name, signal, "stream restarted")
        for gap in polled.gaps:
            self._session.log(gap)
        for marker in polled.markers:
            self._tallies[marker.member].add(marker.label, marker.at_t)
            self.server.announce(marker, is_display=True)
            self.controller.handle_marker(marker)

    def _mark_simulated(self, cause: str) -> None:
        if not self._session.state.simulated:
            self._session.log(events.MarkedSimulated(cause))

    def _handle_report(self, member: str, report: messages.Message) -> None:
        self.controller.handle_report(member, report)
        if isinstance(report, messages.Seated):
            if report.simulated:
                self._mark_simulated(f"the station of {member}")
            self.server.cue(member, self._screen(member, report))

    def _screen(self, member: str, beat: messages.Seated) -> messages.Screen:
        markers = self.rig.want(station_source(self.server.ticket, member), sparse=True)
        task = self._context.items.task
        return msgspec.structs.replace(
            self.controller.screen(member),
            simulated=self._session.state.simulated,
            needs=task.needs,
            can_inspect=task.can_be_inspected,
            takes_mark=task.settings.mark_target,
            markers=markers.source,
            echo=None if beat.sent_t is None else (beat.sent_t, clock()),
        )

    def _handle_command(self, console: Console, command: messages.Message) -> None:
        try:
            if isinstance(command, messages.Shutdown):
                self.stop()
            else:
                handle_command(self._context, self.controller, console, command)
        except (InputError, OSError) as error:
            self.server.reply(console, messages.Refused(explain(error)))

    def _report_status(self, now: float) -> None:
        self.controller.refresh_models()
        self._session.tick(now)
        if self._session.tables_problem and self.controller.run is None and now > self._tables_t:
            self._tables_t = now + _TABLES_RETRY_S
            self._session.write_tables()
        alarms.reconcile(self._session, {alarm.key: alarm for alarm in self._alarms(now)})
        status = status_of(self._context, self.controller, self._displays, self._tallies, now)
        self.server.announce(status)
        if status.busy or (status.run and status.run.stage == "running"):
            self._busy_t = now
        unattended_s = now - max(self._busy_t, self.server.console_heard_t)
        if self._linger_s is not None and unattended_s > self._linger_s:
            self.stop()

    def _alarms(self, now: float) -> Iterator[AlarmRaised]:
        yield from alarms.stream_alarms(self.rig, now)
        for member in self.server.seats.keys() - self.server.seated():
            text = "The station is silent. The team goes on without it until it is back."
            yield AlarmRaised(f"station/{member}", member, text)
        for member, text in self.server.listeners.problems.items():
            yield AlarmRaised(f"pairing/{member}", member, text)
        if now - self.server.dropped_t < _DROPS_ALARM_S:
            yield AlarmRaised("messages", "", "Messages are being dropped: malformed, or keyless.")
        for member in self.rig.members:
            if text := self._tallies[member].problem():
                yield AlarmRaised(f"codes/{member}", member, text)
        if text := self._session.tables_problem:
            yield AlarmRaised("tables", "", text)
        yield from self.controller.alarms()
        if text := self.recorder.disk_stop() or self.recorder.disk_warning():
            yield AlarmRaised("disk", "", text)

    def _close(self) -> None:
        try:
            self._take(self.rig.drain())
            self.controller.close()
            self.recorder.close()
            self._session.close()
            self._context.share_log()
        finally:
            self.server.close()
            self.rig.close()
