"""One trial on a station: its steps, the answer and the rating."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtGui import QImage

from cbci_engine.acquisition.lsl import clock
from cbci_engine.events import Answer
from cbci_engine.protocol import messages
from console.station import views
from console.station.players import FilmPlayer, SoundPlayer
from console.station.surface import Surface, precise_timer
from console.station.views import StationView

ANSWER_HINT = "←  Yes          No  →"
_FILM_SLACK_S = 1.0


@dataclass(frozen=True)
class Stimulus:
    """A trial's media, with its pictures decoded and fitted to the window."""

    media: messages.Media
    pictures: list[QImage]
    fit: Callable[[QImage], QImage]


class Showing(QObject):
    ended = pyqtSignal(arguments=[])

    def __init__(
        self,
        present: messages.Present,
        stimulus: Stimulus,
        surface: Surface,
        report: Callable[[messages.Report], None],
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        self.number, self._timeline = present.trial, present.timeline
        self._surface, self._report = surface, report
        self._steps = list(self._timeline.steps)
        self._stimulus = stimulus
        self._film: FilmPlayer | None = None
        self._sound: SoundPlayer | None = None
        self._scenes = [self._scene_of(step, rng) for step in self._steps]
        self._at = 0
        self._due_t = clock()
        self._onset_t: float | None = None
        self._hidden = self._over = False
        self._answer: tuple[Answer, float] | None = None
        self._rating: int | None = None
        self._next_step = precise_timer(self, self._advance)
        self._deadline = precise_timer(self, self.end)
        surface.appeared.connect(self._appeared)
        surface.show(self._scenes[0])

    def answer(self, answer: Answer, at_t: float) -> bool:
        """Not taken before the image is up, or after the first answer."""
        if (
            self._onset_t is None
            or at_t < self._onset_t
            or self._answer
            or self._over
            or self._film
        ):
            return False
        self._answer = (answer, at_t)
        self._deadline.stop()
        self._silence()
        if not self._timeline.rating_within_s:
            self._report(messages.Answered(self.number, answer, at_t))
        if self._steps[self._at].duration_s is None:
            self._after_answer()
        return True

    def confirm(self) -> None:
        if self._rating is not None:
            self.end()

    def adjust(self, change: int) -> None:
        if self._rating is not None:
            self._rating = min(max(self._rating + 10 * change, 0), 100)
            text = f"How sure are you?\n{self._rating}%"
            hint = "Wheel, ↑ or ↓ to change. Click or Enter to confirm."
            self._surface.show(StationView(text=text, hint=hint, rating=self._rating))

    def end(self) -> None:
        if self._over:
            return
        self._over = True
        self._next_step.stop()
        self._deadline.stop()
        self._silence()
        self._surface.appeared.disconnect(self._appeared)
        self._report_hidden(clock())
        if self._answer and self._timeline.rating_within_s:
            self._report(messages.Answered(self.number, *self._answer, self._rating))
        self.ended.emit()

    def _scene_of(self, step: messages.Step, rng: np.random.Generator) -> StationView:
        prompt = (
            ""
            if step.duration_s is not None
            else f"{self._timeline.question}          {ANSWER_HINT}"
        )
        match step.show:
            case "picture":
                patch = self._timeline.photodiode and step.is_onset
                return StationView(
                    image=self._stimulus.pictures[step.picture], hint=prompt, patch=patch
                )
            case "mask":
                return StationView(image=views.mask_over(self._stimulus.pictures[0], rng))
            case "text":
                return StationView(text=step.text or f"{self._timeline.question}\n\n{ANSWER_HINT}")
            case "film":
                own = (self._stimulus.media, self._surface, self._stimulus.fit)
                self._film = FilmPlayer(*own, self._timeline.photodiode, self._cut_shown)
                return self._film.scene
            case "sound":
                self._sound = SoundPlayer(self._stimulus.media.sound)
        return StationView(fixation=step.show != "blank", hint=prompt)

    def _cut_shown(self, frame: int, at_t: float) -> None:
        self._report(messages.CutShown(self.number, frame, at_t))

    def _appeared(self, scene: StationView, at_t: float) -> None:
        if self._film and scene is self._film.scene:
            self._film.appeared(at_t)
        else:
            self._report_hidden(at_t)
        if scene is not self._scenes[self._at]:
            return
        step = self._steps[self._at]
        if step.is_onset:
            self._begin_answering(at_t)
        if step.duration_s is not None:
            self._due_t = at_t + step.duration_s
            self._next_step.start(self._surface.ms_until_repaint(self._due_t))

    def _begin_answering(self, at_t: float) -> None:
        self._onset_t = self._sound.start() if self._sound else at_t
        stamp: messages.Stamp = "sound start" if self._sound else self._surface.timed_by
        self._report(messages.Shown(self.number, self._onset_t, self._onset_t - self._due_t, stamp))
        if self._timeline.answer_within_s:
            self._deadline.start(round(self._timeline.answer_within_s * 1000))

    def _report_hidden(self, at_t: float) -> None:
        if self._onset_t is not None and not self._hidden:
            self._hidden = True
            planned_s, duration_s = (
                self._steps[self._timeline.onset].duration_s,
                at_t - self._onset_t,
            )
            slack_s = _FILM_SLACK_S if self._film else 0.75 * self._surface.frame_s
            on_time = planned_s is None or abs(duration_s - planned_s) < slack_s
            self._report(messages.Hidden(self.number, duration_s, on_time))

    def _advance(self) -> None:
        self._at += 1
        if self._at == len(self._steps):
            self._at -= 1
            self.end()
        elif self._answer and self._steps[self._at].duration_s is None:
            self._after_answer()
        else:
            self._surface.show(self._scenes[self._at])

    def _silence(self) -> None:
        for player in (self._sound, self._film):
            if player:
                player.stop()

    def _after_answer(self) -> None:
        if self._timeline.rating_within_s:
            self._rating = 50
            self.adjust(0)
            self._deadline.start(round(self._timeline.rating_within_s * 1000))
        else:
            self.end()
