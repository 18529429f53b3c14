"""One trial as the operator sees it: the image, the team's decision and each vote."""

from collections.abc import Sequence

from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QFont, QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from cbci_engine.events import WeightedVote
from cbci_engine.storage.session.records import TrialRecord
from console.widgets.table import Cell, Table
from console.widgets.theme import theme

_EVIDENCE = {"rt": "RT", "eeg": "EEG", "rt_after_end": "RT from the clip's end"}
_CENTRE = Qt.AlignmentFlag.AlignCenter


def percent(probability: float) -> str:
    """Never rounds to certainty."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def verdict_cell(verdict: str | None) -> Cell:
    return Cell(verdict or "", theme().verdict(verdict or ""))


def evidence_names(kinds: Sequence[str]) -> str:
    return " + ".join(_EVIDENCE.get(kind, kind) for kind in kinds)


def paint_band(painter: QPainter, image: QRectF, band: tuple[float, float] | None) -> None:
    """Brackets above and below, which leave the image itself uncovered."""
    if band:
        left, width = image.left() + band[0] * image.width(), (band[1] - band[0]) * image.width()
        for top in (image.top(), image.bottom() - 5):
            painter.fillRect(QRectF(left, top, width, 5), QColor(theme().yes))


class PictureView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.image, self._placeholder = QImage(), ""
        self._scaled = QImage()
        self.band: tuple[float, float] | None = None
        self.setMinimumSize(200, 150)

    def show_picture(self, png: bytes, placeholder: str = "") -> None:
        self.image, self._placeholder = QImage.fromData(png), placeholder
        self._scaled = QImage()
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), Qt.GlobalColor.black)
            if self.image.isNull():
                painter.setPen(QColor("#98a2b1"))
                painter.drawText(self.rect(), _CENTRE | Qt.TextFlag.TextWordWrap, self._placeholder)
                return
            size = self.image.size().scaled(self.size(), Qt.AspectRatioMode.KeepAspectRatio)
            target = QRectF(0, 0, size.width(), size.height())
            target.moveCenter(QRectF(self.rect()).center())
            if self._scaled.size() != (pixels := size * self.devicePixelRatioF()):
                smoothly = Qt.TransformationMode.SmoothTransformation
                self._scaled = self.image.scaled(pixels, transformMode=smoothly)
            painter.drawImage(target, self._scaled)
            paint_band(painter, target, self.band)


class DecisionView(QWidget):
    """Readable from across the room, with the plain majority beside it."""

    def __init__(self) -> None:
        super().__init__()
        self.record: TrialRecord | None = None
        self.setMinimumSize(420, 128)

    def show_trial(self, record: TrialRecord | None) -> None:
        self.record = record
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if not (self.record and (decided := self.record.decided)):
            return
        colours, width, height = theme(), self.width(), self.height()
        stage = "final" if decided.final else "provisional, on RT alone"
        if decided.final and decided.is_against_everyone:
            stage = "against every member, look again"
        if override := self.record.override:
            stage = f"overridden to {override.decision}"
        yes = sum(vote.answer == "yes" for vote in decided.votes)
        tally = f"{yes} yes, {len(decided.votes) - yes} no"
        parts = (
            (0.0, 0.44, f"Team: {stage}", decided.decision.upper(), decided.decision, 1.0),
            (0.44, 0.28, "Probability of yes", percent(decided.probability), "", 0.62),
            (0.72, 0.28, f"Majority: {tally}", decided.majority.upper(), decided.majority, 0.62),
        )
        with QPainter(self) as painter:
            for left, share, caption, value, verdict, scale in parts:
                box = QRectF(left * width, 0, share * width, 22)
                self._write(painter, box, caption, 13, colours.muted, bold=False)
                colour = QColor(colours.verdict(verdict) if verdict else colours.text)
                colour.setAlphaF(1.0 if decided.final else 0.55)
                box = QRectF(left * width, 20, share * width, height - 40)
                self._write(painter, box, value, (height - 48) * scale, colour, bold=True)
            bar = QRectF(0, height - 12, width, 8)
            painter.fillRect(bar, QColor(colours.raised))
            lean = QRectF(width / 2, bar.top(), (decided.lean - 0.5) * width, 8).normalized()
            painter.fillRect(lean, QColor(colours.yes if decided.lean > 0.5 else colours.no))
            painter.fillRect(QRectF(width / 2 - 1, bar.top() - 3, 2, 14), QColor(colours.text))

    def _write(
        self,
        painter: QPainter,
        box: QRectF,
        text: str,
        size: float,
        colour: QColor | str,
        bold: bool,
    ) -> None:
        font = QFont(self.font())
        font.setBold(bold)
        font.setPixelSize(int(size))
        painter.setFont(font)
        if (needed := painter.fontMetrics().horizontalAdvance(text)) > box.width() - 12:
            font.setPixelSize(int(size * (box.width() - 12) / needed))
            painter.setFont(font)
        painter.setPen(QColor(colour))
        painter.drawText(box, _CENTRE, text)


class VotesTable(Table):
    def __init__(self) -> None:
        columns = {
            "Member": 135,
            "Answer": 72,
            "RT": 76,
            "Confidence": 94,
            "Weight": 70,
            "Based on": 0,
        }
        super().__init__(columns, self._describe)
        self.setSelectionMode(Table.SelectionMode.NoSelection)

    def show_trial(self, record: TrialRecord | None, members: Sequence[str]) -> None:
        decided = record.decided if record else None
        votes = {vote.member: vote for vote in decided.votes} if decided else {}
        names = dict.fromkeys([*members, *votes])  # a classifier votes too
        absence = "" if not decided else "no answer: left out" if decided.final else "waiting…"
        self.show_records([(n, name, votes.get(name), absence) for n, name in enumerate(names)])

    @staticmethod
    def _describe(row: tuple[int, str, WeightedVote | None, str]) -> list[Cell | str]:
        place, name, vote, absence = row
        member = Cell(name, swatch=theme().member(place))
        if vote is None:
            return [member, "", "", "", "", Cell(absence, theme().muted)]
        lacking = [f"no {evidence_names([kind])}: {why}" for kind, why in vote.missing.items()]
        pace = [f"pace ×{vote.pace:.1f}"] * (round(vote.pace, 1) != 1)
        basis = "; ".join(filter(None, [evidence_names(vote.used), *pace, *lacking]))
        return [
            member,
            verdict_cell(vote.answer),
            "" if vote.rt_s is None else f"{vote.rt_s:.2f} s",
            percent(vote.confidence),
            f"{vote.weight:.2f}",
            Cell(basis, theme().warning if lacking else None),
        ]
