"""Results to look through and to confirm: live, in rapid presentation, and in review."""

from collections.abc import Callable, Sequence

from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QStackedWidget, QWidget

from cbci_engine.events import Answer
from cbci_engine.ledger.status import Status, why_not_searched
from cbci_engine.profile import Profile
from cbci_engine.protocol.messages import LARGE_PICTURE
from cbci_engine.storage.session.rsvp_state import likely_band, likely_side
from console.client.pictures import Pictures
from console.client.results import Result, Results, place_in
from console.widgets.basics import (
    button,
    choice,
    clipped_label,
    column,
    holder,
    label,
    offer,
    retitle,
    row,
)
from console.widgets.decision import PictureView, percent
from console.widgets.mosaic import MosaicView
from console.widgets.run_bar import two_step_button
from console.widgets.thumbnails import ThumbnailGrid, band_of
from console.widgets.vote_bars import VoteBars


def _is_not_searched(result: Result) -> bool:
    return not result.is_searched


_FILTERS: dict[str, Callable[[Result], bool] | None] = {
    "All results": None,
    "Found": lambda result: result.final == "yes",
    "In doubt": lambda result: result.is_in_doubt,
    "Found, and not reviewed": lambda result: result.final == "yes" and not result.review,
    "Not searched": _is_not_searched,
}
_LEGEND = "✓ confirmed   ✕ rejected   ? in doubt"
_MAP_LEGEND = f"{_LEGEND}   hatched: not searched"
_REFRESH_MS = 250


def tile_overlap(profile: Profile | None) -> float:
    return profile.images.tile_overlap if profile and profile.images.tile_px else 0.0


class ResultsView(QWidget):
    """`review` records a verdict, and `send_again` asks for further looks at some items.

    `below` stands under the picture, in place of the votes.
    """

    chosen_changed = pyqtSignal(arguments=[])

    def __init__(
        self,
        review: Callable[[str, Answer | None], object],
        below: QWidget | None = None,
        send_again: Callable[[list[str]], object] | None = None,
    ) -> None:
        super().__init__()
        self._review = review
        self._results: Results | None = None
        self._pictures: Pictures | None = None
        self._profile: Profile | None = None
        self._item, self._changes_seen = "", -1
        self._given: list[str] = []  # the items of the verdicts that Undo goes back through
        self._was_chosen_by_hand = False
        self.shown: Sequence[Result] = ()
        self.grid, self.map, self.picture = ThumbnailGrid(), MosaicView(), PictureView()
        self.votes = VoteBars(is_compact=True)
        self.filter, self.scene = choice(_FILTERS.items(), self.refresh), choice([], self._show_map)
        self.switch = button("Map", "M", self._switch)
        self._count, self._caption = clipped_label("muted"), clipped_label("heading")
        self.finding = label(wrap=True)
        self.confirm = button("Confirm", "Y", lambda: self._give("yes"), "primary")
        self.reject = button("Reject", "N", lambda: self._give("no"))
        self.undo = button("Undo", "U", self._undo)
        self._send_again = send_again
        self.again = button("Send round again", "R", lambda: self._send([self._item]))
        self.all_again = two_step_button("Send all these round again", "Shift+R", self._send_shown)
        self.coverage = label(wrap=True)
        self._views = QStackedWidget()
        self._views.addWidget(self.grid)
        self._views.addWidget(self.map)
        verdicts = row(self.confirm, self.reject, self.undo)
        parts = (self._caption, (self.picture, 5), self.finding, verdicts, (below or self.votes, 4))
        (detail := holder(column(*parts, spacing=6))).setFixedWidth(400)
        tools = row(self.switch, self.filter, self.scene, (self._count, 1))
        foot = row((self.coverage, 1), self.all_again, self.again)
        self.setLayout(row((column(tools, (self._views, 1), foot), 1), detail, spacing=10))
        self.grid.moved.connect(self.choose)
        self.map.picked.connect(self.choose_item)
        self._follower = QTimer(self)
        self._follower.timeout.connect(self._follow)
        self._follower.start(_REFRESH_MS)

    @property
    def chosen(self) -> Result | None:
        return self._results.by_item.get(self._item) if self._results else None

    def show_session(self, results: Results, pictures: Pictures, profile: Profile | None) -> None:
        if pictures is not self._pictures:
            pictures.came.connect(self._picture_came)
        self._results, self._pictures, self._profile, self._item = results, pictures, profile, ""
        self._given = []
        self.grid.pictures, self.grid.members = pictures, profile.member_names if profile else ()
        offer(self.scene, [])
        self.filter.setCurrentIndex(0)
        self._views.setCurrentWidget(self.grid)
        self.refresh()

    def showEvent(self, event: QShowEvent | None) -> None:
        self.refresh()
        self._views.setFocus()
        (self.grid if self.grid.isVisible() else self.map).setFocus()

    def refresh(self) -> None:
        """The chosen item stays chosen as it moves, so that a key never lands on another."""
        if (results := self._results) is None:
            return
        self._changes_seen, wanted = results.changes, self.filter.currentData()
        if wanted is _is_not_searched:  # most of those are not ranked
            self.shown = results.not_searched()
        else:
            self.shown = list(filter(wanted, results.ranking) if wanted else results.ranking)
        is_map = self._views.currentWidget() is self.map
        if not (self.chosen and (is_map or self._is_shown(self.chosen))):
            self._item = self.shown[0].item if self.shown else ""
        self.grid.empty_text = "None of these." if results.ranking else "Nothing is decided yet."
        self._count.setText(_MAP_LEGEND if is_map else f"{len(self.shown):,} shown     {_LEGEND}")
        ledger = results.state.ledger
        self.coverage.setText(ledger.counts.in_words() if ledger.is_listed else "")
        self.again.setVisible(self._send_again is not None)
        self.all_again.setVisible(bool(self._send_again and wanted and self.shown) and not is_map)
        if self.scene.count() != len(results.scenes):
            offer(self.scene, [(name, name) for name in results.scenes], self.scene.currentData())
        self.switch.setVisible(bool(results.scenes))
        retitle(self.switch, "Thumbnails" if is_map else "Map")
        self.scene.setVisible(is_map and len(results.scenes) > 1)
        self.filter.setVisible(not is_map)
        self._show_chosen()

    def choose(self, place: int) -> None:
        if self.shown:
            self.choose_item(self.shown[min(max(place, 0), len(self.shown) - 1)].item)

    def choose_item(self, item: str) -> None:
        self._move_to(item)
        self._was_chosen_by_hand = True
        self._show_chosen()

    def _is_shown(self, result: Result) -> bool:
        place = place_in(self.shown, result)
        return place < len(self.shown) and self.shown[place].item == result.item

    def _move_to(self, item: str) -> None:
        self._item = item
        self._was_chosen_by_hand = False
        if self._results and self._results.changes != self._changes_seen:
            self.refresh()
        if (
            (chosen := self.chosen)
            and chosen.place
            and self.scene.findData(chosen.place.scene) >= 0
        ):
            self.scene.setCurrentIndex(self.scene.findData(chosen.place.scene))
        self._show_chosen()
        self.grid.scroll_to_current()

    def _follow(self) -> None:
        if self.isVisible() and self._results and self._results.changes != self._changes_seen:
            self.refresh()

    def _switch(self) -> None:
        other = self.map if self._views.currentWidget() is self.grid else self.grid
        self._views.setCurrentWidget(other)
        other.setFocus()
        self.refresh()

    def _show_map(self) -> None:
        scene = self.scene.currentData() or ""
        tiles = self._results.scenes.get(scene) if self._results else None
        self.map.show_scene(scene, tiles, self._pictures, tile_overlap(self._profile))
        self.map.selected = self.chosen

    def _show_chosen(self) -> None:
        result = self.chosen
        record = None
        if self._results and result and result.record.decision:
            record = self._results.state.trials.result_of(result.record)
        self.grid.show_results(self.shown, place_in(self.shown, result) if result else 0)
        self._show_map()
        for action in (self.confirm, self.reject):
            action.setEnabled(record is not None)
        self.undo.setEnabled(self._to_undo() is not None)
        self.again.setEnabled(bool(result and result.status not in (Status.UNSEEN, Status.CHECKED)))
        self._caption.setText(self._item)
        self.finding.setText(_finding(result) if result else "")
        self.votes.show_trial(record, self.grid.members)
        self.picture.band = band_of(result.look) if result else None
        self.picture.show_marks(record)
        self._show_picture()
        self.chosen_changed.emit()

    def _picture_came(self) -> None:
        if self.isVisible():
            self.grid.redraw()
            self.map.update()
            self._show_picture()

    def _show_picture(self) -> None:
        is_wanted = self._item and self.isVisible()
        image = (
            self._pictures.get(self._item, LARGE_PICTURE) if self._pictures and is_wanted else None
        )
        self.picture.show_image(image, "" if image is None else "This image is not at hand.")

    def _give(self, verdict: Answer) -> None:
        if result := self.chosen:
            following = self.shown[self.grid.current + 1 :][:1] if self.grid.isVisible() else []
            self._given = [*(item for item in self._given if item != result.item), result.item]
            self._review(result.item, verdict)
            self._move_to(following[0].item if following else result.item)

    def _to_undo(self) -> str | None:
        """The latest verdict, unless the operator has since picked an item that has one."""
        picked = self.chosen.item if self.chosen and self.chosen.review else None
        if picked and self._was_chosen_by_hand:
            return picked
        return self._given[-1] if self._given else picked

    def _undo(self) -> None:
        if item := self._to_undo():
            self._given = [each for each in self._given if each != item]
            self._review(item, None)
            self._move_to(item)

    def _send(self, items: list[str]) -> None:
        if self._send_again:
            self._send_again(items)

    def _send_shown(self) -> None:
        self._send([result.item for result in self.shown if result.status is not Status.UNSEEN])


def _finding(result: Result) -> str:
    if not result.is_searched:
        return f"Not searched: {why_not_searched(result.record)}."
    text = f"{percent(result.probability)} likely a target."
    if result.review:
        verdict = "Confirmed" if result.review == "yes" else "Rejected"
        text = f"{verdict} by the operator. The team had it {text}"
    if look := result.look:
        text += f" Showings: {look.looks}."
        if band_of(look):
            text += f" Side: {likely_side(look) or 'unclear'}. Band: {likely_band(look)}."
    if result.is_in_doubt:
        text += " In doubt."
    if result.record.is_sent_again:
        text += " Sent round again."
    elif not result.is_settled:
        text += " Not settled yet."
    return text
