"""A picture, whatever its format: a photograph, a scene, or one page of a stack."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np
from PIL import Image

from cbci_engine.errors import InputError
from cbci_engine.events import PixelBox
from cbci_engine.imagery import row_cache
from cbci_engine.imagery.places import Locator

MAX_PIXELS = 150_000_000  # of a picture that cannot be read by window
LONGEST_SIDE = 2560
_GLIMPSE_SIDE = 512


class Picture:
    """This base decodes the whole, and keeps it on disk for as long as its tiles are wanted.

    `decode` gives it upright and 8 bits deep, and may give as little as the side that it is told.
    """

    holds_data = True

    def __init__(
        self,
        size: tuple[int, int],
        decode: Callable[[int | None], Image.Image],
        notes: Sequence[str] = (),
        locator: Locator | None = None,
    ) -> None:
        self.size, self._decode, self.locator = size, decode, locator
        self.notes = list(notes)  # how it is shown, where that is a choice

    def whole(self, side: int = LONGEST_SIDE) -> Image.Image:
        image = self._decode(side)
        image.thumbnail((side, side), Image.Resampling.LANCZOS)
        return image

    def tile(self, box: PixelBox) -> Image.Image:
        try:
            return row_cache.crop(self, box, self.size[1], lambda row: (self._decode(None), 0))
        except OSError:
            return self._decode(None).crop(box)

    def sample(self) -> Image.Image:
        """Enough of its pixels to judge their levels by. Proves that the file decodes."""
        return self._decode(_GLIMPSE_SIDE // 8)

    def empty_tiles(self, boxes: Sequence[PixelBox]) -> set[PixelBox]:
        """Those known by now to be empty. `draw_tile` finds any others."""
        image = self._decode(None)
        row_cache.offer(self, image)
        return {box for box in boxes if is_fill(image.crop(box))}

    def draw_tile(self, box: PixelBox) -> Image.Image:
        if is_fill(image := self.tile(box)):
            raise EmptyTile
        return image


class EmptyTile(InputError):
    def __init__(self) -> None:
        super().__init__("the tile is empty")


def levels_of(image: Image.Image) -> list[tuple[int, int]]:
    """The least and the greatest of each band."""
    return list(np.reshape(image.getextrema(), (-1, 2)).tolist())


def is_fill(image: Image.Image) -> bool:
    """All black or all white, as a scene's margin is."""
    return {level for band in levels_of(image) for level in band} in ({0}, {255})


def require_decodable(size: tuple[int, int]) -> None:
    if size[0] * size[1] > MAX_PIXELS:
        raise InputError(
            f"larger than {MAX_PIXELS // 10**6} megapixels, the limit for a format that cannot be "
            "read by window; save it as a tiled TIFF"
        )


def library(name: str, for_what: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f'{for_what} needs the extra "imagery": in cbci\'s folder, run pip install ".[imagery]"'
        ) from None
