"""Was a target word spoken in the noise? (Valeriani 2017, chapter 9)"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.events import Answer, RunKind
from cbci_engine.protocol.messages import Media, Step, Timeline
from cbci_engine.tasks import sound
from cbci_engine.tasks.images import ImageFolder, list_files, other_files, with_truths
from cbci_engine.tasks.items import Item, text_card
from cbci_engine.tasks.names import TONES_PREFIX
from cbci_engine.tasks.schedule import (
    Deck,
    DeferredSteps,
    Notice,
    PlannedTrial,
    Schedule,
    TrialOutcome,
)
from cbci_engine.tasks.task import Generator, Task

_TARGETS = ("route", "check", "grid", "lookout", "side", "trucks", "village")
_OTHERS = """river bridge hill camp radio supplies tower signal forest harbour engine north station
    valley fuel ridge market gate farm track cover shelter water map team light field road boat
    sector fence depot"""
_SENTENCES = (
    "Move to the {} and wait near the {}.",
    "We can see the {} from here, but not the {}.",
    "Send someone past the {} towards the {} before dark.",
    "Nothing to report at the {}. Next is the {}.",
)
_WANTED_ACCURACY = 0.8
_DRILL_ATTEMPTS = 5  # times the words asked for; then the run goes on regardless


def next_noise_share(share: float, accuracy: float) -> float:
    """The share of high-noise clips in the next block (equation 9.1)."""
    return float(np.clip(share + np.clip(accuracy - _WANTED_ACCURACY, -0.2, 0.2), 0, 1))


class Speech(Task):
    composes_items, shows_examples = True, False
    needs = "sound"
    briefing = "Listen. You may answer as soon as you know, even while the clip plays."

    @property
    def targets(self) -> tuple[str, ...]:
        return self.settings.target_words or _TARGETS

    def generator(self) -> Generator:
        others = [word for word in _OTHERS.split() if word not in self.targets]

        def generate(truth: Answer, rng: np.random.Generator) -> Item:
            seed, words = int(rng.integers(16**8)), rng.choice(others, 2, replace=False).tolist()
            if not sound.can_speak():
                tones = partial(sound.tone_pattern, truth == "yes", seed)
                return _clip(
                    f"{TONES_PREFIX}{seed:08x}",
                    truth,
                    "Tone patterns, as espeak-ng is absent",
                    tones,
                    seed,
                )
            if truth == "yes":
                words[rng.integers(2)] = rng.choice(self.targets)
            text = str(rng.choice(_SENTENCES)).format(*words)
            return _clip(
                f"speech-{seed:08x}",
                truth,
                text,
                partial(sound.speak, text, rng.uniform(1, 1.5)),
                seed,
            )

        return generate

    def read_folder(self, folder: Path, truths: Mapping[str, Answer] | None) -> ImageFolder:
        """The user's clips are played as they are, but for the high-noise version."""
        items, unreadable = [], other_files(folder, sound.SUFFIXES)
        for number, (name, path) in enumerate(list_files(folder, sound.SUFFIXES).items()):
            try:
                sound.read_sound(path)
            except InputError as error:
                unreadable[name] = str(error)
            else:
                items.append(
                    _clip(name, None, name, partial(sound.read_sound, path), number, False)
                )
        if not items:
            raise InputError(
                f"{folder} holds no readable sound. {next(iter(unreadable.values()), '')}"
            )
        return with_truths(ImageFolder(items, unreadable), truths)

    def steps(self) -> list[Step]:
        return [Step("sound", None, is_onset=True)]

    def opening(self, run: RunKind) -> Schedule:
        if not self._has_words(run):
            text = (
                "espeak-ng is not installed, so you will hear tones. A target is a tone that rises."
            )
            return [*super().opening(run), Notice("Tones in place of speech", text)]
        drill = (
            [DeferredSteps(self._drill)]
            if run == "calibration" and self.settings.drill_words
            else []
        )
        return [*super().opening(run), self._memorise(), *drill]

    def calibration_block(self, deck: Deck, rng: np.random.Generator) -> Schedule:
        count = self.profile.calibration.block_trials

        def plan(outcomes: Sequence[TrialOutcome]) -> Schedule:
            done = [each for each in outcomes if each.planned.purpose == "calibration"]
            noisy = {}
            for member in self.profile.member_names:
                share = 0.0
                for start in range(0, len(done), count):
                    right = [_is_right(each, member) for each in done[start : start + count]]
                    share = next_noise_share(share, float(np.mean(right)))
                noisy[member] = rng.permutation(count) < round(share * count)
            return [
                PlannedTrial(
                    item,
                    "calibration",
                    self._timelines["calibration"],
                    {m: int(noisy[m][n]) for m in noisy},
                )
                for n, item in enumerate(self.block(count, deck, rng))
            ]

        return [DeferredSteps(plan, count)]

    def _has_words(self, run: RunKind) -> bool:
        images = self.profile.images
        return sound.can_speak() or bool(
            images.calibration_folder if run == "calibration" else images.folder
        )

    def _memorise(self) -> Notice:
        return Notice("Memorise the target words", ",   ".join(self.targets))

    def _drill(self, outcomes: Sequence[TrialOutcome]) -> Schedule:
        """Written words, until each member has sorted enough in a row. A mistake shows the list."""
        wanted, done = (
            self.settings.drill_words,
            [o for o in outcomes if o.planned.purpose == "drill"],
        )
        learning = []
        for member in self.profile.member_names:
            answered = [_is_right(each, member) for each in done if member in each.votes]
            is_present = not done or any(member in each.votes for each in done[-3:])
            if is_present and answered[-wanted:] != [True] * wanted:
                learning.append(member)
        if not learning or len(done) >= _DRILL_ATTEMPTS * wanted:
            return []
        rng = np.random.default_rng([self.seed, len(done)])
        word = str(rng.choice([*self.targets, *_OTHERS.split()]))
        item = Item(
            f"word-{word}", "yes" if word in self.targets else "no", partial(text_card, word)
        )
        steps = (Step("picture", None, is_onset=True),)
        timeline = Timeline(steps, "Is this a target word?", self.settings.answer_within_s)
        erred = bool(done) and not all(_is_right(done[-1], member) for member in done[-1].votes)
        reminder = [self._memorise()] * erred
        return [
            *reminder,
            PlannedTrial(item, "drill", dict.fromkeys(learning, timeline)),
            DeferredSteps(self._drill),
        ]


def _is_right(outcome: TrialOutcome, member: str) -> bool:
    return member in outcome.votes and outcome.votes[member].answer == outcome.planned.item.truth


def _clip(
    name: str,
    truth: Answer | None,
    caption: str,
    voice: Callable[[], Floats],
    seed: int,
    adds_noise: bool = True,
) -> Item:
    def media(level: int) -> Media:
        samples = voice()
        if adds_noise or level:
            samples = sound.degrade(samples, level, np.random.default_rng([seed, level]))
        return Media(sound=sound.to_pcm(samples))

    return Item(name, truth, partial(text_card, caption), None, media, versions=2)
