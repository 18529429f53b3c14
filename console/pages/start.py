"""The first page: try the demo, start a saved team, or continue a session."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QCheckBox, QSpinBox

from cbci_engine.analysis.review.listing import SessionListing, earlier_work_on, list_sessions
from cbci_engine.errors import InputError, explain
from cbci_engine.profile import Profile
from cbci_engine.protocol import link
from cbci_engine.storage.profiles import bundled_profiles, load_profile, saved_profiles
from cbci_engine.storage.session.folder import known_sessions
from console.client import launch
from console.client.live import Live
from console.client.processes import SessionProcesses
from console.pages.page import Page
from console.widgets.basics import STRETCH, button, card, choice, column, label, row
from console.widgets.table import Table

_PURPOSE = (
    "A team of analysts judges your images. cbci estimates from each one's EEG, gaze and response "
    "time how likely that answer is to be right, and asks another only while an image is in doubt."
)
_DEMO = (
    "A simulated team searches aerial imagery through the real engine, and a map fills in. "
    "It needs no hardware, and its figures are no evidence about people."
)


class StartPage(Page):
    title = "Start"
    edit_requested = pyqtSignal(
        object, arguments=["path"]
    )  # a profile's path, or None for a new team
    offer_made = pyqtSignal(arguments=[])

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.demo = button("Try the demo", "Ctrl+D", self._start_demo, "primary")
        self.task = choice(
            [(path.stem, str(path)) for path in bundled_profiles() if path.stem != "images"],
            lambda: None,
        )
        self.task.setCurrentText("queue")
        self.members = QSpinBox()
        self.members.setRange(1, 10)
        self.members.setValue(4)
        self.seat = QCheckBox("Give me a station, to vote beside them")
        self.teams = Table({"Team": 220, "Members": 0}, self._describe_team)
        self.start = button("Start a session", "Ctrl+R", self._start_team, "primary")
        self._edit = button("Edit", "Ctrl+E", lambda: self.edit_requested.emit(self.teams.chosen))
        new = button("Set up a team", "Ctrl+N", lambda: self.edit_requested.emit(None))
        self._no_teams = label(
            "No team is saved yet. Set one up, or drop a folder of images on this window.", "muted"
        )
        titles = {"Session": 260, "State": 170, "So far": 330, "Team": 0}
        self.sessions = Table(titles, self._describe_session)
        self.resume = button("Continue", "Ctrl+U", self._continue_chosen)
        self._sessions_card = card(
            label("Continue a session", "heading"), (self.sessions, 1), row(self.resume, STRETCH)
        )
        self._offered: tuple[Profile, SessionListing] | None = None
        self.offer_text = label(role="notice", wrap=True)
        self.accept = button("Continue it, with this team", "Ctrl+J", self._accept_offer, "primary")
        self.afresh = button("Start afresh", "Ctrl+K", self._decline_offer)
        self.offer = card(self.offer_text, row(self.accept, self.afresh, STRETCH))
        demo = row(
            self.demo,
            label("Task"),
            self.task,
            label("Simulated members"),
            self.members,
            self.seat,
            STRETCH,
            spacing=12,
        )
        self.setLayout(
            column(
                label("cbci", "title"),
                label(_PURPOSE, "muted", wrap=True),
                self.offer,
                card(label("Demo", "heading"), label(_DEMO, wrap=True), demo),
                (
                    card(
                        label("Your teams", "heading"),
                        self._no_teams,
                        (self.teams, 1),
                        row(self.start, self._edit, new, STRETCH),
                    ),
                    3,
                ),
                (self._sessions_card, 3),
                spacing=12,
            )
        )
        live.team_changed.connect(self.refresh)

    def progress(self) -> tuple[bool, str]:
        live = self.live
        words = {"idle": "No session", "starting": "Starting…", "ending": "Ending…"}
        return live.phase == "live", words.get(live.phase) or (
            live.profile.name if live.profile else ""
        )

    def showEvent(self, event: QShowEvent | None) -> None:
        self.refresh()

    def refresh(self) -> None:
        idle = self.live.phase == "idle"
        self._offered = self._offered if idle else None
        self.offer.setVisible(self._offered is not None)
        running = [Path(ticket.session) for ticket in link.running_engines()]
        listed = list_sessions(dict.fromkeys([*running, *known_sessions()])) if idle else []
        usable = [each for each in listed if each.started and not each.damaged_line]
        for table, records in ((self.teams, saved_profiles()), (self.sessions, usable)):
            table.show_records(records)
            if table.chosen is None:
                table.selectRow(0)
        has_teams = bool(self.teams.records)
        self._no_teams.setVisible(not has_teams)
        self._sessions_card.setVisible(bool(usable) and self._offered is None)
        self.demo.setEnabled(idle)
        self.start.setEnabled(idle and has_teams)
        self._edit.setEnabled(has_teams)

    def launch(self, start: Callable[[], SessionProcesses]) -> None:
        try:
            self.live.notice.emit("")
            self.live.attend(start())
        except (InputError, OSError) as error:
            self.live.notice.emit(explain(error))

    def start_profile(self, path: Path) -> None:
        """Asks first, if its folder has been worked on."""
        try:
            profile = load_profile(path)
        except (InputError, OSError) as error:
            self.live.notice.emit(explain(error))
            return
        if earlier := earlier_work_on(profile.images.folder):
            self._offered = (profile, earlier)
            self.offer_text.setText(
                f"{earlier.about_its_work()} Continuing keeps that work and its settings, with "
                f"{', '.join(profile.member_names)} as the team. Starting afresh shows every "
                "image again."
            )
            self.offer_made.emit()
            self.refresh()
        else:
            self.launch(lambda: launch.start_session(profile))

    def continue_session(self, session: Path) -> None:
        self.launch(lambda: launch.continue_session(session))

    def _accept_offer(self) -> None:
        if offered := self._offered:
            self.launch(lambda: launch.continue_session(offered[1].folder, team=offered[0]))

    def _decline_offer(self) -> None:
        if offered := self._offered:
            self.launch(lambda: launch.start_session(offered[0]))

    def _start_demo(self) -> None:
        count, seat = self.members.value(), self.seat.isChecked()
        self.launch(
            lambda: launch.start_demo(
                launch.load_team_profile(self.task.currentData()), count, seat=seat
            )
        )

    def _start_team(self) -> None:
        if self.teams.chosen:
            self.start_profile(self.teams.chosen)

    def _continue_chosen(self) -> None:
        if self.sessions.chosen:
            self.continue_session(self.sessions.chosen.folder)

    @staticmethod
    def _describe_session(each: SessionListing) -> list[str]:
        state = f"{each.state}, simulated" if each.simulated else each.state
        team = each.progress.team if each.progress else each.members
        return [each.folder.name, state, each.outcome, ", ".join(team)]

    @staticmethod
    def _describe_team(path: Path) -> list[str]:
        try:
            profile = load_profile(path)
        except (InputError, OSError) as error:
            return [path.stem, explain(error)]
        return [profile.name, ", ".join(profile.member_names)]
