"""The console's picture of the running session. Pages read it and send commands through it."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from PyQt6 import sip
from PyQt6.QtCore import QObject, QSocketNotifier, QTimer, pyqtSignal

from cbci_engine import events
from cbci_engine.errors import InputError
from cbci_engine.profile import Profile
from cbci_engine.protocol import messages
from cbci_engine.protocol.link import ConsoleLink
from cbci_engine.signals.history import History
from cbci_engine.signals.markers import kind_of
from cbci_engine.storage.session.folder import was_closed
from cbci_engine.storage.session.state import SessionState
from console.client.pictures import Pictures
from console.client.processes import SessionProcesses
from console.client.results import Results
from console.client.worker import Worker

LONGEST_SPAN_S = 30
TRACES_BEHIND_S = 1.5 * messages.TRACES_EVERY_S  # samples come in pieces, and must not run out
_POLL_MS = 40  # for heartbeats; a message wakes the console by itself
_DISPLAY_SAMPLES = 256 * LONGEST_SPAN_S
_NAMES_A_MESSAGE = 200
_SLICE_S = 0.02  # how long one poll may hold the window

Phase = Literal["idle", "starting", "live", "ending"]


@dataclass
class Signal:
    labels: tuple[str, ...]
    history: History


class Live(QObject):
    team_changed = pyqtSignal(arguments=[])  # a session began or ended, or its team changed
    changed = pyqtSignal(arguments=[])
    logged = pyqtSignal(object, arguments=["event"])  # an event
    charts_came = pyqtSignal(object, arguments=["charts"])
    contact_came = pyqtSignal(str, arguments=["member"])
    paired = pyqtSignal(str, arguments=["instructions"])
    notice = pyqtSignal(str, arguments=["text"])

    def __init__(self) -> None:
        super().__init__()
        self.processes: SessionProcesses | None = None
        self.phase: Phase = "idle"
        self.watches_contact = False
        self._link: ConsoleLink | None = None
        self._notifier = QSocketNotifier(QSocketNotifier.Type.Read, self)
        self._notifier.activated.connect(self._poll)
        self.pictures = Pictures(lambda item, side: self.send(messages.FetchPicture(item, side)))
        self._entries_held: int | None = 0  # None while an earlier day's are being read
        self._reader = Worker()
        self._reader.done.connect(lambda earlier: self._take_earlier(*earlier))
        self._reader.failed.connect(self._give_up)
        self._forget()
        self._poller = QTimer(self)
        self._poller.timeout.connect(self._poll)

    @property
    def members(self) -> tuple[str, ...]:
        return self.profile.member_names if self.profile else ()

    @property
    def is_rsvp(self) -> bool:
        return bool(self.profile and self.profile.is_rsvp)

    @property
    def now_t(self) -> float:
        """The engine's clock."""
        return time.perf_counter() + self._clock_offset_s

    @property
    def is_unresponsive(self) -> bool:
        return self.phase == "live" and bool(
            self._link and self._link.silent_s > messages.SILENCE_S
        )

    @property
    def is_queue(self) -> bool:
        return bool(self.profile and self.profile.is_queue)

    def attend(self, processes: SessionProcesses) -> None:
        self._forget()
        self.processes, self.phase = processes, "starting"
        if processes.earlier_length:
            self._entries_held = None
            self._reader.start(partial(_read_earlier, processes))
        self._poller.start(_POLL_MS)
        self.team_changed.emit()
        self.changed.emit()

    def send(self, command: messages.Command) -> None:
        if self._link:
            self._link.send(command)
            QTimer.singleShot(0, self._poll)

    def send_again(self, items: Sequence[str]) -> None:
        for start in range(0, len(items), _NAMES_A_MESSAGE):
            self.send(messages.SendAgain(tuple(items[start : start + _NAMES_A_MESSAGE])))

    def end(self) -> None:
        """Asks the engine to close its session, without waiting for it."""
        if self.processes and self.phase != "ending":
            self.phase = "ending"
            self.processes.ask_to_stop()
            self.changed.emit()

    def release(self) -> None:
        """Waits until every process of the session has ended."""
        self._poller.stop()
        self._reader.cancel()
        self._notifier.setEnabled(False)
        if self._link:
            self._link.close()
        if self.processes:
            self.processes.stop()
        self.processes, self._link, self.phase = None, None, "idle"
        self._forget()
        self.team_changed.emit()
        self.changed.emit()

    def _forget(self) -> None:
        self.profile: Profile | None = None
        self.status: messages.Status | None = None
        self.state = SessionState()
        self.results = Results(self.state)
        self._entries_held = 0
        self.pictures.clear()
        self.signals: dict[tuple[str, str], Signal] = {}
        self.contacts: dict[str, messages.Contacts] = {}
        self.markers: deque[messages.Marker] = deque(maxlen=1000)
        self._clock_offset_s = 0.0
        self._failures: set[str] = set()
        self._checked = 0.0

    def _poll(self) -> None:
        if (processes := self.processes) is None:
            return
        if self._link is None:
            self._connect(processes)
            return
        self._link.watches_contact = self.watches_contact
        deadline = time.perf_counter() + _SLICE_S
        for update in self._link.updates():
            self._take(update, processes)
            if time.perf_counter() > deadline:
                QTimer.singleShot(0, self._poll)  # what is left wakes nobody
                return
        if self._link.ended and not (processes.engine and processes.engine.running):
            self._wind_up(processes, closed=self._link.said_goodbye or self.phase == "ending")
        elif time.perf_counter() - self._checked > 0.5:
            self._checked = time.perf_counter()
            self._report_failures(processes)
            self.changed.emit()

    def _connect(self, processes: SessionProcesses) -> None:
        try:
            if (ticket := processes.ticket()) and self._entries_held is not None:
                self._link = ConsoleLink(
                    ticket, wants_displays=True, entries_held=self._entries_held
                )
                self._notifier.setSocket(sip.voidptr(self._link.descriptor))
                self._notifier.setEnabled(True)
        except InputError as error:
            self._give_up(str(error))

    def _give_up(self, reason: str) -> None:
        cancelled = self.phase == "ending"
        self.release()
        self.notice.emit("" if cancelled else reason)

    def _take_earlier(self, results: Results, entries: int) -> None:
        self.state, self.results, self._entries_held = results.state, results, entries

    def _wind_up(self, processes: SessionProcesses, closed: bool) -> None:
        failure = processes.engine.failure() if processes.engine else ""
        counts = self.state.ledger.counts
        self.release()
        if closed and not failure:
            left = f", with {counts.not_searched:,} not searched" if counts.not_searched else ""
            self.notice.emit(f"The session has ended{left}. It is saved in {processes.session}")
        elif closed and _is_saved(processes.session):  # only a table could not be written
            self.notice.emit(f"The session has ended, and is saved. {failure}")
        else:
            kept = "Nothing logged is lost: continue the session from the Start page."
            self.notice.emit(f"The engine has stopped. {failure} {kept}")

    def _report_failures(self, processes: SessionProcesses) -> None:
        children = {
            f"The station of {member}": child for member, child in processes.stations.items()
        }
        others = {
            "The simulator": processes.simulator,
            "The demo's calibration": processes.calibrator,
        }
        for name, child in (children | others).items():
            if child and (failure := child.failure()) and failure not in self._failures:
                self._failures.add(failure)
                self.notice.emit(f"{name} stopped. {failure}")

    def _take(self, update: messages.Update | events.Entry, processes: SessionProcesses) -> None:
        match update:
            case events.Entry():
                self.state.apply(update)
                self._mark(update.event)
                self.logged.emit(update.event)
            case messages.Traces():
                for trace in update.traces:
                    self._store(trace)
            case messages.Marker():
                code = kind_of(update.label) if update.label.isdecimal() else update.label
                self.markers.append(messages.Marker(update.member, code, update.at_t))
            case messages.Contacts():
                self.contacts[update.contact.member] = update
                self.contact_came.emit(update.contact.member)
            case messages.ItemPicture():
                self.pictures.take(update.item, update.longest_side, update.png)
            case messages.MemberCharts():
                self.charts_came.emit(update)
            case messages.Paired():
                self.paired.emit(update.instructions)
            case messages.Refused():
                self.notice.emit(update.text)
            case messages.Welcome() if self.phase == "starting":
                self.profile, self.phase = update.profile, "live"
                while processes.seats_to_open:
                    processes.open_station(processes.seats_to_open.pop(), None)
                self.team_changed.emit()
                if processes.remark:
                    self.notice.emit(processes.remark)
            case messages.Welcome():
                self._take_profile(update.profile)
            case messages.Status():
                self._take_status(update, processes)

    def _take_profile(self, profile: Profile) -> None:
        before, self.profile = self.profile, profile
        if before and before.members != profile.members:
            self.status = None  # it describes the team as it was
            self.contacts.clear()
            self.signals.clear()
            self.team_changed.emit()

    def _take_status(self, status: messages.Status, processes: SessionProcesses) -> None:
        if self.status and self.status.work_version != status.work_version:
            self.pictures.clear()  # a name may stand for another picture now
            self.pictures.came.emit()
        self.status, self._clock_offset_s = status, status.now_t - time.perf_counter()
        for member in status.members:
            if member.electrodes_to_fix is None and member.name in self.contacts:
                del self.contacts[member.name]
                self.contact_came.emit(member.name)  # an old reading must not pass for a new one
        if processes.starts_triage and processes.is_ready(status):
            processes.starts_triage = False
            self.send(processes.start_command(status))
        self.changed.emit()

    def _store(self, trace: messages.Trace) -> None:
        key = (trace.member, trace.signal)
        if key not in self.signals or self.signals[key].labels != trace.labels:
            self.signals[key] = Signal(trace.labels, History(_DISPLAY_SAMPLES, len(trace.labels)))
        values = np.frombuffer(trace.values, np.float32).reshape(-1, len(trace.labels))
        self.signals[key].history.append(np.frombuffer(trace.times), values)

    def _mark(self, event: events.Event) -> None:
        if isinstance(event, events.StimulusShown):
            self.markers.append(messages.Marker(event.member, "image", event.onset_t))
        elif isinstance(event, events.VoteCast):
            self.markers.append(messages.Marker(event.member, event.answer, event.answer_t))


def _read_earlier(processes: SessionProcesses) -> tuple[Results, int]:
    state, entries = processes.earlier_state()
    return Results(state), entries


def _is_saved(session: Path) -> bool:
    try:
        return was_closed(session)
    except OSError:
        return False
