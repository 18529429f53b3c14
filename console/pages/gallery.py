"""Rapid presentation's results: the ranking, for the operator to confirm or reject."""

from pathlib import Path

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QSpinBox

from cbci_engine import events
from cbci_engine.errors import explain
from cbci_engine.events import Answer
from cbci_engine.protocol import messages
from cbci_engine.storage.session.results import write_ranking
from cbci_engine.storage.session.rsvp_state import likely_band, likely_side
from console.client.live import Live
from console.pages.page import SessionPage
from console.widgets.basics import button, clipped_label, column, holder, label, row
from console.widgets.decision import PictureView, percent
from console.widgets.gallery import Gallery, band_of
from console.widgets.path_field import ask_where_to_save
from console.widgets.run_bar import RunBar
from console.widgets.table import Cell, Table
from console.widgets.theme import theme

_LEGEND = "Bars: each member's score.  Orange: likely band.  ↻ will be shown again."


class GalleryPage(SessionPage):
    title = "Gallery"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.bar = RunBar(live, "screening", self._start)
        self.gallery, self.picture = Gallery(live), PictureView()
        self._shown_item = ""
        self._caption, self.finding = clipped_label("heading"), label(wrap=True)
        self.scores = Table({"Member": 0, "Score": 76, "Late": 60, "Counted": 76}, self._describe)
        self.confirm = button("Confirm", "Y", lambda: self._review("yes"), "primary")
        self.reject = button("Reject", "N", lambda: self._review("no"))
        undo = button("Undo", "U", lambda: self._review(None))
        self.top = QSpinBox()
        self.top.setRange(1, 1000)
        self.top.setValue(10)
        self.vote = button(
            "Send to a vote", "Ctrl+T", lambda: live.send(messages.StartTriage(self.top.value()))
        )
        export = button(
            "Export the list…",
            "Ctrl+E",
            lambda: ask_where_to_save(self, "ranking.csv", self.export),
        )
        self._actions = (self.confirm, self.reject, undo, export)
        detail = holder(
            column(
                self._caption,
                (self.picture, 5),
                self.finding,
                row(self.confirm, self.reject, undo),
                (self.scores, 3),
            )
        )
        detail.setFixedWidth(370)
        self._legend = clipped_label("muted")
        foot = row((self._legend, 1), label("Top"), self.top, self.vote, export)
        self.set_content(column(self.bar, (row((self.gallery, 1), detail, spacing=10), 1), foot))
        self._rerank = QTimer(self)
        self._rerank.setSingleShot(True)
        self._rerank.timeout.connect(self._show_ranking)
        if selection := self.gallery.selectionModel():
            selection.currentChanged.connect(self._show_chosen)
        live.logged.connect(self._note)
        live.picture_came.connect(self._picture_came)
        live.changed.connect(
            lambda: self.vote.setEnabled(bool(live.status and not live.status.blockers["triage"]))
        )

    @property
    def applies(self) -> bool:
        return self.live.is_rsvp

    def session_progress(self) -> tuple[bool, str]:
        status, count = self.live.status, len(self.gallery.looks)
        blocker = status.blockers.get("screening", "") if status else ""
        return bool(
            count
        ) and self.live.state.run is None, f"{count} ranked" if count else blocker or "Ready"

    def show_team(self) -> None:
        self._shown_item = ""
        self.picture.show_picture(b"", "The ranking appears after the first burst.")
        self._show_ranking()

    def export(self, path: str) -> None:
        try:
            write_ranking(Path(path), self.live.state)
        except OSError as error:
            self.live.notice.emit(explain(error))
        else:
            self.live.notice.emit(f"The ranking is saved as {path}")

    def _start(self) -> None:
        self.live.send(
            messages.StartScreening(
                self.live.processes.triage_limit if self.live.processes else None
            )
        )

    def _note(self, event: events.Event) -> None:
        if isinstance(event, events.BurstClosed):
            self._rerank.start(0)
        elif isinstance(event, events.Reviewed | events.TargetsCounted):
            self.gallery.redraw()
            self._show_chosen()

    def _show_ranking(self) -> None:
        self.gallery.show_ranking(self.live.state.screening.ranking())
        self._legend.setText(_LEGEND if self.gallery.looks else "")
        if self.isVisible() and not self.top.hasFocus():
            self.gallery.setFocus()
        self._show_chosen()

    def _show_chosen(self) -> None:
        look = self.gallery.chosen
        for action in self._actions:
            action.setEnabled(look is not None)
        self.scores.show_records(list(self.live.members))
        self._caption.setText(look.item if look else "")
        if look is None:
            self.finding.clear()
            return
        if look.item != self._shown_item:
            self._shown_item = look.item
            self.picture.show_picture(b"")
            self.live.send(messages.FetchPicture(look.item))
        self.picture.band = band_of(look)
        self.picture.update()
        text = f"{percent(look.probability)} likely a target. Showings: {look.looks}."
        if self.picture.band:
            text += f" Side: {likely_side(look) or 'unclear'}. Band: {likely_band(look)}."
        self.finding.setText(text)

    def _picture_came(self, picture: messages.ItemPicture) -> None:
        if (picture.item, picture.longest_side) == (self._shown_item, messages.LARGE_PICTURE):
            self.picture.show_picture(picture.png, "This image is not at hand.")

    def _review(self, verdict: Answer | None) -> None:
        if look := self.gallery.chosen:
            self.live.send(messages.ReviewItem(look.item, verdict))
            self.gallery.choose(self.gallery.currentIndex().row() + (verdict is not None))

    def _describe(self, member: str) -> list[Cell | str]:
        screening, look = self.live.state.screening, self.gallery.chosen
        score = look.scores.get(member) if look else None
        late = screening.late[member]
        burst = screening.bursts[screening.last_burst[look.item]] if look else None
        return [
            Cell(member, swatch=theme().member(self.live.members.index(member))),
            "" if look is None else "lost" if score is None else f"{score:+.1f} SD",
            Cell(
                f"{late / max(screening.flashes[member], 1):.0%}", theme().warning if late else None
            ),
            str(burst.counts.get(member, "")) if burst else "",
        ]
