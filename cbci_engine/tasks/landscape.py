"""An endless landscape of fields, woods and villages, of which any square can be drawn alone."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from cbci_engine.arrays import Floats

_CELL = 480  # nothing reaches further than half of this from its own cell
_FIELDS = np.array([(86, 110, 68), (112, 126, 78), (142, 130, 96), (72, 96, 62), (124, 122, 92)])
_ROOFS = np.array([(150, 96, 80), (176, 172, 166), (96, 98, 106), (214, 210, 202), (128, 112, 100)])
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_ANGLE = 0.4
_TURN = np.array([[np.cos(_ANGLE), np.sin(_ANGLE)], [-np.sin(_ANGLE), np.cos(_ANGLE)]])


class _Shapes(NamedTuple):
    centres: Floats
    halves: Floats  # of the width and the height
    colours: Floats
    is_round: bool = False


def draw_landscape(seed: int, left: int, top: int, side: int) -> Image.Image:
    picture = Image.new("RGB", (side, side), tuple(_FIELDS[0].tolist()))
    canvas, origin = ImageDraw.Draw(picture), np.array([left, top])
    reach = (origin + side / 2 + side / 2 * _CORNERS) @ _TURN.T / _CELL
    first, last = np.floor([reach.min(axis=0) - 0.5, reach.max(axis=0) + 0.5]).astype(int).tolist()
    cells = product(range(first[0], last[0] + 1), range(first[1], last[1] + 1))
    for layer in zip(*(_layers(seed, *cell) for cell in cells), strict=True):
        for centres, halves, colours, is_round in layer:
            corners = (centres[:, None] + halves[:, None] * _CORNERS) @ _TURN - origin
            is_seen = ((corners.max(axis=1) > 0) & (corners.min(axis=1) < side)).all(axis=1)
            for shape, half, colour in zip(
                corners[is_seen], halves[is_seen], colours[is_seen].astype(int), strict=True
            ):
                if is_round:
                    canvas.circle(shape.mean(axis=0).tolist(), half[0], tuple(colour.tolist()))
                else:
                    canvas.polygon(shape.ravel().tolist(), tuple(colour.tolist()))
    noise = np.random.default_rng([seed, left, top]).integers(256, size=(side // 4,) * 2)
    grain = Image.fromarray(noise.astype(np.uint8)).resize(picture.size, Image.Resampling.BILINEAR)
    return Image.blend(picture.filter(ImageFilter.SMOOTH), grain.convert("RGB"), 0.08)


@lru_cache(maxsize=64)
def _layers(seed: int, column: int, row: int) -> tuple[_Shapes, ...]:
    """One cell's fields, trees, roads, shadows and houses, in the order of drawing."""
    rng, corner = (
        np.random.default_rng([seed, column % 2**32, row % 2**32]),
        np.array([column, row]),
    )
    corner = corner * _CELL

    def tints(palette: Floats, count: int) -> Floats:
        return rng.choice(palette, count) + rng.normal(0, 6, (count, 1))

    fields = corner + rng.uniform(0, _CELL, (12, 2)), rng.uniform(50, 170, (12, 2))
    wood = rng.uniform(0, _CELL, 2) + rng.normal(0, 60, (int(rng.exponential(160)), 2)).clip(
        -200, 200
    )
    trees = corner + np.vstack([wood, rng.uniform(0, _CELL, (50, 2))])
    crowns = np.repeat(rng.uniform(3, 9, (len(trees), 1)), 2, axis=1)
    # A road runs on through every cell of its row or column.
    across = [
        np.random.default_rng([seed, axis, at % 2**32, 1]).uniform(40, _CELL - 40)
        for axis, at in enumerate((column, row))
    ]
    roads = corner + np.array([[across[0], _CELL / 2], [_CELL / 2, across[1]]])
    lengths = np.array([[5, _CELL / 2 + 1], [_CELL / 2 + 1, 5]])
    steps = np.arange(15.0, _CELL, 30).tolist()
    plots = [(across[0] + side, step) for side in (-22, 22) for step in steps]
    plots += [(step, across[1] + side) for side in (-22, 22) for step in steps]
    houses = corner + np.array(plots)[rng.random(len(plots)) < rng.uniform(0.05, 0.9)]
    sizes = rng.uniform(6, 13, houses.shape)
    return (
        _Shapes(*fields, tints(_FIELDS, 12)),
        _Shapes(trees, crowns, tints(np.array([(44, 70, 40)]), len(trees)), is_round=True),
        _Shapes(roads, lengths, np.full((2, 3), 78.0)),
        _Shapes(houses + 3, sizes, np.full((len(houses), 3), 36.0)),
        _Shapes(houses, sizes, tints(_ROOFS, len(houses))),
    )
