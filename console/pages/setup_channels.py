"""A member's further settings on the Setup page, for a device that does not describe itself."""

from typing import Any

import msgspec
from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QFormLayout, QLineEdit, QWidget

from cbci_engine.errors import InputError
from cbci_engine.profile import EegSource
from cbci_engine.signals.channels import UNUSED, named_channels, trigger_column
from cbci_engine.signals.montage import find_montage
from cbci_engine.signals.stream import StreamSpec
from console.widgets.basics import choice, column, label, offer, row, set_role

_UNITS = [
    ("As the stream says", "auto"),
    *((u.capitalize(), u) for u in ("microvolts", "millivolts", "volts")),
]
_LISTED = 12


class ChannelDetails(QWidget):
    changed = pyqtSignal(arguments=[])

    def __init__(self, eeg: EegSource | None) -> None:
        super().__init__()
        eeg = eeg or EegSource("none")
        self.labels, self.electrodes = (
            QLineEdit(", ".join(each)) for each in (eeg.labels, eeg.electrodes)
        )
        self.labels.setPlaceholderText(
            f"The stream's own. Or each in order, with {UNUSED} for an unused one"
        )
        self.electrodes.setPlaceholderText("All. Or only these, with commas between")
        self.trigger = QLineEdit(eeg.trigger)
        self.trigger.setPlaceholderText("Found by its name")
        self.unit, self.markers = choice([], self.changed.emit), choice([], lambda: None)
        offer(self.unit, _UNITS, eeg.unit)
        self.summary = label(role="muted", wrap=True)
        for field in (self.labels, self.electrodes, self.trigger):
            field.textChanged.connect(self.changed)
        form = QFormLayout()
        form.addRow(
            "Channel names", row((self.labels, 1), label("Electrodes"), (self.electrodes, 1))
        )
        form.addRow(
            "Unit",
            row(
                (self.unit, 1),
                label("Trigger channel"),
                (self.trigger, 1),
                label("Marker stream"),
                (self.markers, 2),
            ),
        )
        self.setLayout(column(form, self.summary))
        self.setContentsMargins(24, 2, 0, 10)

    def content(self) -> dict[str, Any]:
        lists = {
            key: _split(field.text())
            for key, field in (("labels", self.labels), ("electrodes", self.electrodes))
        }
        return lists | {"unit": self.unit.currentData(), "trigger": self.trigger.text().strip()}

    def describe(self, spec: StreamSpec | None, keys: dict[str, Any] | None) -> bool:
        """Says how the stream will be read. Returns whether that needs the technician."""
        text, is_problem = "Pick an EEG stream that was found, to see how it will be read.", False
        if spec and keys:
            try:
                text, is_problem = _reading(spec, msgspec.convert(keys, EegSource))
            except (InputError, msgspec.ValidationError) as error:
                text, is_problem = str(error), True
        self.summary.setText(text)
        set_role(self.summary, "problem" if is_problem else "muted")
        return is_problem


def _reading(spec: StreamSpec, source: EegSource) -> tuple[str, bool]:
    montage, channels = find_montage(spec.channels, source, spec), named_channels(spec, source)
    listed = ", ".join(montage.scalp[:_LISTED]) + "…" * (montage.scalp_count > _LISTED)
    codes = trigger_column(channels, source.trigger)
    text = (
        f"{montage.headset.name or 'An unknown device'}. {montage.scalp_count} of its "
        f"{len(channels)} channels are electrodes: {listed}. "
        f"The reference is {montage.reference_name}."
    )
    text += "" if codes is None else f" Codes are read from {channels[codes].label}."
    if montage.unknown_unit:
        return f"{text} Its unit, “{montage.unknown_unit}”, is unknown.", True
    if montage.scalp[0] == "Ch1":
        return (
            f"{text} Name the channels, or pick those that are electrodes.",
            not source.electrodes,
        )
    return text, False


def _split(text: str) -> list[str]:
    return [each.strip() for each in text.split("," if "," in text else None) if each.strip()]
