"""Setup's card for a lab's own presentation software: hears its codes, and maps them."""

import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import msgspec
from PyQt6.QtWidgets import QCheckBox, QFormLayout, QFrame, QLineEdit

from cbci_engine.errors import InputError, explain
from cbci_engine.profile import Label, Markers, Profile
from cbci_engine.protocol.messages import Marker
from cbci_engine.signals.markers import kind_of, spellings
from cbci_engine.storage.profiles import write_profile
from console.client.job import Job
from console.widgets.basics import STRETCH, button, choice, column, holder, label, retitle, row
from console.widgets.markers import MEANINGS
from console.widgets.table import Table

_LISTEN_S = 600


class MarkersCard(QFrame):
    """`team` gives the members as they stand on the page."""

    def __init__(self, team: Callable[[], Profile]) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self._team, self._counts = team, Counter[tuple[str, str]]()
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._job = Job()
        self._job.printed.connect(self._hear)
        self._job.done.connect(lambda _: self.stop())
        self._job.failed.connect(self.stop)
        self.is_used = QCheckBox("Our own software presents the images, and sends markers or codes")
        self.fields = {meaning: QLineEdit() for meaning in MEANINGS}
        self.heard = Table({"From": 150, "Marker": 0, "Count": 60, "Means": 170}, self._describe)
        self.heard.setFixedHeight(150)
        self.heard.picked.connect(self._show_meaning)
        self.meaning = choice(
            [("Means nothing", ""), *((t, m) for m, t in MEANINGS.items())], self._assign
        )
        self.meaning.setEnabled(False)
        self.listen = button("Listen", "F6", self._toggle)
        self.state = label(role="muted", wrap=True)
        form = QFormLayout()
        for meaning, field in self.fields.items():
            field.setPlaceholderText("Labels or codes, with commas between")
            field.textChanged.connect(self._show_heard)
            form.addRow(MEANINGS[meaning], field)
        controls = row(self.listen, (self.state, 1), self.meaning)
        details = holder(
            row((column(form, STRETCH), 1), (column(self.heard, controls), 1), spacing=20)
        )
        details.hide()
        self.is_used.toggled.connect(details.setVisible)
        self.setLayout(
            column(
                row(label("Markers", "heading"), self.is_used, STRETCH, spacing=20),
                details,
                margin=14,
            )
        )
        self.stop()

    def edit(self, markers: Markers | None) -> None:
        self.is_used.setChecked(markers is not None)
        for meaning, field in self.fields.items():
            field.setText(", ".join(map(str, getattr(markers, meaning, ()))))

    def content(self) -> dict[str, list[Label]] | None:
        return {m: self._labels(m) for m in self.fields} if self.is_used.isChecked() else None

    def finish(self) -> None:
        self._job.cancel()
        if self._folder:
            self._folder.cleanup()

    def _labels(self, meaning: str) -> list[Label]:
        texts = filter(None, map(str.strip, self.fields[meaning].text().split(",")))
        return [int(t) if t.isdecimal() and str(int(t)) == t else t for t in texts]

    def _meaning_of(self, marker: str) -> str:
        listed = {str(each).casefold(): m for m in self.fields for each in self._labels(m)}
        return next((listed[each] for each in spellings(marker) if each in listed), "")

    def _toggle(self) -> None:
        if self._job.running:
            self.stop()
            return
        try:
            self._folder = tempfile.TemporaryDirectory()
            write_profile(self._team(), path := Path(self._folder.name, "team.toml"))
        except (InputError, OSError) as error:
            self.stop(explain(error))
            return
        self._counts.clear()
        self._show_heard()
        self._job.start("markers", path, "--seconds", _LISTEN_S, "--json")
        self.state.setText("Listening. Run the presentation, and pick each marker to map it.")
        retitle(self.listen, "Stop")

    def stop(self, reason: str = "") -> None:
        self.finish()
        self.state.setText(reason or "Shows what arrives on the members' streams.")
        retitle(self.listen, "Listen")

    def _hear(self, line: str) -> None:
        marker = msgspec.json.decode(line, type=Marker)
        self._counts[marker.member, kind_of(marker.label)] += 1
        self._show_heard()

    def _show_heard(self) -> None:
        self.heard.show_records(list(self._counts))

    def _describe(self, key: tuple[str, str]) -> list[str]:
        return [*key, str(self._counts[key]), MEANINGS.get(self._meaning_of(key[1]), "Nothing")]

    def _show_meaning(self, key: tuple[str, str]) -> None:
        self.meaning.setEnabled(True)
        self.meaning.blockSignals(True)
        self.meaning.setCurrentIndex(self.meaning.findData(self._meaning_of(key[1])))
        self.meaning.blockSignals(False)

    def _assign(self) -> None:
        if (key := self.heard.chosen) is None:
            return
        for meaning, field in self.fields.items():
            kept = [
                str(each)
                for each in self._labels(meaning)
                if str(each).casefold() not in spellings(key[1])
            ]
            field.setText(", ".join(kept + [key[1]] * (meaning == self.meaning.currentData())))
