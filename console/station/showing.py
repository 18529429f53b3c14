"""One trial on a station: its steps, the answer and the rating."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs
from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtGui import QImage

from cbci_engine.acquisition.lsl import clock
from cbci_engine.events import Answer, Point
from cbci_engine.protocol import messages
from console.station import views
from console.station.inspection import Inspector
from console.station.players import FilmPlayer, SoundPlayer
from console.station.surface import Surface, precise_timer
from console.station.views import StationView

_FILM_SLACK_S = 1.0


@dataclass(frozen=True)
class Stimulus:
    """A trial's media, with its pictures decoded and fitted to the window."""

    media: messages.Media
    pictures: list[QImage]
    fit: Callable[[QImage], QImage]
    key_hint: str
    inspect: Callable[[messages.Media, QImage], Inspector]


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
        self.number, self.timeline = present.trial, present.timeline
        self._surface, self._report = surface, report
        self._steps = list(self.timeline.steps)
        self._stimulus = stimulus
        self._film: FilmPlayer | None = None
        self._sound: SoundPlayer | None = None
        self._scenes = [self._scene_of(step, rng) for step in self._steps]
        self._at = 0
        self._due_t = clock()
        self._onset_t: float | None = None
        self._hidden = self._over = False
        self._answer: tuple[Answer, float] | None = None
        self._mark: Point | None = None
        self._taken_back_t: float | None = None
        self._inspector: Inspector | None = None
        self._is_inspected = False
        self._rating: int | None = None
        self._next_step = precise_timer(self, self._advance)
        self._deadline = precise_timer(self, self.end)
        surface.appeared.connect(self._appeared)
        surface.show(self._scenes[0])

    @property
    def inspector(self) -> Inspector | None:
        """While a single picture waits for its answer."""
        step, stimulus = self._steps[self._at], self._stimulus
        stays = step.show == "picture" and step.is_onset and step.duration_s is None
        if not (stays and self._takes_answer(clock())):
            return None
        if self._inspector is None:
            media = structs.replace(
                stimulus.media, pictures=(stimulus.media.pictures[step.picture],)
            )
            self._inspector = stimulus.inspect(media, stimulus.pictures[step.picture])
            self._inspector.drawn.connect(self._show_inspected)
            self._inspector.detail_wanted.connect(self._ask_for_detail)
        return self._inspector

    def answer(self, answer: Answer, at_t: float, mark: Point | None = None) -> bool:
        if not self._takes_answer(at_t):
            return False
        self._answer, self._mark = (answer, at_t), mark if self.timeline.takes_mark else None
        self._deadline.stop()
        self._silence()
        if not self.timeline.rating_within_s:
            self._report(messages.Answered(self.number, answer, at_t, mark=self._mark))
        if self._steps[self._at].duration_s is None:
            self._after_answer()
        return True

    def abstain(self, at_t: float) -> bool:
        if is_taken := self._takes_answer(at_t):
            self._report(messages.CannotJudge(self.number, at_t))
            self.end()
        return is_taken

    def take_back(self, at_t: float) -> bool:
        """Whether it holds an answer that is not yet reported, as during its rating."""
        if self._answer and self.timeline.rating_within_s:
            self._taken_back_t = self._taken_back_t or at_t
        return self._taken_back_t is not None

    def inspect(self, change: Callable[[Inspector], bool]) -> None:
        if (inspector := self.inspector) and change(inspector) and not self._is_inspected:
            self._is_inspected = True
            self._report(messages.Inspecting(self.number))
            self._deadline.start(self._deadline.remainingTime() + int(1000 * messages.INSPECTION_S))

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
        if self._answer and self.timeline.rating_within_s:
            given = (*self._answer, self._rating, self._mark, self._taken_back_t)
            self._report(messages.Answered(self.number, *given))
        self.ended.emit()

    def _takes_answer(self, at_t: float) -> bool:
        """Not before the image is up, or after the first answer."""
        is_up = self._onset_t is not None and at_t >= self._onset_t
        return is_up and not (self._answer or self._over or self._film)

    def _show_inspected(self, image: QImage) -> None:
        if self._takes_answer(clock()):
            self._surface.show(replace(self._scenes[self._at], image=image))

    def _ask_for_detail(self, region: messages.Region) -> None:
        self._report(messages.DetailWanted(self.number, region))

    def _scene_of(self, step: messages.Step, rng: np.random.Generator) -> StationView:
        question, keys = self.timeline.question, self._stimulus.key_hint
        prompt = "" if step.duration_s is not None else f"{question}            {keys}"
        match step.show:
            case "picture":
                patch = self.timeline.photodiode and step.is_onset
                return StationView(
                    image=self._stimulus.pictures[step.picture], hint=prompt, patch=patch
                )
            case "mask":
                return StationView(image=views.mask_over(self._stimulus.pictures[0], rng))
            case "text":
                return StationView(text=step.text or f"{question}\n\n{keys}")
            case "film":
                own = (self._stimulus.media, self._surface, self._stimulus.fit)
                self._film = FilmPlayer(*own, self.timeline.photodiode, self._cut_shown)
                return self._film.scene
            case "sound":
                self._sound = SoundPlayer(self._stimulus.media.sound)
        return StationView(fixation=step.show != "blank", hint=prompt)

    def _cut_shown(self, frame: int, at_t: float) -> None:
        self._report(messages.CutShown(self.number, frame, at_t))

    def _appeared(self, scene: StationView, at_t: float) -> None:
        if self._is_inspected and self._takes_answer(at_t):
            return  # the same picture, seen otherwise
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
        if self.timeline.answer_within_s:
            self._deadline.start(round(self.timeline.answer_within_s * 1000))

    def _report_hidden(self, at_t: float) -> None:
        if self._onset_t is not None and not self._hidden:
            self._hidden = True
            planned_s, duration_s = (
                self._steps[self.timeline.onset].duration_s,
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
        if self.timeline.rating_within_s:
            self._rating = 50
            self.adjust(0)
            self._deadline.start(round(self.timeline.rating_within_s * 1000))
        else:
            self.end()
