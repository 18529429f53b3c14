"""Pairs a member's station on another computer."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QWidget

from cbci_engine.protocol import messages
from cbci_engine.protocol.pairing import own_addresses
from console.client.live import Live
from console.widgets.basics import STRETCH, button, choice, column, label, row

_PURPOSE = (
    "Pairing opens one encrypted port on this computer, for that member's station alone. "
    "It holds for later sessions, until you unpair or pair again."
)


class PairingWindow(QDialog):
    def __init__(self, live: Live, parent: QWidget) -> None:
        super().__init__(parent)
        self._live = live
        self.member = choice([(name, name) for name in live.members], self._choose)
        self.address = choice([(each, each) for each in own_addresses()], lambda: None)
        self.pair = button("Pair", "", lambda: self._ask(self.address.currentData()), "primary")
        self.unpair = button("Unpair", "", lambda: self._ask(None))
        self.state, self.instructions = label(role="heading"), label(wrap=True)
        self.instructions.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        fields = (label("Member"), self.member, label("This computer's address"), self.address)
        self.setLayout(
            column(
                label(_PURPOSE, "muted", wrap=True),
                row(*fields, self.pair, self.unpair, STRETCH),
                self.state,
                self.instructions,
                STRETCH,
                margin=16,
                spacing=12,
            )
        )
        self.setWindowTitle("Pair a station on another computer")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(720, 300)
        live.paired.connect(self.instructions.setText)
        live.changed.connect(self._refresh)
        live.team_changed.connect(self.close)
        self._refresh()

    def _ask(self, address: str | None) -> None:
        self._live.send(messages.Pair(self.member.currentData(), address))

    def _choose(self) -> None:
        self.instructions.clear()
        self._refresh()

    def _refresh(self) -> None:
        for member in self._live.status.members if self._live.status else ():
            if member.name == self.member.currentData():
                paired = f"Paired at {member.paired_at}" if member.paired_at else "Not paired"
                self.state.setText(f"{paired}. {'✓ A' if member.seated else 'No'} station is open.")
                self.unpair.setEnabled(bool(member.paired_at))
