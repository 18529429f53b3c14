"""The team's members on the Setup page, each with their streams."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from msgspec import to_builtins
from PyQt6.QtWidgets import QComboBox, QLineEdit, QWidget

from cbci_engine.folders import stored_model_kind
from cbci_engine.profile import Member, Source
from cbci_engine.signals.gaze import holds_gaze
from cbci_engine.signals.montage import likely_cap, wearable_boxes
from cbci_engine.signals.stream import StreamSpec
from console.widgets.basics import button, choice, label, offer, row

COLUMNS = (("Name", 3), ("EEG stream", 5), ("Cap", 3), ("Eye stream", 4))
_MODEL_WIDTH, _REMOVE_WIDTH = 108, 84
_MODEL_STATES = {"real": "✓ Calibrated", "simulated": "Simulated only", "": "None yet"}
Address = tuple[str, str, int | None]  # stream, host, box


def heading() -> Any:
    titles = [(label(title, "muted"), stretch) for title, stretch in COLUMNS]
    model = label("Model", "muted")
    model.setFixedWidth(_MODEL_WIDTH + _REMOVE_WIDTH + 8)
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
        self.cap = QComboBox()
        caps = [("As labelled", None), ("32 channels", 32), ("64 channels", 64)]
        offer(self.cap, caps, member.eeg.cap if member.eeg else None)
        for box, source in ((self.eeg, member.eeg), (self.gaze, member.gaze)):
            address = source and (source.stream, source.host, getattr(source, "box", None))
            self._offer(box, [], address or None, searched=False)
        self._model = label(role="muted")
        self._model.setFixedWidth(_MODEL_WIDTH)
        self.name.textChanged.connect(self._show_model)
        self._show_model()
        drop = button("Remove", "", lambda: remove(self))
        drop.setFixedWidth(_REMOVE_WIDTH)
        fields = (self.name, self.eeg, self.cap, self.gaze)
        for widget in fields:
            widget.setMinimumWidth(100)
        stretched = [(widget, column[1]) for widget, column in zip(fields, COLUMNS, strict=True)]
        self.setLayout(row(*stretched, self._model, drop))

    def show_streams(self, specs: Sequence[StreamSpec]) -> None:
        self._specs = specs
        amplifiers = [s for s in specs if not s.is_text and s.kind.casefold() in ("eeg", "exg")]
        caps = [
            (spec.name, spec.source.host, box)
            for spec in amplifiers
            for box in wearable_boxes(spec.channels)
        ]
        eyes = [(spec.name, spec.source.host, None) for spec in specs if holds_gaze(spec)]
        self._offer(self.eeg, caps, self.eeg.currentData())
        self._offer(self.gaze, eyes, self.gaze.currentData())

    def show_task(self, key: str) -> None:
        self._task_key = key
        self._show_model()

    def content(self) -> dict[str, Any]:
        member: dict[str, Any] = self._original | {
            "name": self.name.text().strip(),
            "eeg": None,
            "gaze": None,
        }
        for signal, box in (("eeg", self.eeg), ("gaze", self.gaze)):
            if address := box.currentData():
                member[signal] = (self._original[signal] or {}) | {
                    "stream": address[0],
                    "host": address[1],
                }
        if member["eeg"]:
            member["eeg"] |= {"box": self.eeg.currentData()[2], "cap": self.cap.currentData()}
        return member

    @staticmethod
    def _offer(
        box: QComboBox, found: Iterable[Address], chosen: Address | None, searched: bool = True
    ) -> None:
        def name(address: Address) -> str:
            return str(Source(*address[:2])) + (f", box {address[2]}" if address[2] else "")

        options: list[tuple[str, object]] = [("None", None), *((name(a), a) for a in found)]
        if chosen and all(value != chosen for _, value in options):
            options.append((name(chosen) + " (not found)" * searched, chosen))
        offer(box, options, chosen)

    def _guess_cap(self) -> None:
        address = self.eeg.currentData() or ()
        for spec in self._specs:
            if (spec.name, spec.source.host) == address[:2]:
                self.cap.setCurrentIndex([None, 32, 64].index(likely_cap(spec.channels)))

    def _show_model(self) -> None:
        name = self.name.text().strip()
        state = name and stored_model_kind(name, self._task_key)
        has_other = name and not state and stored_model_kind(name) == "real"
        self._model.setText("Other task only" if has_other else _MODEL_STATES[state])
