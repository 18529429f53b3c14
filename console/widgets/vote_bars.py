"""The votes as a picture: each pulls from the base rate towards yes or no, by its parts."""

from collections.abc import Callable, Sequence
from html import escape

from PyQt6.QtCore import QEvent, QPointF, QRectF, Qt
from PyQt6.QtGui import QBrush, QColor, QFont, QHelpEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QToolTip, QWidget

from cbci_engine.analysis.review.trials import reasons_in_words
from cbci_engine.events import Decided, WeightedVote, sign
from cbci_engine.storage.session.records import TrialRecord
from console.widgets.decision import evidence_names, percent
from console.widgets.theme import theme

PARTS = ("track record", "RT", "EEG", "gaze", "other")
_PART_OF = {"rt": "RT", "rt_after_end": "RT", "eeg": "EEG", "gaze": "gaze"}
_IN_TRACK_RECORD = ("track record", "answer given", "probability", "too soon to have seen")
_HEAD_PX, _TALLEST_ROW_PX, _LEAST_REACH = 36, 52, 4.0
_LEFT, _RIGHT, _MIDDLE = (
    each | Qt.AlignmentFlag.AlignVCenter
    for each in (
        Qt.AlignmentFlag.AlignLeft,
        Qt.AlignmentFlag.AlignRight,
        Qt.AlignmentFlag.AlignHCenter,
    )
)
PaintStrip = Callable[[QPainter, QRectF, str], None]


def parts_of(vote: WeightedVote) -> dict[str, float]:
    """They add up to its weight. The track record is what the member's answer is worth as such."""
    parts = dict.fromkeys(PARTS, 0.0)
    for reason, share in vote.reasons.items() if vote.weight else ():
        if reason not in _IN_TRACK_RECORD:
            parts[_PART_OF.get(reason, "other")] += share
    if not vote.reasons and not vote.is_machine and len(vote.used) == 1 and vote.used[0] == "eeg":
        return parts | {"EEG": vote.weight}  # as in rapid presentation
    return parts | {"track record": vote.weight - sum(parts.values())}


class VoteBars(QWidget):
    """A row for each member, and one for the sum. `paint_strip` fills a column beside them."""

    def __init__(self, is_compact: bool = False, paint_strip: PaintStrip | None = None) -> None:
        super().__init__()
        self._is_compact, self._paint_strip = is_compact, paint_strip
        self._decided: Decided | None = None
        self._rows: list[tuple[int, str, WeightedVote | None, str]] = []
        self.has_strips = False
        self.setMinimumHeight(110)

    def show_trial(self, record: TrialRecord | None, members: Sequence[str]) -> None:
        decided = self._decided = record.decided if record else None
        votes = {vote.member: vote for vote in decided.votes} if decided else {}
        self._rows = [
            (place, name, votes.get(name), _absence(record, name))
            for place, name in enumerate(dict.fromkeys([*members, *votes]))  # a classifier too
            if name in votes or not self._is_compact or (record and name in record.abstained)
        ]
        self.setAccessibleDescription(
            "; ".join(" ".join(self.texts(n)) for n in range(len(self._rows)))
        )
        self.update()

    def texts(self, row: int) -> list[str]:
        """The member, their answer, its RT, its confidence, and any remark."""
        _, name, vote, absence = self._rows[row]
        if vote is None:
            return [name, "", "", "", absence]
        rt = "" if vote.rt_s is None else f"{vote.rt_s:.2f} s"
        return [name, vote.answer, rt, percent(vote.confidence), _remark(vote)]

    def update_strips(self) -> None:
        if self.has_strips:
            self.update(self._strip_column().toAlignedRect())

    def event(self, event: QEvent | None) -> bool:
        if isinstance(event, QHelpEvent):
            row = int((event.y() - _HEAD_PX) // self._row_px)
            vote = self._rows[row][2] if 0 <= row < len(self._rows) else None
            text = f"<p>{escape(_explanation(vote))}</p>" if vote else ""
            QToolTip.showText(event.globalPos(), text, self)
            return True
        return super().event(event)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        strips = self._strip_column()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme().panel))
            if not (event and strips.toAlignedRect().contains(event.rect())):
                self._paint_votes(painter)
            if self.has_strips and self._paint_strip:
                self._write(
                    painter,
                    QRectF(strips.left(), 18, strips.width(), 16),
                    "Live EEG and gaze",
                    _MIDDLE,
                )
                for row, (_, name, *_) in enumerate(self._rows):
                    self._paint_strip(painter, self._row(row, strips).adjusted(4, 1, -4, -1), name)

    @property
    def _row_px(self) -> float:
        return min((self.height() - _HEAD_PX - 4) / (len(self._rows) + 1), _TALLEST_ROW_PX)

    def _strip_column(self) -> QRectF:
        width = min(0.2 * self.width(), 260) * self.has_strips
        return QRectF(self.width() - width, 0, width, self.height())

    def _row(self, row: int, column: QRectF) -> QRectF:
        return QRectF(column.left(), _HEAD_PX + row * self._row_px, column.width(), self._row_px)

    def _paint_votes(self, painter: QPainter) -> None:
        colours, words_px = theme(), 150 if self._is_compact else 226
        bars = QRectF(words_px, 0, self._strip_column().left() - words_px - 8, self.height())
        for row, (place, *_) in enumerate(self._rows):
            self._paint_words(painter, self._row(row, QRectF(8, 0, words_px - 12, 0)), place, row)
        if not (decided := self._decided):
            return
        total = sum(sign(vote.answer) * vote.weight for vote in decided.votes)
        pulls = (sum(max(x, 0) for x in parts_of(vote).values()) for vote in decided.votes)
        unit = (
            bars.width()
            / 2
            / max(_LEAST_REACH, abs(total), abs(decided.prior_log_odds), *pulls)
            * 0.96
        )
        centre, sum_row = bars.center().x(), self._row(len(self._rows), bars)
        self._paint_head(painter, bars)
        painter.setPen(QPen(QColor(colours.muted), 1))
        painter.drawLine(QPointF(centre, _HEAD_PX), QPointF(centre, sum_row.bottom()))
        for row, (_, _, vote, _) in enumerate(self._rows):
            box, remark = self._row(row, bars), self.texts(row)[-1]
            if vote:
                self._paint_parts(painter, box, vote, unit)
            is_left = vote is not None and vote.answer == "yes"
            half = box.adjusted(0, 0, -box.width() / 2 - 8, 0).translated(
                (box.width() / 2 + 8) * (not is_left), 0
            )
            colour = colours.warning if vote and vote.missing else colours.muted
            self._write(painter, half, remark, _RIGHT if is_left else _LEFT, colour)
        self._paint_sum(painter, sum_row, decided, total, unit)

    def _paint_head(self, painter: QPainter, bars: QRectF) -> None:
        colours, left, line = theme(), 8.0, QRectF(bars.left(), 18, bars.width(), 16)
        votes = self._decided.votes if self._decided else ()
        for part, colour in zip(PARTS, colours.evidence, strict=True):
            if part != "other" or any(parts_of(vote)[part] for vote in votes):
                painter.fillRect(QRectF(left, 6, 9, 9), QColor(colour))
                self._write(painter, QRectF(left + 12, 2, 90, 16), part, _LEFT)
                left += painter.fontMetrics().horizontalAdvance(part) + 24
        painter.fillRect(
            QRectF(left, 6, 9, 9), QBrush(QColor(colours.muted), Qt.BrushStyle.BDiagPattern)
        )
        self._write(painter, QRectF(left + 12, 2, 100, 16), "pulls back", _LEFT)
        self._write(painter, line, "◀ no", _LEFT, colours.no)
        self._write(painter, line, "base rate", _MIDDLE)
        self._write(painter, line, "yes ▶", _RIGHT, colours.yes)

    def _paint_words(self, painter: QPainter, box: QRectF, place: int, row: int) -> None:
        (name, answer, rt, confidence, _), colours = self.texts(row), theme()
        painter.fillRect(
            QRectF(box.left(), box.top() + 2, 4, box.height() - 4), QColor(colours.member(place))
        )
        rt_px = 0 if self._is_compact else 50
        name_px = box.width() - 74 - rt_px
        self._write(
            painter,
            QRectF(box.left() + 9, box.top(), name_px - 9, box.height()),
            name,
            _LEFT,
            colours.text,
            13,
        )
        said = box.adjusted(name_px, 0, -rt_px, 0)
        self._write(painter, said, f"{answer} {confidence}", _LEFT, colours.verdict(answer), 13)
        self._write(painter, box, rt * bool(rt_px), _RIGHT)

    def _paint_parts(self, painter: QPainter, box: QRectF, vote: WeightedVote, unit: float) -> None:
        """What adds to the vote runs outwards. What takes from it is hatched, and runs back."""
        colours, parts, towards = theme(), parts_of(vote), sign(vote.answer) * unit
        height = min(box.height() - 4, 26)
        top, at = box.center().y() - height / 2, box.center().x()
        for part, share in sorted(parts.items(), key=lambda pair: pair[1] < 0):
            colour = QColor(colours.evidence[PARTS.index(part)])
            piece = QRectF(at, top, share * towards, height).normalized()
            if share < 0:
                painter.fillRect(piece, QColor(colours.panel))
            painter.fillRect(
                piece, QBrush(colour, Qt.BrushStyle.BDiagPattern) if share < 0 else colour
            )
            if share > 0 and part != PARTS[0] and piece.width() > 28 and height > 12:
                self._write(painter, piece, part, _MIDDLE, colours.on_accent, 10)
            at += share * towards
        painter.fillRect(QRectF(at - 1, top - 1, 2, height + 2), QColor(colours.text))

    def _paint_sum(
        self, painter: QPainter, box: QRectF, decided: Decided, total: float, unit: float
    ) -> None:
        colours, centre = theme(), box.center()
        self._write(
            painter, QRectF(17, box.top(), 140, box.height()), "Together", _LEFT, colours.text, 13
        )
        bar = QRectF(centre.x(), centre.y() - 5, total * unit, 10).normalized()
        painter.fillRect(bar, QColor(colours.verdict(decided.decision)))
        tipping = QPointF(centre.x() - decided.prior_log_odds * unit, centre.y() + 5)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(colours.text))
        painter.drawPolygon(QPolygonF([tipping + QPointF(*p) for p in ((0, -7), (-5, 3), (5, 3))]))
        is_left = total > 0
        room = box.adjusted(0, 0, -box.width() / 2 - 8, 0).translated(
            (box.width() / 2 + 8) * (not is_left), 0
        )
        if room.left() - 6 < tipping.x() < room.right() + 6:
            room.setRight(tipping.x() - 8) if is_left else room.setLeft(tipping.x() + 8)
        self._write(painter, room, "yes starts at ▲", _LEFT if is_left else _RIGHT)

    def _write(
        self,
        painter: QPainter,
        box: QRectF,
        text: str,
        flags: Qt.AlignmentFlag,
        colour: str = "",
        size: int = 11,
    ) -> None:
        font = QFont(self.font())
        font.setPixelSize(max(7, min(size, int(box.height()))))
        painter.setFont(font)
        painter.setPen(QColor(colour or theme().muted))
        fitting = painter.fontMetrics().elidedText(
            text, Qt.TextElideMode.ElideRight, int(box.width())
        )
        painter.drawText(box, flags, fitting)


def _absence(record: TrialRecord | None, member: str) -> str:
    if not (record and record.decided):
        return ""
    if member in record.abstained:
        return "cannot judge"
    if record.started.is_queued:
        return ""
    return "no answer: left out" if record.decided.final else "waiting…"


def _remark(vote: WeightedVote) -> str:
    how = ["zoomed in"] * vote.inspected + ["corrected a slip"] * vote.corrected
    lacking = [f"no {evidence_names([kind])}: {why}" for kind, why in vote.missing.items()]
    pace = [f"pace ×{vote.pace:.1f}"] * (round(vote.pace, 1) != 1)
    weightless = ["no weight"] * (not vote.weight)
    return "; ".join([*weightless, *(how or [*lacking, *pace])])


def _explanation(vote: WeightedVote) -> str:
    basis = f" Based on {evidence_names(vote.used)}." * bool(vote.used)
    return (
        f"{percent(vote.confidence)} likely to be right. Its weight, {vote.weight:.2f}, is what "
        f"that adds to the base rate.{basis} {reasons_in_words(vote)}"
    )
