"""Picks the images, the task and the team, and saves that as a profile."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from PyQt6.QtCore import pyqtSignal
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QLineEdit, QScrollArea

from cbci_engine.conditions import TaskConditions
from cbci_engine.errors import InputError, explain
from cbci_engine.profile import MAX_MEMBERS, Images, Member, Profile, TaskSettings
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.storage import profiles
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.words import counted
from console.client.job import Job
from console.client.live import Live
from console.pages.page import Page
from console.pages.setup_images import ImagesCard
from console.pages.setup_markers import MarkersCard
from console.pages.setup_members import MemberRow, heading
from console.pages.setup_task import TaskCard
from console.widgets.basics import (
    STRETCH,
    button,
    card,
    choice,
    column,
    holder,
    label,
    offer,
    row,
)

_SECTIONS_OF_A_TASK = ("task", "calibration", "signals", "model", "rsvp", "images", "decision")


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
        self.images, self.task = ImagesCard(), TaskCard()
        self.paths = self.images.paths
        scroller = QScrollArea()
        scroller.setWidgetResizable(True)
        work = row((self.images, 1), (self.task, 1), spacing=10)
        scroller.setWidget(
            holder(column(work, self._team_card(), self.markers, STRETCH, spacing=10))
        )
        self.setLayout(column((scroller, 1), row(self.start, self.save, (self.problem, 1))))
        live.team_changed.connect(lambda: self.start.setEnabled(live.phase == "idle"))
        self.edit(None)
        for changed in (self.images.changed, self.task.changed, self.markers.is_used.toggled):
            changed.connect(self._follow_edits)
        self.task.template_chosen.connect(self._choose_task)

    def progress(self) -> tuple[bool, str]:
        if self.live.profile:
            return True, counted(len(self.live.members), "member")
        return (True, "Saved") if self._path else (False, "Images, task and team")

    def finish(self) -> None:
        self._search.cancel()
        self.images.stop()
        self.markers.finish()

    def showEvent(self, event: QShowEvent | None) -> None:
        self._follow_edits()
        if self._specs is None:
            self.search()

    def edit(self, path: Path | None) -> None:
        try:
            profile = profiles.load_profile(path) if path else self._new_team()
        except (InputError, OSError) as error:
            self.problem.setText(explain(error))
            return
        self._path = path
        self.problem.clear()
        self.name.setText(profile.name)
        self.peers.setText(", ".join(profile.network.peers))
        offer(self.mains, [("50 Hz", 50), ("60 Hz", 60)], profile.contact.mains_hz)
        self._content = profiles.profile_content(profile)
        self.task.edit(profile)
        self.markers.edit(profile.markers)
        self.images.edit(profile)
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

    def _new_team(self) -> Profile:
        """The user's own images, in a queue."""
        queue, question = self.task.templates["queue"], TaskSettings().question
        task = replace(queue.task, kind="images", question=question)
        names = ("My team", *(f"My team {n}" for n in range(2, 1000)))
        name = next(each for each in names if not profiles.saved_profile_path(each).exists())
        return replace(queue, name=name, task=task, decision=replace(queue.decision, looks=2.0))

    def _follow_edits(self) -> None:
        if not self.isVisible():
            return
        has_markers = self.markers.is_used.isChecked()
        self.task.show_fields(self.images.has("folder"), has_markers)
        self.images.setVisible(not has_markers)
        self.images.show_fields(profiles.validate_profile(self._content, "The task"))
        self._show_models()
        try:
            images = self._content["images"] | self.images.content()
            work = {
                "task": self._content["task"],
                "calibration": self._content["calibration"],
                "images": images,
            }
            profile = profiles.validate_profile(work, "The images")
            if profile.images.folder or _can_generate(profile):
                self.images.preview(profile)
            else:
                self.images.invite()
        except InputError as error:
            self.images.show_problem(str(error))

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

    def _choose_task(self, template: Profile) -> None:
        chosen = profiles.profile_content(template)
        self._content |= {key: chosen[key] for key in _SECTIONS_OF_A_TASK}
        self.task.edit(template)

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
        edits = self.task.content(self.markers.is_used.isChecked()) | {
            "images": self.images.content(),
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
        later = " It applies from the next session. For this one, use Change the team." * (
            self.live.phase != "idle"
        )
        self.live.notice.emit(f"Saved as {path}.{later}")
        self.live.changed.emit()
        return path

    def _save_and_start(self) -> None:
        if (path := self._save()) is None:
            return
        if reason := self._why_pointless(self._profile()):
            self.problem.setText(f"Not started. {reason}")
        else:
            self.markers.stop()
            self.images.stop()
            self.start_requested.emit(path)

    def _why_pointless(self, profile: Profile) -> str:
        """Why the session could neither calibrate nor triage, or ""."""
        images, known = profile.images, self.images.summaries
        if not profile.members:
            return "The team has no members."
        if profile.markers:
            return ""
        problems = {run: summary.problem for run, summary in known.items() if summary.problem}
        if not (images.folder or images.calibration_folder or _can_generate(profile)):
            return "Choose a folder of images to triage, or one to calibrate on."
        can_calibrate = images.calibration_folder and "calibration" not in problems
        can_triage = (images.folder or _can_generate(profile)) and "triage" not in problems
        return "" if can_calibrate or can_triage else " ".join(problems.values())


def _can_generate(profile: Profile) -> bool:
    return task_of(replace(profile, images=Images()), 0).generator() is not None
