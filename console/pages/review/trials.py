"""A finished session's trials, and everything behind the one that is picked."""

from collections.abc import Sequence
from functools import partial

from PyQt6.QtWidgets import QWidget

from cbci_engine.analysis.charts import Chart
from cbci_engine.analysis.review.trials import FILTERS, reasons_in_words
from cbci_engine.analysis.session import SavedSession
from cbci_engine.events import WeightedVote
from cbci_engine.storage.session.records import TrialRecord
from console.client.worker import Worker
from console.widgets.basics import choice, column, label, row
from console.widgets.decision import PictureView, percent, verdict_cell
from console.widgets.history import HISTORY_COLUMNS, describe_trial
from console.widgets.plots import ChartGrid
from console.widgets.table import Cell, Table
from console.widgets.theme import theme


def _fetch(saved: SavedSession, record: TrialRecord) -> tuple[bytes, list[Chart]]:
    from cbci_engine.analysis.review import excerpt

    return excerpt.picture_of(saved, record.started.item), excerpt.signals_around(saved, record)


class TrialsTab(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._review: SavedSession | None = None
        self.filter = choice(FILTERS.items(), self._filter)
        self._count = label(role="muted")
        self.table = Table(HISTORY_COLUMNS, self._describe_trial)  # of places in its records
        self.table.allow_sorting()
        self.table.picked.connect(self._show_trial)
        self.picture, self.charts = PictureView(), ChartGrid(columns=2, legends=False)
        titles = {"Member": 120, "Answer": 68, "RT": 68, "Confidence": 90, "Weight": 64}
        self.votes = Table(
            titles | {"What raised or lowered it, in log-odds": 0}, self._describe_vote, lines=2
        )
        self._worker = Worker()
        self._worker.done.connect(self._show_excerpt)
        self._worker.failed.connect(lambda reason: self.picture.show_picture(b"", reason))
        detail = row((self.picture, 1), (column((self.votes, 1), (self.charts, 1)), 3))
        self.setLayout(
            column(row(self.filter, (self._count, 1)), (self.table, 2), (detail, 4), spacing=4)
        )

    def show_session(self, saved: SavedSession) -> None:
        self._review = saved
        self.table.clearSelection()
        self._worker.cancel()
        self.votes.show_records([])
        self.charts.show_charts([])
        self.picture.show_picture(b"", "Pick a trial.")
        self._filter()

    def _filter(self) -> None:
        records = self._review.records if self._review else []
        places: Sequence[int] = range(len(records))
        if self.filter.currentIndex():
            places = [place for place in places if self.filter.currentData()(records[place])]
        self.table.show_records(places)
        self._count.setText(f"{len(self.table.records)} of {len(records)}")

    def _describe_trial(self, place: int) -> list[Cell | str]:
        assert self._review
        return describe_trial(self._review.records[place])

    def _show_trial(self, place: int) -> None:
        assert self._review
        record = self._review.records[place]
        assert record.final
        self.votes.show_records(record.final.votes)
        self.picture.show_picture(b"", "Loading…")
        self.charts.show_charts([])
        self._worker.start(partial(_fetch, self._review, record))

    def _show_excerpt(self, excerpt: tuple[bytes, list[Chart]]) -> None:
        self.picture.show_picture(excerpt[0], "The image has been moved or replaced.")
        self.charts.show_charts([chart for chart in excerpt[1] if any(s.x for s in chart.series)])

    def _describe_vote(self, vote: WeightedVote) -> list[Cell | str]:
        members = self._review.state.members if self._review else ()
        place = members.index(vote.member) if vote.member in members else len(members)
        return [
            Cell(vote.member, swatch=theme().member(place)),
            verdict_cell(vote.answer),
            "" if vote.rt_s is None else f"{vote.rt_s:.2f} s",
            percent(vote.confidence),
            f"{vote.weight:.2f}",
            reasons_in_words(vote),
        ]
