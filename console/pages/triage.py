"""The live decision, each vote behind it, the tally, and the map or the trials before."""

import time
from functools import partial
from itertools import islice

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QKeySequence, QShortcut, QShowEvent
from PyQt6.QtWidgets import QLineEdit, QTabWidget

from cbci_engine import events
from cbci_engine.events import Answer
from cbci_engine.ledger.status import Status
from cbci_engine.protocol import messages
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.words import counted
from console.client.live import Live
from console.pages.page import SessionPage
from console.pages.triage_panels import ChecksTable, EffortPanel, SecondLookPanel, StakesPanel
from console.widgets.basics import button, card, clipped_label, column, retitle, row
from console.widgets.decision import DecisionView, PictureView
from console.widgets.folders import FolderTable
from console.widgets.history import BRIEF_COLUMNS, describe_briefly
from console.widgets.mosaic import MosaicView
from console.widgets.results import tile_overlap
from console.widgets.run_bar import RunBar
from console.widgets.strips import paint_strip
from console.widgets.table import Cell, Table
from console.widgets.tally import Tally
from console.widgets.vote_bars import VoteBars

_STRIPS_MS = 100
_DWELL_S = 2.0  # a queue decides faster than anyone can read


class TriagePage(SessionPage):
    """Follows the newest decision, unless the operator holds one to look at or act on."""

    title = "Triage"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.record: TrialRecord | None = None
        self._trials: list[int] = []  # the one that each row of the history shows
        self._rows: dict[int, int] = {}  # by `_row_key`
        self._newest_row: int | None = None
        self._shown_row: int | None = None
        self._held = self._has_led_to_map = False
        self._shown_t = 0.0
        self.bar, self.tally = RunBar(live, "triage", self._start), Tally(live)
        self.picture, self.decision = PictureView(), DecisionView()
        self.votes = VoteBars(paint_strip=partial(paint_strip, live))
        self._caption = clipped_label("heading")
        self.skipped = clipped_label("problem")
        self.follow = button("Follow live", "F2", self._follow)
        self.flag = button("Flag", "F3", self._toggle_flag)
        self.reason = QLineEdit()
        self.reason.setMaxLength(2000)
        self.reason.setPlaceholderText("Reason for an override (Ctrl+O)")
        self.reason.textEdited.connect(lambda: self._hold(self._shown_row))
        QShortcut(QKeySequence("Ctrl+O"), self, self._begin_override)
        self.to_yes = button("Override: yes", "Ctrl+J", lambda: self._override("yes"))
        self.to_no = button("Override: no", "Ctrl+K", lambda: self._override("no"))
        verdict = column(self._caption, (card(self.decision, margin=8), 1), spacing=4)
        trial = column((row((self.picture, 2), (verdict, 5)), 2), (self.votes, 3))
        actions = row(self.follow, self.flag, (self.reason, 1), self.to_yes, self.to_no)
        middle = row((trial, 3), (self._side_tabs(), 2), spacing=10)
        self._redraw = QTimer(self)
        self._redraw.setSingleShot(True)
        self._redraw.timeout.connect(self._refresh)
        self.set_content(
            column(self.bar, self.skipped, self.tally, (middle, 1), actions, spacing=6)
        )
        strips = QTimer(self)
        strips.timeout.connect(self.votes.update_strips)
        strips.start(_STRIPS_MS)
        live.logged.connect(self._note)
        live.changed.connect(self._status_changed)
        live.pictures.came.connect(self._show_picture)

    def session_progress(self) -> tuple[bool, str]:
        status = self.live.status
        assert status
        counts, is_film = self.live.state.ledger.counts, self._is_film
        done = (
            f"{counted(counts.searched, 'clip')} viewed"
            if is_film
            else f"{counts.searched:,} searched"
        )
        if status.run and status.run.kind == "triage":
            return False, f"{done}, {status.run.stage}"
        if counts.searched and counts.not_searched and not self.live.is_rsvp:
            return False, f"{counts.not_searched:,} not searched"
        if status.items_left == 0 and (self.live.state.items or is_film):
            return True, done if is_film else f"All {len(self.live.state.items)} decided"
        return False, status.blockers["triage"] or "Ready"

    @property
    def _is_film(self) -> bool:
        return bool(self.live.profile and self.live.profile.task.kind == "film")

    def show_team(self) -> None:
        """The history begins with each item's latest decision from before."""
        self._trials, self._rows, self.record = [], {}, None
        self._newest_row = self._shown_row = None
        for item in map(self.live.state.ledger.__getitem__, self.live.state.items):
            if trial := item.vote_trial:
                self._fill_row(item.showings[0] if self.live.is_queue else trial, trial)
        self._held = self._has_led_to_map = False
        members = self.live.profile.members if self.live.profile else ()
        self.votes.has_strips = any(member.eeg or member.gaze for member in members)
        self.reason.clear()
        self.tally.restart_rate()
        self.tabs.setTabVisible(self.tabs.indexOf(self.effort), self.live.is_queue)
        self.tabs.setCurrentWidget(self.effort if self.live.is_queue else self.history)
        self._refresh()

    def showEvent(self, event: QShowEvent | None) -> None:
        self._refresh()

    def _side_tabs(self) -> QTabWidget:
        live, self.tabs = self.live, QTabWidget()
        self.map, self.history = MosaicView(), Table(BRIEF_COLUMNS, self._describe_row)
        self.queue, self.effort = SecondLookPanel(live), EffortPanel(live)
        self.checks, self.stakes = ChecksTable(live), StakesPanel(live)
        self._skipped_list = FolderTable(live)
        for title, tab in {
            "Map": self.map,
            "History": self.history,
            "In doubt": self.queue,
            "Effort": self.effort,
            "Stakes": self.stakes,
            "Checks": self.checks,
            "Images": self._skipped_list,
        }.items():
            self.tabs.addTab(tab, title)
        self.map.picked.connect(self.hold_item)
        self.history.picked.connect(self._hold)
        self.queue.table.picked.connect(self.hold_item)
        return self.tabs

    def _start(self) -> None:
        self.live.send(
            messages.StartTriage(self.live.processes.triage_limit if self.live.processes else None)
        )

    def _note(self, event: events.Event) -> None:
        if isinstance(event, events.Decided):
            self._list(self.live.state.trials[event.trial], event.final)
        elif isinstance(event, events.RunStarted | events.RunResumed):
            self.tally.restart_rate()
        if isinstance(event, events.Decided) and event.final and not self.live.is_queue:
            self.decision.repaint()  # ahead of the rest, which takes many times as long
        shown = events.Decided | events.Flagged | events.Overridden | events.ItemSkipped
        more = events.RunEnded | events.FolderRead | events.Settled | events.Reviewed
        more |= events.ItemsFound | events.Reopened | events.SentAgain
        if isinstance(event, shown | more) and not self._redraw.isActive():
            self._redraw.start(200 * self.live.is_queue)  # once, however many came together

    def _list(self, record: TrialRecord, is_final: bool) -> None:
        """In a queue, an item has one row, which its latest look fills."""
        if is_final and record.is_triaged and not record.is_later_look:
            self.tally.note_item(record.utc)
        if is_final or not record.started.is_queued:
            self._fill_row(self._row_key(record), record.started.trial)

    def _row_key(self, record: TrialRecord) -> int:
        item = self.live.state.ledger.shown_in(record.started)
        return item.showings[0] if item and record.started.is_queued else record.started.trial

    def _fill_row(self, key: int, trial: int) -> None:
        row = self._newest_row = self._rows.setdefault(key, len(self._trials))
        self._trials[row : row + 1] = [trial]

    def _describe_row(self, row: int) -> list[Cell | str]:
        return describe_briefly(self.live.state.trials[self._trials[row]])

    def _status_changed(self) -> None:
        if self.isVisible():
            self.tally.refresh()
            if self.live.is_queue and self._shown_row != self._due_row():
                self._show(self._due_row())

    def _due_row(self) -> int | None:
        is_being_read = self.live.is_queue and time.monotonic() < self._shown_t + _DWELL_S
        if self._shown_row is not None and (self._held or is_being_read):
            return self._shown_row
        return self._newest_row

    def _refresh(self) -> None:
        live, tabs = self.live, self.tabs
        self.history.show_records(range(len(self._trials))[::-1])
        for part in (self._skipped_list, self.queue, self.checks, self.tally):
            part.refresh()
        tabs.setTabVisible(tabs.indexOf(self._skipped_list), bool(self._skipped_list.records))
        tabs.setTabVisible(tabs.indexOf(self.checks), bool(self.checks.records))
        tabs.setTabVisible(tabs.indexOf(self.map), bool(live.results.scenes))
        if live.results.scenes and not self._has_led_to_map:
            self._has_led_to_map = True
            tabs.setCurrentWidget(self.map)
        skipped = live.state.skipped
        self.skipped.setVisible(bool(skipped) and not self._trials)
        self.skipped.setText(f"Skipped ({len(skipped)}): {', '.join(islice(skipped, 20))}")
        self._show(self._due_row())

    def _show(self, row: int | None) -> None:
        if row != self._shown_row:
            self._shown_t = time.monotonic()
        record = None if row is None else self.live.state.trials[self._trials[row]]
        self._shown_row, self.record, results = row, record, self.live.results
        self._caption.setText(record.started.item if record else "No decision yet")
        self.decision.show_trial(record)
        self.votes.show_trial(record, self.live.members)
        self.picture.show_marks(record)
        place = record.started.place if record else None
        scene = (
            place.scene
            if place and place.scene in results.scenes
            else next(iter(results.scenes), "")
        )
        self.map.show_scene(
            scene, results.scenes.get(scene), self.live.pictures, tile_overlap(self.live.profile)
        )
        self.map.selected = results.by_item.get(record.started.item) if record else None
        self._show_picture()
        self.follow.setEnabled(self._held)
        retitle(self.flag, "Unflag" if record and record.flagged else "Flag")
        for control in (self.flag, self.reason, self.to_yes, self.to_no):
            control.setEnabled(bool(record and not record.abandoned))

    def _show_picture(self) -> None:
        """Never the last trial's image beside this decision."""
        live, image, text = self.live, None, ""
        if self.record and self.record.status is Status.REPLACED:
            text = "Its file holds another picture now."
        elif self.record and self.isVisible():
            image = live.pictures.get(self.record.started.item, messages.LARGE_PICTURE)
            text = "" if image is None else "This image is not at hand."
        elif live.profile and not self.record:
            text = (
                "Clips play on the stations."
                if self._is_film
                else "Each image appears with its first vote."
            )
        self.picture.show_image(image, text)
        self.map.update()

    def hold_item(self, item: str) -> None:
        record = self.live.state.items.get(item)
        self._hold(self._rows.get(self._row_key(record)) if record else None)

    def _hold(self, row: int | None) -> None:
        self._held = row is not None
        self._show(row)

    def _follow(self) -> None:
        self._held, self._shown_t = False, 0.0
        self.history.clearSelection()
        self._refresh()

    def _toggle_flag(self) -> None:
        if self.record:
            self.live.send(messages.Flag(self.record.started.trial, not self.record.flagged))

    def _begin_override(self) -> None:
        self._hold(self._shown_row)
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
