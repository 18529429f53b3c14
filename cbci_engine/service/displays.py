"""What consoles get to look at: traces at display rate, and the running contact check."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from cbci_engine import messages
from cbci_engine.acquisition.rig import Rig
from cbci_engine.events import AlarmRaised, ContactChecked, MemberContact
from cbci_engine.service.switchboard import Switchboard
from cbci_engine.signals.advice import to_fix

_CONTACT_EVERY_S = 0.45
_UNWATCHED_CONTACT_EVERY_S = 2.0
_CHECKS_BEFORE_ALARM = 8
_GAZE_DISPLAY_HZ = 120


class Displays:
    def __init__(self, rig: Rig, switchboard: Switchboard) -> None:
        self._rig, self._switchboard = rig, switchboard
        self.contacts: dict[str, MemberContact] = {}
        self._checked_t = dict.fromkeys(rig.members, 0.0)
        self._bad_streaks: dict[str, Counter[str]] = {}

    def tick(self, now: float) -> None:
        is_watched = self._switchboard.is_watched
        self._send_traces(is_watched)
        # One member a tick, so that a whole team's checks never delay a decision.
        member = min(self._checked_t, key=self._checked_t.__getitem__, default=None)
        every_s = _CONTACT_EVERY_S if is_watched else _UNWATCHED_CONTACT_EVERY_S
        if member and now - self._checked_t[member] >= every_s:
            self._checked_t[member] = now
            self._check_contact(member, now)

    def snapshot(self) -> ContactChecked:
        return ContactChecked(tuple(self.contacts.values()))

    def contact_alarms(self) -> Iterator[AlarmRaised]:
        for member, streaks in self._bad_streaks.items():
            if lasting := sorted(k for k, n in streaks.items() if n >= _CHECKS_BEFORE_ALARM):
                named = ", ".join(lasting) if len(lasting) <= 6 else "many electrodes"
                text = f"Poor contact at {named}. Fix it, or mark it bad on the Contact page."
                yield AlarmRaised(f"contact/{member}", member, text)

    def _send_traces(self, is_watched: bool) -> None:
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
                self._switchboard.announce(messages.Traces(member, signal, labels, *content), True)

    def _check_contact(self, member: str, now: float) -> None:
        rig, feed = self._rig.members[member], self._rig.feed_of(member, "eeg")
        if (meter := self._rig.feed_of(member, "impedance")) and meter.inlet is None:
            rig.forget_impedances()
        arriving = feed is not None and feed.state(now) in ("live", "faulty")
        if not arriving or (check := rig.check_contact()) is None:
            self.contacts.pop(member, None)
            self._bad_streaks.pop(member, None)
            return
        self.contacts[member] = check.contact
        before = self._bad_streaks.get(member, Counter())
        streaks = {channel.label: before[channel.label] + 1 for channel in to_fix(check.contact)}
        self._bad_streaks[member] = Counter(streaks)
        update = messages.Contacts(check.contact, check.bin_hz, check.spectrum_db.tobytes())
        self._switchboard.announce(update, is_display=True)
