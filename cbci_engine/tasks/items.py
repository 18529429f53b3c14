"""What is judged, and the order in which a calibration shows it."""

import io
import textwrap
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from cbci_engine.errors import InputError
from cbci_engine.events import Answer, Cut, PixelBox, Place
from cbci_engine.imagery.picture import LONGEST_SIDE
from cbci_engine.protocol.messages import Media, Region

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Item:
    name: str
    truth: Answer | None
    draw: Callable[[], Image.Image]
    x: float | None = None  # of its target: −1 at the left edge, +1 at the right
    make_media: Callable[[int], Media] | None = None  # of a version; by default, what `draw` gives
    versions: int = 1
    cuts: tuple[Cut, ...] = ()
    length_s: float | None = None  # of a film
    place: Place | None = None
    crop: Callable[[PixelBox], Image.Image] | None = None  # where `draw` scales it down

    def png(self, longest_side: int | None = None) -> bytes:
        """What the operator sees."""
        return encode_png(self.draw(), longest_side)

    def media(self, version: int) -> Media:
        """What a station gets."""
        if self.make_media:
            return self.make_media(version % self.versions)
        return Media(
            (self.png(),), full_width=self.place.size[0] if self.crop and self.place else None
        )

    def detail(self, region: Region) -> bytes:
        """A part at up to full resolution. Empty where `media` has as much, or it is too large."""
        if not (self.crop and self.place):
            return b""
        left, top, right, bottom = (
            np.rint(np.multiply(region, self.place.size * 2)).astype(int).tolist()
        )
        sides = (right - left, bottom - top)
        if min(sides) < 1 or max(sides) > 3 * LONGEST_SIDE:
            return b""
        return encode_png(self.crop((left, top, right, bottom)), LONGEST_SIDE)


def encode_png(image: Image.Image, longest_side: int | None = None) -> bytes:
    """The pixels alone: a file's own metadata could tell a station the truth."""
    image = image.copy()
    image.info.clear()
    if longest_side:
        image.thumbnail((longest_side, longest_side))
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=1, compress_type=zlib.Z_RLE)  # the fastest
    return buffer.getvalue()


def side_by_side(images: Sequence[Image.Image]) -> Image.Image:
    gap = max(image.width for image in images) // 30
    width = sum(image.width + gap for image in images) - gap
    sheet, left = Image.new("RGB", (width, max(image.height for image in images)), "#404040"), 0
    for image in images:
        sheet.paste(image, (left, 0))
        left += image.width + gap
    return sheet


def text_card(text: str) -> Image.Image:
    card = Image.new("L", (800, 400))
    wrapped = "\n".join(textwrap.wrap(text, 34))
    font = ImageFont.load_default(42)
    ImageDraw.Draw(card).multiline_text((400, 200), wrapped, 220, font, anchor="mm", align="center")
    return card


def block_truths(count: int, target_share: float, rng: np.random.Generator) -> list[Answer]:
    """A shuffled block with its share of targets, and at least one item of each kind."""
    targets = min(max(round(count * target_share), 1), max(count - 1, 1))
    return ["yes" if place < targets else "no" for place in rng.permutation(count)]


def dealt(cards: Sequence[T], rng: np.random.Generator) -> Iterator[T]:
    """Endless, and no card comes again before all the others have come."""
    while True:
        yield from (cards[index] for index in rng.permutation(len(cards)))


class LabelledDeck:
    """Draws calibration items of a wanted truth from the user's own images."""

    def __init__(self, items: Sequence[Item], rng: np.random.Generator) -> None:
        self._piles = {}
        for truth in ("yes", "no"):
            pile = [item for item in items if item.truth == truth]
            if not pile:
                raise InputError(
                    f"No calibration image is labelled {truth}. Give a truth table or boxes, "
                    "or sort the images into folders named yes and no."
                )
            self._piles[truth] = dealt(pile, rng)

    def __call__(self, truth: Answer) -> Item:
        return next(self._piles[truth])
