"""One trial as the operator sees it: the image, and the team's decision."""

from collections.abc import Sequence

from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QFont, QImage, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QWidget

from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.voting.team.marks import Target, merge_marks
from console.widgets.table import Cell
from console.widgets.theme import DARK, theme

_EVIDENCE = {"rt": "RT", "eeg": "EEG", "rt_after_end": "RT from the clip's end"}
_CENTRE = Qt.AlignmentFlag.AlignCenter


def percent(probability: float) -> str:
    """Never rounds to certainty."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def verdict_cell(verdict: str | None) -> Cell:
    return Cell(verdict or "", theme().verdict(verdict or ""))


def evidence_names(kinds: Sequence[str]) -> str:
    return " + ".join(_EVIDENCE.get(kind, kind) for kind in kinds)


def fitted_in(room: QRectF, image: QImage) -> QRectF:
    size = image.size().toSizeF().scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio)
    fitted = QRectF(QPointF(), size)
    fitted.moveCenter(room.center())
    return fitted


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
        self.marks: list[Target] = []
        self.setMinimumSize(170, 130)

    def show_picture(self, png: bytes, placeholder: str = "") -> None:
        self.show_image(QImage.fromData(png), placeholder)

    def show_image(self, image: QImage | None, placeholder: str = "") -> None:
        if image is not self.image:
            self.image, self._scaled = QImage() if image is None else image, QImage()
        self._placeholder = placeholder
        self.update()

    def show_marks(self, record: TrialRecord | None) -> None:
        self.marks = merge_marks(record.decided.votes) if record and record.decided else []
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme().panel))
            if self.image.isNull():
                painter.setPen(QColor(theme().muted))
                painter.drawText(self.rect(), _CENTRE | Qt.TextFlag.TextWordWrap, self._placeholder)
                return
            target = fitted_in(QRectF(self.rect()), self.image)
            if self._scaled.size() != (
                pixels := (target.size() * self.devicePixelRatioF()).toSize()
            ):
                smoothly = Qt.TransformationMode.SmoothTransformation
                self._scaled = self.image.scaled(pixels, transformMode=smoothly)
            painter.drawImage(target, self._scaled)
            paint_band(painter, target, self.band)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for mark in self.marks:
                at = target.topLeft() + QPointF(mark.x * target.width(), mark.y * target.height())
                for colour, width in (("black", 4), (DARK.yes, 2)):
                    painter.setPen(QPen(QColor(colour), width))
                    painter.drawEllipse(at, 16, 16)
                painter.drawText(at + QPointF(19, 5), f"×{mark.clicks}")


class DecisionView(QWidget):
    """Readable from across the room, with the plain majority beside it."""

    def __init__(self) -> None:
        super().__init__()
        self.record: TrialRecord | None = None
        self.setMinimumSize(400, 110)

    def show_trial(self, record: TrialRecord | None) -> None:
        self.record = record
        self.update()

    def headline(self) -> tuple[str, str]:
        """Whose answer stands, and that answer."""
        assert self.record and self.record.decided
        decided, verdict = self.record.decided, self.record.override
        if verdict and verdict.decision == decided.decision:
            return "Operator: confirmed", verdict.decision
        if verdict:
            return f"Operator: the team said {decided.decision}", verdict.decision
        stage = "final" if decided.final else "provisional, on RT alone"
        if decided.final and not self.record.is_settled:
            stage = "so far, not settled"
        elif decided.final and decided.is_against_everyone:
            stage = "against every member, look again"
        return f"Team: {stage}", decided.decision

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if not (self.record and (decided := self.record.decided)):
            return
        colours, width, height = theme(), self.width(), self.height()
        caption, answer = self.headline()
        yes = sum(vote.answer == "yes" for vote in decided.votes)
        tally = f"{yes} yes, {len(decided.votes) - yes} no"
        parts = (
            (0.0, 0.44, caption, answer.upper(), answer, 1.0),
            (
                0.44,
                0.28,
                "Unchecked probability" if decided.unchecked else "Probability of yes",
                percent(decided.probability),
                "",
                0.62,
            ),
            (0.72, 0.28, f"Majority: {tally}", decided.majority.upper(), decided.majority, 0.62),
        )
        with QPainter(self) as painter:
            for left, share, caption, value, verdict, scale in parts:
                box = QRectF(left * width, 0, share * width, 22)
                self._write(painter, box, caption, 13, colours.muted, bold=False)
                colour = QColor(colours.verdict(verdict) if verdict else colours.text)
                colour.setAlphaF(1.0 if decided.final else 0.55)
                box = QRectF(left * width, 20, share * width, height - 40)
                self._write(painter, box, value, min(height - 48, 130) * scale, colour, bold=True)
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
        if (needed := painter.fontMetrics().horizontalAdvance(text)) > (room := 0.86 * box.width()):
            font.setPixelSize(int(size * room / needed))
            painter.setFont(font)
        painter.setPen(QColor(colour))
        painter.drawText(box, _CENTRE, text)
