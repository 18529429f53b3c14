"""Are two briefly seen sets of shapes identical? (Valeriani 2017, chapter 4)"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from cbci_engine.errors import InputError
from cbci_engine.events import Answer
from cbci_engine.protocol.messages import Media, Step
from cbci_engine.tasks.images import ImageFolder, grouped, scan_folder, with_truths
from cbci_engine.tasks.items import Item, encode_png, side_by_side
from cbci_engine.tasks.schedule import Deck
from cbci_engine.tasks.task import Generator, Task

FULL_MATCH = 6  # three shapes and three shades
_PIXELS_PER_DEGREE = 80
_SIDE = 8 * _PIXELS_PER_DEGREE
_SHADES = (255, 166)
_FIRST, _SECOND, _GRATING = range(3)
Draw = Callable[[], Image.Image]


class Matching(Task):
    composes_items = True
    briefing = "Two sets of shapes flash up, with stripes between. Compare both shapes and shades."

    def generator(self) -> Generator:
        def generate(truth: Answer, rng: np.random.Generator) -> Item:
            return matching_item(
                FULL_MATCH if truth == "yes" else int(rng.integers(FULL_MATCH)), rng
            )

        return generate

    def block(self, count: int, deck: Deck, rng: np.random.Generator) -> list[Item]:
        """Generated blocks have each degree of match equally often."""
        if self.profile.images.calibration_folder:
            return super().block(count, deck, rng)
        degrees = rng.permutation(FULL_MATCH - np.arange(count) % (FULL_MATCH + 1))
        return [matching_item(int(degree), rng) for degree in degrees]

    def read_folder(self, folder: Path, truths: Mapping[str, Answer] | None) -> ImageFolder:
        found = scan_folder(folder, None, self.profile.images)
        groups = grouped(found)
        items = [
            _pair(name, None, g[0].draw, g[1].draw) for name, g in groups.items() if len(g) == 2
        ]
        odd = {name: f"has {len(g)} pictures, not two" for name, g in groups.items() if len(g) != 2}
        if not items:
            raise InputError(f"{folder} holds no pairs. Name them like case.1.png and case.2.png.")
        return with_truths(replace(found, items=items, unreadable=found.unreadable | odd), truths)

    def steps(self) -> list[Step]:
        exposure_s = (
            None if self.settings.exposure_s == "until answered" else self.settings.exposure_s
        )
        return [
            Step("blank", self.settings.fixation_s),
            Step("picture", 0.083, _FIRST),
            Step("picture", self.settings.mask_s, _GRATING),
            Step("blank", 0.1),
            Step("picture", exposure_s, _SECOND, is_onset=True),
            *([Step("text", None)] if exposure_s else []),
        ]


def matching_item(degree: int, rng: np.random.Generator) -> Item:
    """`degree` of the six properties are the same in both sets."""
    kinds = np.array([3, 3, 3, 2, 2, 2])
    first, differs = rng.integers(kinds), rng.permutation(FULL_MATCH) >= degree
    second = (first + differs * rng.integers(1, kinds)) % kinds
    name = f"match{degree}-{rng.integers(16**6):06x}"
    draws = (partial(_draw_set, each.tolist()) for each in (first, second))
    return _pair(name, "yes" if degree == FULL_MATCH else "no", *draws)


def _pair(name: str, truth: Answer | None, *draws: Draw) -> Item:
    def media(version: int) -> Media:
        pictures = [draw() for draw in draws]
        return Media(tuple(map(encode_png, [*pictures, _grating(pictures[0].size)])))

    return Item(name, truth, lambda: side_by_side([draw() for draw in draws]), make_media=media)


def _draw_set(properties: list[int]) -> Image.Image:
    image = Image.new("L", (_SIDE, _SIDE))
    for place, (shape, shade) in enumerate(zip(properties[:3], properties[3:], strict=True)):
        circle = (
            _SIDE / 2 + (place - 1) * 1.8 * _PIXELS_PER_DEGREE,
            _SIDE / 2,
            0.75 * _PIXELS_PER_DEGREE,
        )
        ImageDraw.Draw(image).regular_polygon(circle, 3 + shape, fill=_SHADES[shade])
    return image


def _grating(size: tuple[int, int]) -> Image.Image:
    wave = 127.5 * (1 + np.sin(np.linspace(0, 16 * np.pi, size[0])))
    return Image.fromarray(np.tile(wave.astype(np.uint8), (size[1], 1)))
