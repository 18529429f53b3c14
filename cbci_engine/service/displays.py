"""What consoles get to look at: traces at display rate, and the running contact check."""

from collections.abc import Iterator

import numpy as np

from cbci_engine.acquisition.rig import Rig
from cbci_engine.events import AlarmRaised, ContactChecked, MemberContact
from cbci_engine.protocol import messages
from cbci_engine.service.server import Server
from cbci_engine.signals.advice import to_fix
from cbci_engine.signals.contact import WINDOW_S

_CONTACT_EVERY_S = 0.45
_ALARM_AFTER_S = 3.5
_GAZE_DISPLAY_HZ = 120


class Displays:
    def __init__(self, rig: Rig, server: Server) -> None:
        self._rig, self._server = rig, server
        self.contacts: dict[str, MemberContact] = {}
        self._checked_t = dict.fromkeys(rig.members, 0.0)
        self._poor_since_t: dict[str, dict[str, float]] = {}  # by member and electrode

    def tick(self, now: float) -> None:
        if traces := tuple(self._fresh_traces(self._server.is_watched)):
            self._server.announce(messages.Traces(traces), is_display=True)
        # A few members a tick, so that a whole team's checks never hold up a vote.
        for member in self._due_for_check(now)[: 1 + len(self._checked_t) // 12]:
            self._checked_t[member] = now
            self._check_contact(member, now)

    def follow_team(self) -> None:
        self._checked_t = dict.fromkeys(self._rig.members, 0.0)
        self.contacts.clear()
        self._poor_since_t.clear()

    def snapshot(self) -> ContactChecked:
        return ContactChecked(tuple(self.contacts.values()))

    def contact_alarms(self) -> Iterator[AlarmRaised]:
        for member, poor in self._poor_since_t.items():
            latest_t = self._checked_t[member] - _ALARM_AFTER_S
            if lasting := sorted(label for label, since_t in poor.items() if since_t < latest_t):
                named = ", ".join(lasting) if len(lasting) <= 6 else "many electrodes"
                text = f"Poor contact at {named}. Fix it, or mark it bad on the Contact page."
                yield AlarmRaised(f"contact/{member}", member, text)

    def _fresh_traces(self, is_watched: bool) -> Iterator[messages.Trace]:
        for member, rig in self._rig.members.items():
            for signal in ("eeg", "gaze"):
                pieces, rig.traces[signal] = rig.traces[signal], []
                if not (pieces and is_watched):
                    continue
                times, values = map(np.concatenate, zip(*pieces, strict=True))
                if signal == "eeg" and rig.signals.eeg:
                    labels = rig.signals.eeg.montage.scalp
                else:
                    labels = ("x", "y")
                    keep = np.diff(np.floor(times * _GAZE_DISPLAY_HZ), prepend=-1) != 0
                    times, values = times[keep], values[keep]
                content = (times.tobytes(), values.astype(np.float32).tobytes())
                yield messages.Trace(member, signal, labels, *content)

    def _due_for_check(self, now: float) -> list[str]:
        """The longest overdue first."""
        is_watched, due_t = self._server.contact_is_watched, {}
        for member, checked_t in self._checked_t.items():
            is_wanted = is_watched or member not in self.contacts
            due_t[member] = checked_t + (_CONTACT_EVERY_S if is_wanted else WINDOW_S)
        return sorted((member for member in due_t if due_t[member] <= now), key=due_t.__getitem__)

    def _check_contact(self, member: str, now: float) -> None:
        rig, feed = self._rig.members[member], self._rig.feed_of(member, "eeg")
        if (meter := self._rig.feed_of(member, "impedance")) and meter.inlet is None:
            rig.forget_impedances()
        arriving = feed is not None and feed.state(now) in ("live", "faulty")
        if not arriving or (check := rig.check_contact()) is None:
            self.contacts.pop(member, None)
            self._poor_since_t.pop(member, None)
            return
        self.contacts[member] = check.contact
        before, poor = self._poor_since_t.get(member, {}), to_fix(check.contact)
        self._poor_since_t[member] = {each.label: before.get(each.label, now) for each in poor}
        update = messages.Contacts(check.contact, check.bin_hz, check.spectrum_db.tobytes())
        self._server.announce(update, is_display=True)
