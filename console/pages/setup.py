"""Names the team, picks its streams, task and images, and saves that as a profile."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QCheckBox, QDoubleSpinBox, QFormLayout, QLineEdit, QScrollArea, QSpinBox

from cbci_engine.conditions import TaskConditions
from cbci_engine.errors import InputError, explain
from cbci_engine.profile import MAX_MEMBERS, Member, Profile
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.storage import profiles
from console.client.job import Job
from console.client.live import Live
from console.pages.page import Page
from console.pages.setup_markers import MarkersCard
from console.pages.setup_members import MemberRow, heading
from console.widgets.basics import STRETCH, button, card, choice, column, holder, label, offer, row
from console.widgets.path_field import PathField

_WHOLE = 63  # just under the smallest tile
_PATHS = {
    "folder": ("Images to triage", "A folder of photographs, scenes or scans"),
    "truth": ("Triage truth", "Optional: a table, or boxes"),
    "classifier": ("A classifier", "Optional: its probabilities, or scored boxes"),
    "targets": ("Targets", "Optional: cut-outs to paste, or a portrait"),
    "backgrounds": ("Backgrounds", "Optional: what to paste them on"),
    "calibration_folder": ("Calibration images", "In subfolders yes and no, or with a table"),
    "calibration_truth": ("Calibration truth", "A table, or boxes"),
}


class SetupPage(Page):
    title = "Setup"
    start_requested = pyqtSignal(object, arguments=["path"])  # the saved profile's path

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self._specs: list[StreamSpec] | None = None
        self._path: Path | None = None
        self._content: dict[str, Any] = {}
        self._search = Job(dict[str, list[StreamSpec]])
        self._search.done.connect(lambda found: self._show_streams(found["streams"]))
        self._search.failed.connect(lambda text: self.search_result.setText(text))
        self.rows: list[MemberRow] = []
        self.problem = label(role="problem", wrap=True)
        self.save = button("Save", "Ctrl+S", self._save)
        self.start = button("Save and start a session", "Ctrl+R", self._save_and_start, "primary")
        self.markers = MarkersCard(self._team)
        scroller = QScrollArea()
        scroller.setWidgetResizable(True)
        task = row((self._task_card(), 1), (self._images_card(), 1), spacing=10)
        scroller.setWidget(
            holder(column(self._team_card(), self.markers, task, STRETCH, spacing=10))
        )
        self.setLayout(column((scroller, 1), row(self.start, self.save, (self.problem, 1))))
        live.team_changed.connect(lambda: self.start.setEnabled(live.phase == "idle"))
        self.edit(None)
        for edited in (self.question, self._folder_question, self.paths["calibration_folder"].text):
            edited.textChanged.connect(self._show_models)
        for changed in (
            self.exposure.valueChanged,
            self.rate.valueChanged,
            self.until_answered.toggled,
            self.markers.is_used.toggled,
        ):
            changed.connect(self._show_models)

    def progress(self) -> tuple[bool, str]:
        if self.live.profile:
            return True, f"{len(self.live.members)} members"
        return (True, "Saved") if self._path else (False, "Name the team")

    def finish(self) -> None:
        self._search.cancel()
        self.markers.finish()

    def showEvent(self, event: QShowEvent | None) -> None:
        if self._specs is None:
            self.search()

    def edit(self, path: Path | None) -> None:
        try:
            profile = profiles.load_profile(path or self.task.itemData(0))
        except (InputError, OSError) as error:
            self.problem.setText(explain(error))
            return
        self._path = path
        self.problem.clear()
        self.name.setText(profile.name if path else "My team")
        self.peers.setText(", ".join(profile.network.peers))
        offer(self.mains, [("50 Hz", 50), ("60 Hz", 60)], profile.contact.mains_hz)
        self._content = profiles.profile_content(profile)
        self._show_task(profile)
        self.markers.edit(profile.markers)
        self.tile.setValue(profile.images.tile_px or _WHOLE)
        for key, field in self.paths.items():
            field.text.setText(getattr(profile.images, key))
        while self.rows:
            self._remove(self.rows[0])
        for member in profile.members or (None, None):
            self.add_member(member)

    def search(self) -> None:
        self.search_result.setText("Searching…")
        self._search.start("streams", "--json", *(f"--peer={peer}" for peer in self._peers()))

    def add_member(self, member: Member | None = None) -> None:
        if len(self.rows) >= MAX_MEMBERS:
            self.problem.setText(f"A team has at most {MAX_MEMBERS} members.")
            return
        added = MemberRow(member or Member(name=f"Analyst {len(self.rows) + 1}"), self._remove)
        if self._specs is not None:
            added.show_streams(self._specs)
        self.rows.append(added)
        self._member_list.addWidget(added)
        self._show_models()

    def _show_models(self) -> None:
        with suppress(InputError):  # half-typed settings name no task, and saving says why
            key = TaskConditions.of(self._profile(with_team=False)).key
            for member in self.rows:
                member.show_task(key)

    def _team_card(self) -> Any:
        self.name, self.peers = QLineEdit(), QLineEdit()
        self.peers.setPlaceholderText("Computers that run connectors, as in booth-1, booth-2")
        self.mains = choice([], lambda: None)
        self.search_result = label(role="muted", wrap=True)
        self._member_list = column(spacing=4)
        self.add = button("Add a member", "Ctrl+M", self.add_member)
        return card(
            label("Team", "heading"),
            row(
                label("Name"),
                (self.name, 2),
                label("Other computers"),
                (self.peers, 4),
                label("Mains"),
                self.mains,
            ),
            heading(),
            self._member_list,
            row(self.add, button("Search for streams", "F5", self.search), (self.search_result, 1)),
        )

    def _task_card(self) -> Any:
        self._templates = {
            path: profiles.load_profile(path) for path in profiles.bundled_profiles()
        }
        self.task = choice(
            [(p.name, path) for path, p in self._templates.items()], self._choose_task
        )
        self.question = QLineEdit()
        self.exposure = QDoubleSpinBox()
        self.exposure.setRange(0.01, 3600)
        self.exposure.setDecimals(3)
        self.exposure.setSingleStep(0.05)
        self.exposure.setSuffix(" s")
        self.until_answered = QCheckBox("Until answered")
        self.until_answered.toggled.connect(self.exposure.setDisabled)
        self.rating = QCheckBox("Ask how sure, after each answer")
        self.blocks, self.block_trials = QSpinBox(), QSpinBox()
        self.blocks.setRange(1, 50)
        self.block_trials.setRange(2, 500)
        form = QFormLayout()
        form.addRow("Task", self.task)
        form.addRow("Question", self.question)
        form.addRow("Exposure", row(self.exposure, self.until_answered, STRETCH))
        form.addRow(
            "Calibration",
            row(self.blocks, label("blocks of"), self.block_trials, label("trials"), STRETCH),
        )
        form.addRow("Rating", self.rating)
        self.rate = QDoubleSpinBox()
        self.rate.setRange(5, 15)
        self.rate.setSuffix(" Hz")
        form.addRow("Flash rate", self.rate)
        self._task_form = form
        return card(label("Task", "heading"), form, STRETCH)

    def _images_card(self) -> Any:
        form = self._image_form = QFormLayout()
        self._folder_question = QLineEdit()
        self._folder_question.setToolTip("Asked about your own images, in place of the task's")
        self.paths: dict[str, PathField] = {}
        for key, (title, hint) in _PATHS.items():
            self.paths[key] = PathField(hint, is_folder=key.endswith(("folder", "s")))
            form.addRow(title, self.paths[key])
        self.tile = QSpinBox()
        self.tile.setRange(_WHOLE, 2560)
        self.tile.setSingleStep(64)
        self.tile.setSpecialValueText("Whole images")
        self.tile.setSuffix(" pixels a side")
        form.addRow("Tiles", self.tile)
        form.addRow("Your question", self._folder_question)
        note = label("Left empty, the task makes its own images where it can.", "muted", wrap=True)
        return card(label("Images", "heading"), form, note, STRETCH)

    def _choose_task(self) -> None:
        template = self._templates[self.task.currentData()]
        chosen = profiles.profile_content(template)
        self._content |= {
            key: chosen[key]
            for key in ("task", "calibration", "signals", "model", "rsvp", "images", "decision")
        }
        self._show_task(template)
        self._show_models()

    def _show_task(self, profile: Profile) -> None:
        task = profile.task
        kinds = [template.task.kind for template in self._templates.values()]
        self.task.blockSignals(True)
        if kinds[self.task.currentIndex()] != task.kind:
            self.task.setCurrentIndex(kinds.index(task.kind))
        self.task.blockSignals(False)
        self.question.setText(task.question)
        self._folder_question.setText(task.folder_question)
        self._image_form.setRowVisible(self._folder_question, task.has_two_questions)
        self.until_answered.setChecked(task.exposure_s == "until answered")
        self.exposure.setValue(0.25 if task.exposure_s == "until answered" else task.exposure_s)
        self.rating.setChecked(task.rating)
        self.rate.setValue(profile.rsvp.rate_hz)
        self._task_form.setRowVisible(self.rate, profile.is_rsvp)
        self.blocks.setValue(profile.calibration.blocks)
        self.block_trials.setValue(profile.calibration.block_trials)

    def _remove(self, member: MemberRow) -> None:
        self.rows.remove(member)
        member.hide()
        member.deleteLater()

    def _peers(self) -> list[str]:
        return self.peers.text().replace(",", " ").split()

    def _show_streams(self, specs: list[StreamSpec]) -> None:
        self._specs = specs
        none = "No stream found. Start the connectors (or `cbci simulate`), and search again."
        self.search_result.setText(f"Streams found: {len(specs)}" if specs else none)
        for member in self.rows:
            member.show_streams(specs)

    def _profile(self, with_team: bool = True) -> Profile:
        content = self._content
        exposure = "until answered" if self.until_answered.isChecked() else self.exposure.value()
        edits: dict[str, dict[str, Any]] = {
            "task": {
                "question": self.question.text(),
                "folder_question": self._folder_question.text(),
                "exposure_s": exposure,
                "rating": self.rating.isChecked(),
            },
            "calibration": {
                "blocks": self.blocks.value(),
                "block_trials": self.block_trials.value(),
            },
            "images": {key: field.existing_path() for key, field in self.paths.items()}
            | {"tile_px": self.tile.value() if self.tile.value() > _WHOLE else None},
            "rsvp": {"rate_hz": self.rate.value()},
            "contact": {"mains_hz": self.mains.currentData()},
            "network": {"peers": self._peers()},
        }
        sections = {key: content[key] | changed for key, changed in edits.items()}
        team = {"name": self.name.text().strip(), "members": [row.content() for row in self.rows]}
        markers = {"markers": self.markers.content()}
        return profiles.validate_profile(
            content | sections | markers | (team if with_team else {}), "Not saved"
        )

    def _team(self) -> Profile:
        """The members and their streams alone."""
        team = {
            "network": {"peers": self._peers()},
            "members": [row.content() for row in self.rows],
        }
        return profiles.validate_profile(team, "Cannot listen")

    def _save(self) -> Path | None:
        try:
            profile = self._profile()
            path = profiles.saved_profile_path(profile.name)
            if path.exists() and path != self._path:
                raise InputError(f"A team named {profile.name} exists. Choose another name.")
            profiles.write_profile(profile, path)
        except (InputError, OSError) as error:
            self.problem.setText(explain(error))
            return None
        self._path = path
        self.problem.clear()
        later = " It applies from the next session." * (self.live.phase != "idle")
        self.live.notice.emit(f"Saved as {path}.{later}")
        self.live.changed.emit()
        return path

    def _save_and_start(self) -> None:
        if path := self._save():
            self.markers.stop()
            self.start_requested.emit(path)
