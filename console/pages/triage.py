"""The live decision, each vote behind it, and the trials before."""

from itertools import islice

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QLineEdit, QSplitter, QTabWidget

from cbci_engine import events
from cbci_engine.events import Answer
from cbci_engine.protocol import messages
from cbci_engine.storage.session.records import TrialRecord
from console.client.live import Live
from console.pages.page import SessionPage
from console.pages.triage_panels import ChecksTable, SecondLookPanel, StakesPanel
from console.widgets.basics import button, card, clipped_label, column, holder, retitle, row
from console.widgets.decision import DecisionView, PictureView, VotesTable
from console.widgets.folders import FolderTable
from console.widgets.history import HISTORY_COLUMNS, NewestFirst, describe_trial
from console.widgets.run_bar import RunBar
from console.widgets.table import Table


class TriagePage(SessionPage):
    """Follows the newest decision, unless the operator holds one to look at or act on."""

    title = "Triage"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.record: TrialRecord | None = None
        self._decided: list[TrialRecord] = []
        self._listed: set[int] = set()
        self._held = False
        self.bar = RunBar(live, "triage", self._start)
        self.picture, self.decision, self.votes = PictureView(), DecisionView(), VotesTable()
        self._caption = clipped_label("heading")
        self.skipped = clipped_label("problem")
        self.history = Table(HISTORY_COLUMNS, describe_trial)
        self.history.picked.connect(self._hold)
        self.follow = button("Follow live", "F2", self._follow)
        self.flag = button("Flag", "F3", self._toggle_flag)
        self.reason = QLineEdit()
        self.reason.setMaxLength(2000)
        self.reason.setPlaceholderText("Reason for an override (Ctrl+O)")
        self.reason.textEdited.connect(lambda: self._hold(self.record))
        QShortcut(QKeySequence("Ctrl+O"), self, self._begin_override)
        self.to_yes = button("Override: yes", "Ctrl+J", lambda: self._override("yes"))
        self.to_no = button("Override: no", "Ctrl+K", lambda: self._override("no"))
        self._skipped_list = FolderTable(live)
        self._tabs = QTabWidget()
        self._tabs.addTab(self.history, "History")
        self._tabs.addTab(self._skipped_list, "Images")
        self.queue, self.checks, self.stakes = (
            SecondLookPanel(live),
            ChecksTable(live),
            StakesPanel(live),
        )
        self.queue.table.picked.connect(self._hold)
        self._tabs.addTab(self.queue, "Second look")
        self._tabs.addTab(self.checks, "Check items")
        self._tabs.addTab(self.stakes, "Stakes")
        trial = row(
            (column(self._caption, (self.picture, 1), spacing=4), 4),
            (column(card(self.decision, margin=8), (self.votes, 1)), 7),
            spacing=10,
        )
        actions = row(self.follow, self.flag, (self.reason, 1), self.to_yes, self.to_no)
        self._splitter = QSplitter(Qt.Orientation.Vertical)
        self._splitter.setChildrenCollapsible(False)
        self._splitter.addWidget(holder(column((trial, 1), actions)))
        self._splitter.addWidget(self._tabs)
        self.set_content(column(self.bar, self.skipped, (self._splitter, 1)))
        self._redraw = QTimer(self)
        self._redraw.setSingleShot(True)
        self._redraw.timeout.connect(self._refresh)
        live.logged.connect(self._note)
        live.picture_came.connect(self._picture_came)

    def session_progress(self) -> tuple[bool, str]:
        status = self.live.status
        assert status
        if status.run and status.run.kind == "triage":
            return False, f"{len(self.live.state.items)} decided, {status.run.stage}"
        if self.live.state.viewed:
            return status.items_left == 0, f"{len(self.live.state.viewed)} clips viewed"
        if status.items_left == 0 and self.live.state.items:
            return True, f"All {len(self.live.state.items)} decided"
        return False, status.blockers["triage"] or "Ready"

    def show_team(self) -> None:
        self._decided, self._listed, self._held = [], set(), False
        upper = 280 + 24 * min(max(len(self.live.members), 4), 12)
        self._splitter.setSizes([upper, max(650 - upper, 120)])
        self._refresh()
        is_film = self.live.profile and self.live.profile.task.kind == "film"
        waiting = (
            "Clips play on the stations." if is_film else "Each image appears with its first vote."
        )
        self.picture.show_picture(b"", waiting)

    def _start(self) -> None:
        self.live.send(
            messages.StartTriage(self.live.processes.triage_limit if self.live.processes else None)
        )

    def _note(self, event: events.Event) -> None:
        if isinstance(event, events.Decided) and event.trial not in self._listed:
            self._listed.add(event.trial)
            self._decided.append(self.live.state.trials[event.trial])
        if isinstance(event, events.Decided) and event.final:
            self.decision.repaint()  # ahead of the tables, which take many times as long
        shown = events.Decided | events.Flagged | events.Overridden | events.ItemSkipped
        if isinstance(event, shown | events.RunEnded | events.FolderRead):
            self._redraw.start(0)  # once, however many entries came together

    def _refresh(self) -> None:
        self.history.show_records(NewestFirst(self._decided), key=id)
        skipped = self.live.state.skipped
        self._skipped_list.refresh()
        self._tabs.setTabVisible(1, bool(self._skipped_list.records))
        self.queue.refresh()
        self.checks.refresh()
        self._tabs.setTabText(2, f"Second look ({len(self.queue.table.records)})")
        self._tabs.setTabVisible(3, bool(self.checks.records))
        self.skipped.setVisible(bool(skipped) and not self._decided)
        self.skipped.setText(f"Skipped ({len(skipped)}): {', '.join(islice(skipped, 20))}")
        self._show(self.record if self._held else self._decided[-1] if self._decided else None)

    def _show(self, record: TrialRecord | None) -> None:
        if record is not self.record and record:
            self.picture.show_picture(b"")  # never the last trial's image beside this decision
            self.live.send(messages.FetchPicture(record.started.item))
        self.record = record
        self._caption.setText(
            f"{record.started.trial}.  {record.started.item}" if record else "No decision yet"
        )
        self.decision.show_trial(record)
        self.votes.show_trial(record, self.live.members)
        self.follow.setEnabled(self._held)
        retitle(self.flag, "Unflag" if record and record.flagged else "Flag")
        for control in (self.flag, self.reason, self.to_yes, self.to_no):
            control.setEnabled(bool(record and not record.abandoned))

    def _picture_came(self, picture: messages.ItemPicture) -> None:
        is_large = picture.longest_side == messages.LARGE_PICTURE
        if is_large and self.record and self.record.started.item == picture.item:
            self.picture.show_picture(picture.png, "This image is not at hand.")

    def _hold(self, record: TrialRecord | None) -> None:
        self._held = record is not None
        self._show(record)

    def _follow(self) -> None:
        self._held = False
        self.history.clearSelection()
        self._refresh()

    def _toggle_flag(self) -> None:
        if self.record:
            self.live.send(messages.Flag(self.record.started.trial, not self.record.flagged))

    def _begin_override(self) -> None:
        self._hold(self.record)
        self.reason.setFocus()

    def _override(self, decision: Answer) -> None:
        if not self.reason.text().strip():
            self._begin_override()
            self.live.notice.emit(
                "Type the reason for the override first. This trial is held for you."
            )
        elif self.record:
            self.live.send(
                messages.Override(self.record.started.trial, decision, self.reason.text())
            )
            self.live.notice.emit("")
            self.reason.clear()
            self._follow()
