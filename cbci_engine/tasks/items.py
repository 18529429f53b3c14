"""What is judged, and the order in which a calibration shows it."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from PIL import Image

from cbci_engine.errors import InputError
from cbci_engine.events import Answer

T = TypeVar("T")


@dataclass(frozen=True)
class Item:
    name: str
    truth: Answer | None
    draw: Callable[[], Image.Image]
    x: float | None = None  # of a pasted target: −1 at the left edge, +1 at the right

    def png(self, longest_side: int | None = None) -> bytes:
        """The pixels alone: a file's own metadata could tell a station the truth."""
        image = self.draw()
        image.info.clear()
        if longest_side:
            image.thumbnail((longest_side, longest_side))
        buffer = io.BytesIO()
        image.save(buffer, "PNG", compress_level=1)
        return buffer.getvalue()


def block_truths(count: int, target_share: float, rng: np.random.Generator) -> list[Answer]:
    """A shuffled block with its share of targets, and at least one item of each kind."""
    targets = min(max(round(count * target_share), 1), count - 1)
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
                    f"No calibration image is labelled {truth}. Give a truth table, "
                    "or sort the images into folders named yes and no."
                )
            self._piles[truth] = dealt(pile, rng)

    def __call__(self, truth: Answer) -> Item:
        return next(self._piles[truth])
