"""The impedance check: every cap at a glance, one in detail, and what to fix first."""

from functools import partial
from itertools import zip_longest

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QHideEvent, QShowEvent
from PyQt6.QtWidgets import QGridLayout, QLabel, QWidget

from cbci_engine.events import ElectrodeContact, MemberContact
from cbci_engine.protocol import messages
from cbci_engine.signals.advice import advise, is_dead, to_fix, urgency
from console.client.live import Live
from console.pages.page import SessionPage
from console.widgets.basics import (
    STRETCH,
    button,
    card,
    choice,
    clipped_label,
    column,
    holder,
    label,
    offer,
    retitle,
    row,
    set_role,
)
from console.widgets.head_map import HeadMap
from console.widgets.table import Cell, Table
from console.widgets.theme import theme

_MEASURES = {
    "offset_mv": ("DC offset", "mV"),
    "drift_mv_per_s": ("Drift", "mV/s"),
    "mains_uv": ("Mains hum", "µV"),
    "noise_uv": ("Noise", "µV"),
    "impedance_kohm": ("Impedance", "kΩ"),
}
_MAPS_PER_ROW, _WORST_SHOWN = 5, 3


class ContactPage(SessionPage):
    title = "Contact"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.member = choice([], self._show_member)
        self.measure = choice([], self._show_member)
        self.electrode = choice([], self._show_member)
        self.head = HeadMap(detailed=True)
        self.head.clicked.connect(lambda name: self.select(self.member.currentData(), name))
        self._limit = label(role="muted", wrap=True)
        self.reading = label(wrap=True)
        self.mark = button("Mark bad", "Ctrl+B", self._toggle_bad)
        self.warnings = label(role="problem", wrap=True)
        self.worst = [clipped_label("huge") for _ in range(_WORST_SHOWN)]
        self.fixes = Table(
            {"Member": 105, "Electrode": 90, "Finding": 150, "What to do": 0},
            self._describe,
            lines=2,
        )
        self.fixes.picked.connect(lambda fix: self.select(fix[0], fix[1].label))
        self._overview = QGridLayout()
        self._maps: dict[str, tuple[HeadMap, QLabel, QWidget]] = {}
        detail = card(
            row((self.member, 1), (self.measure, 1)),
            (self.head, 1),
            self._limit,
            row(self.electrode, (self.reading, 1), self.mark),
        )
        worst = column(*self.worst, spacing=0)
        team = column(card(self._overview, margin=8), self.warnings, worst, (self.fixes, 1))
        self.set_content(row((detail, 9), (team, 10), spacing=10))
        live.contact_came.connect(self._contact_came)

    def session_progress(self) -> tuple[bool, str]:
        members = self.live.status.members if self.live.status else ()
        counts = [m.electrodes_to_fix for m in members if any(s.signal == "eeg" for s in m.streams)]
        if total := sum(count or 0 for count in counts):
            return False, f"{total} to fix"
        if None in counts:
            return False, "Waiting for EEG"
        return True, "All good" if counts else "No caps"

    def show_team(self) -> None:
        for *_, tile in self._maps.values():
            tile.deleteLater()
        self._maps = {}
        wearers = [m.name for m in self.live.profile.members if m.eeg] if self.live.profile else []
        for place, name in enumerate(wearers):
            head, caption = HeadMap(detailed=False), clipped_label()
            caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
            head.clicked.connect(partial(self.select, name))
            head.setFixedHeight(100 if len(wearers) <= _MAPS_PER_ROW else 72)
            tile = holder(column(head, caption, STRETCH, spacing=0))
            self._overview.addWidget(tile, *divmod(place, _MAPS_PER_ROW))
            self._maps[name] = (head, caption, tile)
        offer(self.member, [(name, name) for name in wearers])
        self._show_fixes()
        self._show_member()

    def showEvent(self, event: QShowEvent | None) -> None:
        self.live.watches_contact = True
        for member in self._maps:
            self._contact_came(member)

    def hideEvent(self, event: QHideEvent | None) -> None:
        self.live.watches_contact = False

    def select(self, member: str, electrode: str) -> None:
        self.member.setCurrentIndex(self.member.findData(member))
        if electrode:
            self.electrode.setCurrentIndex(self.electrode.findData(electrode))

    def _contact(self, member: str) -> MemberContact | None:
        update = self.live.contacts.get(member)
        return update.contact if update else None

    def _contact_came(self, member: str) -> None:
        if not self.isVisible() or member not in self._maps:
            return
        contact, (head, caption, _) = self._contact(member), self._maps[member]
        head.show_contact(contact)
        count = len(to_fix(contact)) if contact else None
        caption.setText(f"{'–' if count is None else f'✕ {count}' if count else '✓'}  {member}")
        self._show_fixes()
        if member == self.member.currentData():
            self._show_member()

    def _show_fixes(self) -> None:
        contacts = [update.contact for update in self.live.contacts.values()]
        fixes = [(c.member, channel) for c in contacts if not is_dead(c) for channel in to_fix(c)]
        self.fixes.show_records(
            sorted(fixes, key=lambda fix: urgency(fix[1])), key=lambda fix: (fix[0], fix[1].label)
        )
        self._show_worst(contacts)
        self.warnings.setText("\n".join(f"{c.member}: {w}" for c in contacts for w in c.warnings))
        self.warnings.setVisible(bool(self.warnings.text()))

    def _show_worst(self, contacts: list[MemberContact]) -> None:
        """Large enough to read from beside the cap."""
        lines = [f"{each.member}: no signal" for each in contacts if is_dead(each)]
        lines += [
            f"{_site(c)}  {(*c.problems, 'drifting' if c.drifting else 'impedance')[0]}  ·  {m}"
            for m, c in self.fixes.records
        ]
        lines += [f"{member}: no EEG" for member in self._maps if member not in self.live.contacts]
        role = "huge" if lines else "huge good"
        for part, text in zip_longest(
            self.worst, lines[:_WORST_SHOWN] or ["✓ All good"] * bool(self._maps)
        ):
            part.setText(text or "")
            part.setVisible(bool(text))
            set_role(part, role)

    def _show_member(self) -> None:
        contact = self._contact(self.member.currentData())
        channels = contact.channels if contact else ()
        has_impedance = any(channel.impedance_kohm is not None for channel in channels)
        measures = [key for key in _MEASURES if has_impedance or key != "impedance_kohm"]
        if self.measure.count() != len(measures):
            options = [("{} ({})".format(*_MEASURES[key]), key) for key in measures]
            offer(self.measure, options, "impedance_kohm")
        sites = [(_site(channel), channel.label) for channel in channels]
        if [text for text, _ in sites] != [
            *map(self.electrode.itemText, range(self.electrode.count()))
        ]:
            offer(self.electrode, sites, self.electrode.currentData())
        self.head.measure, self.head.selected = (
            self.measure.currentData(),
            self.electrode.currentData(),
        )
        self.head.show_contact(contact)
        self._limit.clear()
        if self.live.profile and contact:
            limit = getattr(self.live.profile.contact, self.head.measure)
            note = "" if has_impedance else " This amplifier measures no impedance."
            legend = "Site, pin and reading.   ○ good   ■ needs work   ✕ marked bad."
            self._limit.setText(
                f"{legend}   Limit {limit:g} {_MEASURES[self.head.measure][1]}.{note}"
            )
        channel = self._channel()
        self.mark.setEnabled(channel is not None)
        retitle(self.mark, "Use again" if channel and channel.marked_bad else "Mark bad")
        self.reading.setText(_readings(channel) if channel else "")

    def _channel(self) -> ElectrodeContact | None:
        contact = self._contact(self.member.currentData())
        channels = contact.channels if contact else ()
        return next((c for c in channels if c.label == self.electrode.currentData()), None)

    def _toggle_bad(self) -> None:
        if channel := self._channel():
            member = self.member.currentData()
            self.live.send(messages.MarkElectrode(member, channel.label, not channel.marked_bad))

    def _describe(self, fix: tuple[str, ElectrodeContact]) -> list[Cell | str]:
        member, channel = fix
        colour = theme().member(self.live.members.index(member))
        return [Cell(member, swatch=colour), _site(channel), *advise(channel)]


def _site(channel: ElectrodeContact) -> str:
    return channel.label + (f" ({channel.pin})" if channel.pin != channel.label else "")


def _readings(channel: ElectrodeContact) -> str:
    values = [(name, getattr(channel, key), unit) for key, (name, unit) in _MEASURES.items()]
    return ", ".join(f"{n} {value:z.3g} {unit}" for n, value, unit in values if value is not None)
