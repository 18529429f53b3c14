"""A search for aeroplanes in the tiles of one generated landscape."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from PIL import Image

from cbci_engine.events import Place
from cbci_engine.tasks.aerial import aeroplanes
from cbci_engine.tasks.images import adjusted
from cbci_engine.tasks.items import Item, block_truths
from cbci_engine.tasks.landscape import draw_landscape
from cbci_engine.tasks.pasting import Paster, target_x
from cbci_engine.tasks.schedule import Deck
from cbci_engine.tasks.task import Generator, Task

_SCENE, _SIDE, _ASPECT = "landscape", 512, 1.6
_PLANE_PX = 44


class AerialSearch(Task):
    materials = ("targets", "backgrounds")
    briefing = "Answer as quickly and as well as you can."

    def generator(self) -> Generator:
        return self._paster.generator(self.profile.images)

    def generated_work(self, deck: Deck, rng: np.random.Generator) -> list[Item]:
        count, images = self.settings.generated_items, self.profile.images
        if images.backgrounds or images.targets:
            return super().generated_work(deck, rng)
        columns = math.ceil(math.sqrt(count * _ASPECT))
        size, items = (columns * _SIDE, math.ceil(count / columns) * _SIDE), []
        for n, truth in enumerate(block_truths(count, self.profile.calibration.target_share, rng)):
            top, left = (_SIDE * each for each in divmod(n, columns))
            place, x = (
                Place(_SCENE, size, (left, top, left + _SIDE, top + _SIDE)),
                target_x(truth, rng),
            )
            draw = partial(self._draw_tile, place, x)
            items.append(Item(f"{_SCENE}#x={left},y={top}", truth, draw, x, place=place))
        return [adjusted(item, images) for item in items]

    @cached_property
    def _paster(self) -> Paster:
        planes = [
            each.resize((_PLANE_PX, _PLANE_PX), Image.Resampling.LANCZOS) for each in aeroplanes()
        ]
        return Paster("aerial", _anywhere, planes, rotates=True)

    def _draw_tile(self, place: Place, x: float | None) -> Image.Image:
        left, top = place.box[:2]
        tile = draw_landscape(self.seed, left, top, _SIDE)
        return replace(self._paster, background=lambda rng: tile).draw(left << 32 | top, x)


def _anywhere(rng: np.random.Generator) -> Image.Image:
    return draw_landscape(int(rng.integers(2**32)), 0, 0, _SIDE)
