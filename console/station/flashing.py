"""One burst on a station: fixation, the images in whole frames, then the count."""

from collections.abc import Callable

from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtGui import QImage

from cbci_engine.acquisition.lsl import clock
from cbci_engine.protocol import messages
from cbci_engine.tasks.bursts import frames_per_image
from console.station.surface import Surface, precise_timer
from console.station.views import StationView

_LATE_FRAMES = 0.75
_PAINT_AHEAD_S = 0.025  # so that neither a slow paint nor a late timer makes a late frame
_REPORT_TOGETHER = 3
_AFTERMATH_MS = 900  # the last epoch must end before the viewer moves


class Flashing(QObject):
    ended = pyqtSignal(arguments=[])

    def __init__(
        self,
        play: messages.PlayBurst,
        images: list[QImage],
        surface: Surface,
        report: Callable[[messages.Report], None],
    ) -> None:
        super().__init__()
        self.number, self._surface, self._report = play.burst, surface, report
        patches = [play.photodiode and place % 2 == 0 for place in range(len(images))]
        flashes = [StationView(image=i, patch=lit) for i, lit in zip(images, patches, strict=True)]
        self._scenes = [StationView(fixation=True), *flashes, StationView(fixation=True)]
        frames = frames_per_image(play.rate_hz, 1 / surface.frame_s)
        self._image_s, self._fixation_s = frames * surface.frame_s, play.fixation_s
        self._at = 0
        self._due_t = self._expected_t = clock()
        self._unreported: list[tuple[float, bool]] = []
        self._count: int | None = None
        self._over = False
        self._next = precise_timer(self, self._advance)
        surface.appeared.connect(self._appeared)
        surface.show(self._scenes[0])

    def adjust(self, change: int) -> None:
        if self._count is not None:
            self._ask(self._count + change)

    def type_digit(self, digit: int | None) -> None:
        """None rubs the last one out."""
        if self._count is not None:
            self._ask(self._count // 10 if digit is None else self._count * 10 + digit)

    def confirm(self) -> None:
        if self._count is not None:
            self._report(messages.Counted(self.number, self._count))
            self.end()

    def end(self) -> None:
        if not self._over:
            self._over = True
            self._next.stop()
            self._surface.appeared.disconnect(self._appeared)
            self.ended.emit()

    def _ask(self, count: int) -> None:
        self._count = min(max(count, 0), 999)
        hint = "Type it, or use the wheel. Click or Enter to confirm."
        self._surface.show(
            StationView(text=f"How many targets did you count?\n\n{self._count}", hint=hint)
        )

    def _appeared(self, scene: StationView, at_t: float) -> None:
        if self._at >= len(self._scenes) or scene is not self._scenes[self._at]:
            return
        frame_s, is_last = self._surface.frame_s, self._at == len(self._scenes) - 1
        if scene.image is not None:
            self._unreported.append((at_t, at_t - self._expected_t > _LATE_FRAMES * frame_s))
        if self._unreported and (
            len(self._unreported) >= _REPORT_TOGETHER or self._at >= len(self._scenes) - 2
        ):
            onsets_t, late = zip(*self._unreported, strict=True)
            self._report(messages.Flashed(self.number, onsets_t, late, self._surface.timed_by))
            self._unreported.clear()
        if is_last:
            self._next.start(_AFTERMATH_MS)
            return
        # A swap that waits for the refresh sets the beat. One that returns early must not.
        beat_t = at_t if at_t > self._due_t - 0.1 * frame_s else self._due_t
        duration_s = self._image_s if self._at else self._fixation_s
        self._due_t, self._expected_t = beat_t + duration_s, at_t + duration_s
        self._next.start(self._surface.ms_until_repaint(self._due_t - _PAINT_AHEAD_S))

    def _advance(self) -> None:
        self._at += 1
        if self._at < len(self._scenes):
            self._surface.show(self._scenes[self._at], self._due_t)
        else:
            self._ask(0)
