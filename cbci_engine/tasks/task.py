"""A task is a source of stimuli and a timeline. This base shows the user's own images."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from cbci_engine.events import Answer, Purpose, RunKind
from cbci_engine.profile import Profile
from cbci_engine.protocol.messages import Step, Timeline
from cbci_engine.tasks.images import ImageFolder, Proven, scan_folder
from cbci_engine.tasks.items import Item, block_truths
from cbci_engine.tasks.schedule import Deck, Notice, PlannedTrial, Schedule

Generator = Callable[..., Item]  # of a wanted truth and `rng`
_RATING_WITHIN_S = 4.0


def screen_share(profile: Profile) -> float | None:
    """The share of the screen's width that `size_deg` covers."""
    task = profile.task
    if task.size_deg is None:
        return None
    width_cm = 2 * task.viewing_distance_cm * math.tan(math.radians(task.size_deg / 2))
    return width_cm / task.screen_width_cm


class Task:
    needs: Literal["", "sound", "film"] = ""  # of a station
    takes_answers = True
    composes_items = False  # of several files, or of what is no picture
    shows_examples = True
    materials: tuple[str, ...] = ()  # the keys of [images] that it makes its items from
    briefing = "Look at the cross. When the image comes, answer as quickly and as well as you can."

    def __init__(self, profile: Profile, seed: int) -> None:
        self.profile, self.settings, self.seed = profile, profile.task, seed
        self.proven: Proven | None = None  # spares `read_folder` the files that it knows
        self.examples: dict[RunKind, bytes] = {}  # a picture for the instructions

    @property
    def can_be_inspected(self) -> bool:
        """Whether its picture stays until it is answered."""
        onset = next(step for step in self.steps() if step.is_onset)
        return onset.show == "picture" and onset.duration_s is None and not self.profile.is_rsvp

    def check(self) -> None:
        """Raises `InputError` if material that the task needs cannot be used. May be slow."""

    def generator(self) -> Generator | None:
        return None

    def read_folder(self, folder: Path, truths: Mapping[str, Answer] | None) -> ImageFolder:
        return scan_folder(folder, truths, self.profile.images, self.proven)

    def steps(self) -> list[Step]:
        """What follows the fixation cross."""
        if self.settings.exposure_s == "until answered":
            return [Step("picture", None, is_onset=True)]
        mask = [Step("mask", self.settings.mask_s)] if self.settings.mask_s else []
        return [Step("picture", self.settings.exposure_s, is_onset=True), *mask, Step("text", None)]

    def block(self, count: int, deck: Deck, rng: np.random.Generator) -> list[Item]:
        return [deck(t) for t in block_truths(count, self.profile.calibration.target_share, rng)]

    def generated_work(self, deck: Deck, rng: np.random.Generator) -> list[Item]:
        """What is triaged where the profile names no folder."""
        return self.block(self.settings.generated_items, deck, rng)

    def trial(self, item: Item, purpose: Purpose, run: RunKind) -> Schedule:
        return [PlannedTrial(item, purpose, self._timelines[run])]

    def opening(self, run: RunKind) -> Schedule:
        text = f"{self.profile.question(run)}\n\n{self.briefing}"
        return [Notice("Instructions", text, self.examples.get(run, b""), shows_keys=True)]

    def calibration(self, deck: Deck, rng: np.random.Generator) -> Schedule:
        return self.practice(deck, rng) + self.blocks(self.profile.calibration.blocks, deck, rng)

    def blocks(self, count: int, deck: Deck, rng: np.random.Generator) -> Schedule:
        schedule: Schedule = []
        for block in range(count):
            if block:
                schedule.append(self.rest(f"Block {block} of {count} is done. Rest your eyes."))
            schedule += self.calibration_block(deck, rng)
        return schedule

    def calibration_block(self, deck: Deck, rng: np.random.Generator) -> Schedule:
        return self.trials(
            self.block(self.profile.calibration.block_trials, deck, rng), "calibration"
        )

    def rest(self, text: str) -> Notice:
        return Notice("Break", text)

    def trials(self, items: Sequence[Item], purpose: Purpose) -> Schedule:
        return [step for item in items for step in self.trial(item, purpose, "calibration")]

    def triage(self, items: Sequence[tuple[Item, Purpose]]) -> Schedule:
        return self.opening("triage") + self.triage_trials(items)

    def triage_trials(self, items: Sequence[tuple[Item, Purpose]]) -> Schedule:
        return [step for item, purpose in items for step in self.trial(item, purpose, "triage")]

    def practice(self, deck: Deck, rng: np.random.Generator) -> Schedule:
        """With the instructions before it."""
        schedule = self.opening("calibration")
        if count := self.profile.calibration.practice_trials:
            schedule += self.trials(self.block(count, deck, rng), "practice")
            schedule.append(Notice("Practice is over", "From here on, your answers count."))
        return schedule

    def timeline(self, run: RunKind) -> Timeline:
        task = self.settings
        fixation = [Step("fixation", task.fixation_s)] if task.fixation_s else []
        return Timeline(
            (*fixation, *self.steps()),
            self.profile.question(run),
            task.answer_within_s,
            _RATING_WITHIN_S * task.rating,
            task.photodiode,
            task.correction_s,
            task.mark_target,
        )

    def for_everyone(self, timeline: Timeline) -> dict[str, Timeline]:
        return dict.fromkeys(self.profile.member_names, timeline)

    @cached_property
    def _timelines(self) -> dict[RunKind, dict[str, Timeline]]:
        runs: tuple[RunKind, ...] = ("calibration", "triage")
        return {run: self.for_everyone(self.timeline(run)) for run in runs}
