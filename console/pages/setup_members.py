"""The team's members on the Setup page, each with their streams."""

from collections.abc import Callable, Sequence
from typing import Any

from msgspec import to_builtins
from PyQt6.QtWidgets import QComboBox, QLineEdit, QWidget

from cbci_engine.folders import stored_model_kind
from cbci_engine.profile import Member, Source
from cbci_engine.signals.channels import may_hold_eeg
from cbci_engine.signals.gaze import holds_gaze
from cbci_engine.signals.montage import likely_cap, wearable_boxes
from cbci_engine.signals.stream import StreamSpec, address_of
from console.pages.setup_channels import ChannelDetails
from console.widgets.basics import button, choice, column, label, offer, row

COLUMNS = (("Name", 3), ("EEG stream", 5), ("Cap", 3), ("Eye stream", 4))
_MODEL_WIDTH, _BUTTON_WIDTH = 108, 90
_MODEL_STATES = {"real": "✓ Calibrated", "simulated": "Simulated only", "": "None yet"}
Address = tuple[str, str, int | None]  # stream, host, box


def heading() -> Any:
    titles = [(label(title, "muted"), stretch) for title, stretch in COLUMNS]
    model = label("Model", "muted")
    model.setFixedWidth(_MODEL_WIDTH + 2 * (_BUTTON_WIDTH + 8))
    return row(*titles, model)


class MemberRow(QWidget):
    """Keys that the page does not show, such as bad electrodes, pass through unchanged."""

    def __init__(self, member: Member, remove: Callable[["MemberRow"], None]) -> None:
        super().__init__()
        self._task_key = ""
        self._original: dict[str, Any] = to_builtins(member)
        self._specs: Sequence[StreamSpec] = ()
        self.name = QLineEdit(member.name)
        self.name.setMaxLength(60)
        self.eeg, self.gaze = choice([], self._guess_cap), choice([], lambda: None)
        self.cap = choice([], self._describe)
        caps = [("As labelled", None), ("32 channels", 32), ("64 channels", 64)]
        offer(self.cap, caps, member.eeg.cap if member.eeg else None)
        self.details = ChannelDetails(member.eeg)
        self.details.changed.connect(self._describe)
        self.details.hide()
        self._boxes = {"eeg": self.eeg, "gaze": self.gaze, "markers": self.details.markers}
        for signal, box in self._boxes.items():
            source = getattr(member, signal)
            address = source and (source.stream, source.host, getattr(source, "box", None))
            self._offer(box, [], address or None, searched=False)
        self._model = label(role="muted")
        self._model.setFixedWidth(_MODEL_WIDTH)
        self.name.textChanged.connect(self._show_model)
        self._show_model()
        self.more, drop = (
            button("Channels", "", self._describe),
            button("Remove", "", lambda: remove(self)),
        )
        self.more.setCheckable(True)
        self.more.toggled.connect(self.details.setVisible)
        for each in (self.more, drop):
            each.setFixedWidth(_BUTTON_WIDTH)
        fields = (self.name, self.eeg, self.cap, self.gaze)
        for widget in fields:
            widget.setMinimumWidth(100)
        stretched = [(widget, title[1]) for widget, title in zip(fields, COLUMNS, strict=True)]
        self.setLayout(
            column(row(*stretched, self._model, self.more, drop), self.details, spacing=4)
        )

    def show_streams(self, specs: Sequence[StreamSpec]) -> None:
        self._specs = specs
        suits = {"eeg": may_hold_eeg, "gaze": holds_gaze, "markers": lambda spec: spec.is_sparse}
        for signal, box in self._boxes.items():
            found = [
                (source.stream, source.host, number)
                for spec in filter(suits[signal], specs)
                for source in [address_of(spec, specs)]
                for number in (wearable_boxes(spec.channels) if signal == "eeg" else [None])
            ]
            self._offer(box, list(dict.fromkeys(found)), box.currentData())
        self._describe()

    def show_task(self, key: str) -> None:
        self._task_key = key
        self._show_model()

    def content(self) -> dict[str, Any]:
        member: dict[str, Any] = self._original | {"name": self.name.text().strip()}
        for signal, box in self._boxes.items():
            address, kept = box.currentData(), self._original[signal] or {}
            member[signal] = address and kept | {"stream": address[0], "host": address[1]}
        if member["eeg"]:
            member["eeg"] |= {"box": self.eeg.currentData()[2], "cap": self.cap.currentData()}
            member["eeg"] |= self.details.content()
        return member

    def _offer(
        self, box: QComboBox, found: list[Address], chosen: Address | None, searched: bool = True
    ) -> None:
        def name(address: Address) -> str:
            count = len(self._matching(address))
            state = f" ({count} streams match)" if count > 1 else "" if count else " (not found)"
            number = f", box {address[2]}" if address[2] else ""
            return f"{Source(*address[:2])}{number}{state * searched}"

        listed = [*found, chosen] if chosen and chosen not in found else found
        offer(box, [("None", None), *((name(each), each) for each in listed)], chosen)

    def _matching(self, address: Address | None) -> list[StreamSpec]:
        return [spec for spec in self._specs if address and spec.is_named_by(Source(*address[:2]))]

    def _guess_cap(self) -> None:
        for spec in self._matching(self.eeg.currentData())[:1]:
            self.cap.setCurrentIndex([None, 32, 64].index(likely_cap(spec.channels)))
        if self._describe():
            self.more.setChecked(True)

    def _describe(self) -> bool:
        specs = self._matching(self.eeg.currentData())
        return self.details.describe(specs[0] if specs else None, self.content()["eeg"])

    def _show_model(self) -> None:
        name = self.name.text().strip()
        state = name and stored_model_kind(name, self._task_key)
        has_other = name and not state and stored_model_kind(name) == "real"
        self._model.setText("Other task only" if has_other else _MODEL_STATES[state])
