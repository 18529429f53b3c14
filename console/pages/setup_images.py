"""The folders that a task uses, with a preview of what analysts will see."""

import tempfile
from html import escape
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QRectF, QTimer, pyqtSignal
from PyQt6.QtGui import QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QCheckBox, QFormLayout, QFrame, QSpinBox, QWidget

from cbci_engine.profile import Profile
from cbci_engine.storage.folder_summary import FolderSummary
from cbci_engine.storage.profiles import write_profile
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.words import counted
from console.client.job import Job
from console.widgets.basics import STRETCH, column, label, row, set_role
from console.widgets.decision import fitted_in
from console.widgets.path_field import PathField

_WHOLE = 63  # just under the smallest tile
_PREVIEW_PX, _SETTLE_MS, _MOST_NAMED = 104, 400, 3
_PATHS = {  # a title, a hint, and whether it is a folder
    "folder": ("Images", "Drop a folder of photographs, scenes or scans here", True),
    "calibration_folder": ("To calibrate on", "Optional: in subfolders yes and no", True),
    "calibration_truth": ("Their truth", "A table or boxes, if they are not in yes and no", False),
    "examples": ("Examples", "A folder of targets, for the instructions", True),
    "truth": ("Known truth", "A table or boxes, to count the team's errors", False),
    "classifier": ("A classifier", "Its probabilities, or its scored boxes", False),
    "targets": ("Targets", "Cut-outs to paste, or a portrait", True),
    "backgrounds": ("Backgrounds", "What to paste them on", True),
}
_ALWAYS_OFFERED = ("folder", "calibration_folder", "calibration_truth")


class _Previews(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.images: list[QImage] = []
        self.setFixedHeight(_PREVIEW_PX)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            for place, image in enumerate(self.images[: (self.width() + 4) // (_PREVIEW_PX + 4)]):
                room = QRectF(place * (_PREVIEW_PX + 4), 0, _PREVIEW_PX, _PREVIEW_PX)
                painter.drawImage(fitted_in(room, image), image)


class ImagesCard(QFrame):
    changed = pyqtSignal(arguments=[])

    def __init__(self) -> None:
        super().__init__()
        self.summaries: dict[str, FolderSummary] = {}
        self._wanted: Profile | None = None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._job, self._settling = Job(dict[str, FolderSummary]), QTimer(self)
        self._job.done.connect(self._show_summaries)
        self._job.failed.connect(
            lambda text: self._show_summaries({"triage": FolderSummary(problem=text)})
        )
        self._settling.setSingleShot(True)
        self._settling.timeout.connect(self._read)
        self._form, self.paths = QFormLayout(), dict[str, PathField]()
        self.tile, self.more = QSpinBox(), QCheckBox("More inputs")
        self.tile.setRange(_WHOLE, 2560)
        self.tile.setSingleStep(64)
        self.tile.setSpecialValueText("Whole images")
        self.tile.setSuffix(" pixels a side")
        for key, (title, hint, is_folder) in _PATHS.items():
            self.paths[key] = PathField(hint, is_folder)
            self.paths[key].text.textChanged.connect(self.changed)
            self._form.addRow(title, self.paths[key])
        self._form.insertRow(1, "Cut into tiles", self.tile)
        self.tile.valueChanged.connect(self.changed)
        self.more.toggled.connect(self.changed)
        self.previews, self.found = _Previews(), label(wrap=True)
        self.previews.hide()
        self.setProperty("role", "card")
        heading = row(label("Images", "heading"), STRETCH, self.more)
        self.setLayout(column(heading, self._form, self.previews, self.found, STRETCH, margin=14))

    def edit(self, profile: Profile) -> None:
        self.tile.setValue(profile.images.tile_px or _WHOLE)
        for key, field in self.paths.items():
            field.text.setText(getattr(profile.images, key))

    def has(self, key: str) -> bool:
        return bool(self.paths[key].text.text().strip())

    def content(self) -> dict[str, Any]:
        tile_px = self.tile.value() if self.tile.value() > _WHOLE else None
        return {key: field.existing_path() for key, field in self.paths.items()} | {
            "tile_px": tile_px
        }

    def show_fields(self, profile: Profile) -> None:
        """Those that the task uses, and any that is filled in."""
        task, has_folder = task_of(profile, 0), self.has("folder")
        is_voted = task.takes_answers and not profile.is_rsvp
        used = {
            "folder": True,
            "calibration_folder": task.takes_answers,
            "calibration_truth": self.has("calibration_folder"),
            "examples": task.shows_examples and is_voted,
            "truth": has_folder and task.takes_answers,
            "classifier": has_folder and is_voted,
        } | dict.fromkeys(task.materials, True)
        for key, field in self.paths.items():
            is_offered = used.get(key, False) and (key in _ALWAYS_OFFERED or self.more.isChecked())
            self._form.setRowVisible(field, is_offered or self.has(key))
        self._form.setRowVisible(
            self.tile, has_folder and task.takes_answers and not task.composes_items
        )
        self.more.setVisible(task.takes_answers)

    def preview(self, profile: Profile) -> None:
        """Reads the folders once the typing has stopped."""
        if profile != self._wanted:
            self._job.cancel()
            self._wanted, self.summaries = profile, {}
            self.previews.hide()
            self._say("Reading the images…")
            self._settling.start(_SETTLE_MS)

    def invite(self) -> None:
        self.show_problem("")
        self._say("Choose a folder, or drop one on the window. Its images are previewed here.")

    def show_problem(self, text: str) -> None:
        self.stop()
        self._show_summaries({"triage": FolderSummary(problem=text)})

    def stop(self) -> None:
        self._settling.stop()
        self._job.cancel()
        self._wanted = None
        if self._scratch:
            self._scratch.cleanup()
            self._scratch = None

    def _read(self) -> None:
        if self._wanted:
            self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="cbci-")
            write_profile(self._wanted, path := Path(self._scratch.name, "profile.toml"))
            self._job.start("summarise", path)

    def _show_summaries(self, summaries: dict[str, FolderSummary]) -> None:
        self.summaries, work = summaries, summaries["triage"]
        self.previews.images = [QImage.fromData(png) for png in work.pictures]
        self.previews.setVisible(bool(work.pictures))
        self.previews.update()
        own = "" if self.has("folder") else "With no folder, the task makes its own: "
        lines = [work.problem or own + _in_words(work, "to triage")]
        if labelled := summaries.get("calibration"):
            lines.append(labelled.problem or _in_words(labelled, "to calibrate on"))
        self._say("\n".join(lines), any(each.problem for each in summaries.values()))
        causes = (
            f"{name}: {why}" for each in summaries.values() for name, why in each.skipped.items()
        )
        self.found.setToolTip("".join(f"<p>{escape(each)}</p>" for each in list(causes)[:40]))

    def _say(self, text: str, is_problem: bool = False) -> None:
        self.found.setText(text)
        set_role(self.found, "problem" if is_problem else "")


def _in_words(summary: FolderSummary, purpose: str) -> str:
    text = f"{counted(summary.items, 'item')} {purpose}"
    if truths := summary.truths:
        text += f", with {counted(truths.get('yes', 0), 'known target')}"
    causes = [f"{name} ({why})" for name, why in summary.skipped.items()]
    more = f", and {len(causes) - _MOST_NAMED} more" * (len(causes) > _MOST_NAMED)
    skipped = f" Skipped {len(causes)}: {', '.join(causes[:_MOST_NAMED])}{more}." * bool(causes)
    return " ".join([f"{text}.{skipped}", *summary.remarks[:_MOST_NAMED]])
