"""Says where a member's model came from, and discards or forgets it."""

from PyQt6.QtWidgets import QWidget

from cbci_engine.protocol import messages
from console.client.live import Live
from console.widgets.basics import clipped_label, row
from console.widgets.run_bar import two_step_button
from console.widgets.table import Table


class ModelActions(QWidget):
    """For the member who is picked in `members`."""

    def __init__(self, live: Live, members: Table) -> None:
        super().__init__()
        self._live, self._members = live, members
        self.origin = clipped_label("muted")
        self.discard = two_step_button(
            "Discard this calibration", "Ctrl+D", lambda: self._send(False)
        )
        self.forget = two_step_button(
            "Forget all for this task", "Ctrl+G", lambda: self._send(True)
        )
        self.setLayout(row((self.origin, 1), self.discard, self.forget))
        members.picked.connect(self._refresh)
        live.changed.connect(self._refresh)

    def _refresh(self) -> None:
        status, name = self._live.status, self._members.chosen
        member = next((m for m in status.members if m.name == name), None) if status else None
        is_idle = bool(status and member and not status.run and not status.busy)
        self.discard.setEnabled(is_idle and self._live.state.calibration.began is not None)
        self.forget.setEnabled(is_idle)
        if member is None:
            self.origin.setText("Pick a member to see where their model is from, or to discard it.")
        elif member.calibrated_on:
            self.origin.setText(f"{name}'s model is from {member.calibrated_on}.")
        else:
            self.origin.setText(f"{name} has no model in use.")

    def _send(self, stored_too: bool) -> None:
        if name := self._members.chosen:
            self._live.send(messages.DiscardCalibration(name, stored_too))
