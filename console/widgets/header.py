"""What is always in view: recording, simulation, each member's health, and the alarms."""

from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QFont, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from cbci_engine.events import FOLDER_ALARM
from cbci_engine.protocol.messages import ChooseFolder, MemberStatus
from console.client.live import Live
from console.widgets.basics import button, column, label, row, set_role
from console.widgets.path_field import browse
from console.widgets.theme import theme

_CHIP_HEIGHT = 38
_CHIP_WIDTHS = (96, 190)
_ALARMS_SHOWN = 2


def health(member: MemberStatus, has_stations: bool) -> dict[str, bool]:
    """Whether each of a member's links is in order."""
    links = {"Station": member.seated} if has_stations else {}
    for stream in member.streams:
        name = {"eeg": "EEG", "gaze": "Gaze", "markers": "Markers"}.get(stream.signal)
        if name:
            links[name] = stream.state == "live"
    if links.get("EEG") and member.electrodes_to_fix:
        links["Contact"] = False
    return links


class TeamStrip(QWidget):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live

    def refresh(self) -> None:
        per_row = self._per_row()
        self.setFixedHeight(max(1, -(-len(self._live.members) // per_row)) * (_CHIP_HEIGHT + 2))
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        status, profile, per_row = self._live.status, self._live.profile, self._per_row()
        if not (status and profile):
            return
        width = min(self.width() / min(per_row, len(status.members) or 1), _CHIP_WIDTHS[1])
        with QPainter(self) as painter:
            for place, member in enumerate(status.members):
                line, at = divmod(place, per_row)
                box = QRectF(at * width, line * (_CHIP_HEIGHT + 2), width - 4, _CHIP_HEIGHT)
                self._paint_chip(painter, box, place, member, profile.markers is None)

    def _per_row(self) -> int:
        return max(1, self.width() // _CHIP_WIDTHS[0])

    def _paint_chip(
        self, painter: QPainter, box: QRectF, place: int, member: MemberStatus, has_stations: bool
    ) -> None:
        colours, links = theme(), health(member, has_stations)
        painter.fillRect(box, QColor(colours.panel))
        painter.fillRect(
            QRectF(box.left(), box.top(), 4, box.height()), QColor(colours.member(place))
        )
        failing = [name for name, fine in links.items() if not fine]
        state = "✕ " + ", ".join(failing) if failing else "✓ " + ", ".join(links)
        mood = colours.bad if failing else colours.good
        if self._live.is_unresponsive:
            state, mood = "unknown", colours.muted
        elif member.name in self._live.state.team.on_break and not failing:
            state, mood = "on a break", colours.muted
        lines = ((member.name, 13, colours.text), (state, 11, mood))
        for number, (text, size, colour) in enumerate(lines):
            font = QFont(self.font())
            font.setPixelSize(size)
            painter.setFont(font)
            painter.setPen(QColor(colour))
            line = QRectF(box.left() + 9, box.top() + 2 + 17 * number, box.width() - 11, 17)
            fitting = painter.fontMetrics().elidedText(
                text, Qt.TextElideMode.ElideRight, int(line.width())
            )
            if number and mood == colours.good and fitting != text:
                fitting = "✓ All well"
            painter.drawText(line, Qt.AlignmentFlag.AlignVCenter, fitting)


class Header(QWidget):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live
        self._strip = TeamStrip(live)
        self.alarms = label(role="alarm", wrap=True)
        self.notice = label(role="notice", wrap=True)
        self.notice.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.find_folder = button("Find the folder…", "Ctrl+F", self._browse)
        self._dismiss = button("Dismiss", "Esc", lambda: self.show_notice(""))
        self.setLayout(
            column(
                self._strip,
                row((self.alarms, 1), self.find_folder),
                row((self.notice, 1), self._dismiss),
                spacing=4,
            )
        )
        live.changed.connect(self.refresh)
        live.notice.connect(self.show_notice)
        self.show_notice("")
        self.refresh()

    def show_notice(self, text: str) -> None:
        self.notice.setText(text)
        self.notice.setVisible(bool(text))
        self._dismiss.setVisible(bool(text))

    def refresh(self) -> None:
        self._strip.setVisible(self._live.phase != "idle")
        self._strip.refresh()
        alarms = reversed(self._live.state.alarms.values())
        lines = [
            f"{alarm.member}: {alarm.text}" if alarm.member else alarm.text for alarm in alarms
        ]
        if self._live.is_unresponsive:
            lines.insert(0, "The engine does not answer. What you see may be out of date.")
        more = f"  (+{len(lines) - _ALARMS_SHOWN} more: see Signals)" * (len(lines) > _ALARMS_SHOWN)
        self.alarms.setText("\n".join(f"⚠ {line}" for line in lines[:_ALARMS_SHOWN]) + more)
        self.alarms.setVisible(bool(lines))
        self.find_folder.setVisible(FOLDER_ALARM in self._live.state.alarms)

    def _browse(self) -> None:
        browse(self, True, "", lambda folder: self._live.send(ChooseFolder(folder)))


class Badges(QWidget):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live
        self.recording, self.simulated = label(), label("SIMULATED", "simulated")
        self.setLayout(column(self.recording, self.simulated, spacing=4))
        live.changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        live = self._live
        recording = bool(live.status and live.status.recording)
        self.recording.setText("● RECORDING" if recording else "○ Not recording")
        set_role(self.recording, "recording" if recording else "off")
        self.simulated.setVisible(
            live.state.simulated or bool(live.processes and live.processes.is_demo)
        )
