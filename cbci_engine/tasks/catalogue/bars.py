"""The bar-search task of Valeriani (2017, ch. 5): is a vertical red bar among the forty?"""

from functools import partial

import numpy as np
from PIL import Image, ImageDraw

from cbci_engine.events import Answer
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.task import Generator, Task

RED, GREEN = (255, 0, 0), (0, 255, 0)
BAR_COUNT = 40
_PIXELS_PER_DEGREE = 55
_FIELD = np.rint(np.array([17.7, 11.9]) * _PIXELS_PER_DEGREE).astype(int)
_HORIZONTAL = np.rint(np.array([1.09, 0.36]) * _PIXELS_PER_DEGREE).astype(int)
_VERTICAL = _HORIZONTAL[::-1]
_DISTRACTORS = ((RED, _HORIZONTAL), (GREEN, _HORIZONTAL), (GREEN, _VERTICAL))
_CLEARANCE = 6


def bars_item(truth: Answer, rng: np.random.Generator) -> Item:
    """The name holds the seed, from which the picture can be drawn again."""
    seed = int(rng.integers(16**8))
    return Item(f"bars-{seed:08x}", truth, partial(draw_bars, seed, truth == "yes"))


def draw_bars(seed: int, with_target: bool) -> Image.Image:
    rng = np.random.default_rng(seed)
    bars = [*_DISTRACTORS, *([(RED, _VERTICAL)] if with_target else [])]
    bars += [_DISTRACTORS[kind] for kind in rng.integers(3, size=BAR_COUNT - len(bars))]
    image = Image.new("RGB", (int(_FIELD[0]), int(_FIELD[1])))
    canvas = ImageDraw.Draw(image)
    placed = np.empty((0, 4), dtype=int)
    for colour, size in bars:
        while True:
            near = rng.integers(_FIELD - size)
            far = near + size
            apart = (near > placed[:, 2:] + _CLEARANCE) | (far < placed[:, :2] - _CLEARANCE)
            if apart.any(axis=1).all():
                break
        placed = np.vstack([placed, [*near, *far]])
        canvas.rectangle([*near, *(far - 1)], fill=colour)
    return image


class Bars(Task):
    def generator(self) -> Generator:
        return bars_item
