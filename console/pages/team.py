"""A small window in which people join and leave a running session."""

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QScrollArea, QWidget

from cbci_engine.errors import InputError
from cbci_engine.profile import Member
from cbci_engine.protocol import messages
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.storage.profiles import validate_profile
from console.client.job import Job
from console.client.live import Live
from console.pages.setup_members import MemberRow, heading
from console.widgets.basics import STRETCH, button, column, holder, label, row

_ABOUT = (
    "Someone who leaves keeps the votes that they gave. Someone new gets a station as usual, and "
    "first practises and calibrates on any labelled images while the others work."
)


class TeamWindow(QWidget):
    """It blocks nothing, so it may be open during a run."""

    def __init__(self, live: Live) -> None:
        super().__init__()
        self.setWindowFlag(Qt.WindowType.WindowStaysOnTopHint)
        assert live.profile
        self._live = live
        self._specs: list[StreamSpec] | None = None
        self.rows: list[MemberRow] = []
        self._list = column(spacing=4)
        self.problem = label(role="problem", wrap=True)
        self.add = button("Add a member", "Ctrl+M", self._add_newcomer)
        self.apply = button("Use this team", "Ctrl+S", self._apply, "primary")
        scroller = QScrollArea()
        scroller.setWidgetResizable(True)
        scroller.setWidget(holder(column(heading(), self._list, STRETCH)))
        actions = row(self.apply, self.add, (self.problem, 1), button("Cancel", "Esc", self.close))
        self.setLayout(column(label(_ABOUT, "muted", wrap=True), (scroller, 1), actions, margin=12))
        self.setWindowTitle("The team")
        self.resize(1040, 380)
        for member in live.profile.members:
            self._add_row(member)
        self._search = Job(dict[str, list[StreamSpec]])
        self._search.done.connect(lambda found: self._show_streams(found["streams"]))
        self._search.failed.connect(self.problem.setText)
        peers = (f"--peer={peer}" for peer in live.profile.network.peers)
        self._search.start("streams", "--json", *peers)
        live.team_changed.connect(self.close)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._search.cancel()

    def _add_newcomer(self) -> None:
        self._add_row(Member(name=""))
        self.rows[-1].name.setFocus()

    def _add_row(self, member: Member) -> None:
        added = MemberRow(member, self._remove)
        if self._specs is not None:
            added.show_streams(self._specs)
        self.rows.append(added)
        self._list.addWidget(added)

    def _remove(self, member: MemberRow) -> None:
        self.rows.remove(member)
        member.hide()
        member.deleteLater()

    def _show_streams(self, specs: list[StreamSpec]) -> None:
        self._specs = specs
        for member in self.rows:
            member.show_streams(specs)

    def _apply(self) -> None:
        """The window closes once the engine has taken the team, so a refusal loses no typing."""
        if not all(member.name.text().strip() for member in self.rows):
            self.problem.setText("Every member needs a name.")
            return
        try:
            content = {"members": [member.content() for member in self.rows]}
            members = validate_profile(content, "Not changed").members
        except InputError as error:
            self.problem.setText(str(error))
            return
        if self._live.profile and members == self._live.profile.members:
            self.close()
        else:
            self._live.send(messages.SetTeam(members))
