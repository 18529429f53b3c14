"""Rapid presentation's results: the ranking, for the operator to confirm or reject."""

from pathlib import Path

from PyQt6.QtWidgets import QSpinBox

from cbci_engine import events
from cbci_engine.errors import explain
from cbci_engine.protocol import messages
from cbci_engine.storage.session.results import write_ranking
from console.client.live import Live
from console.pages.page import SessionPage
from console.widgets.basics import button, clipped_label, column, label, row
from console.widgets.path_field import ask_where_to_save
from console.widgets.results import ResultsView
from console.widgets.run_bar import RunBar
from console.widgets.table import Cell, Table
from console.widgets.theme import theme

_LEGEND = "Bars: each member's score.  Orange: the likely band.  ? will be shown again."


class GalleryPage(SessionPage):
    title = "Gallery"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.bar = RunBar(live, "screening", self._start)
        self.scores = Table({"Member": 0, "Score": 76, "Late": 60, "Counted": 76}, self._describe)
        self.view = ResultsView(
            lambda item, verdict: live.send(messages.ReviewItem(item, verdict)), self.scores
        )
        self.top = QSpinBox()
        self.top.setRange(1, 1000)
        self.top.setValue(10)
        self.vote = button(
            "Send to a vote", "Ctrl+T", lambda: live.send(messages.StartTriage(self.top.value()))
        )
        self._export = button(
            "Export the list…",
            "Ctrl+E",
            lambda: ask_where_to_save(self, "ranking.csv", self.export),
        )
        (legend := clipped_label("muted")).setText(_LEGEND)
        foot = row((legend, 1), label("Top"), self.top, self.vote, self._export)
        self.view.chosen_changed.connect(self._show_scores)
        self.set_content(column(self.bar, (self.view, 1), foot))
        live.logged.connect(self._note)
        live.changed.connect(
            lambda: self.vote.setEnabled(bool(live.status and not live.status.blockers["triage"]))
        )

    @property
    def applies(self) -> bool:
        return self.live.is_rsvp

    def session_progress(self) -> tuple[bool, str]:
        status, count = self.live.status, len(self.live.state.screening.looks)
        blocker = status.blockers.get("screening", "") if status else ""
        if count and (left := self.live.state.ledger.counts.not_searched):
            return False, f"{count} ranked, {left} not searched"
        is_done = bool(count) and self.live.state.run is None
        return is_done, f"{count} ranked" if count else blocker or "Ready"

    def show_team(self) -> None:
        self.view.show_session(self.live.results, self.live.pictures, self.live.profile)

    def export(self, path: str) -> None:
        try:
            write_ranking(Path(path), self.live.state)
        except OSError as error:
            self.live.notice.emit(explain(error))
        else:
            left = self.live.state.ledger.counts.not_searched
            lacking = f". It leaves out {left:,} not searched." if left else ""
            self.live.notice.emit(f"The ranking is saved as {path}{lacking}")

    def _start(self) -> None:
        self.live.send(
            messages.StartScreening(
                self.live.processes.triage_limit if self.live.processes else None
            )
        )

    def _note(self, event: events.Event) -> None:
        if isinstance(event, events.BurstClosed) and self.isVisible():
            self.view.refresh()
        elif isinstance(event, events.TargetsCounted):
            self._show_scores()

    def _show_scores(self) -> None:
        self.scores.show_records(list(self.live.members))
        self._export.setEnabled(self.view.chosen is not None)

    def _describe(self, member: str) -> list[Cell | str]:
        screening, chosen = self.live.state.screening, self.view.chosen
        look = chosen.look if chosen else None
        score = look.scores.get(member) if look else None
        late = screening.late[member]
        burst = screening.bursts[chosen.record.burst] if chosen and look else None
        return [
            Cell(member, swatch=theme().member(self.live.members.index(member))),
            "" if look is None else "lost" if score is None else f"{score:+.1f} SD",
            Cell(
                f"{late / max(screening.flashes[member], 1):.0%}", theme().warning if late else None
            ),
            str(burst.counts.get(member, "")) if burst else "",
        ]
