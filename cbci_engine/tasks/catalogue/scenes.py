"""Search in clutter (Valeriani 2017, chapter 5): is there a polar bear among the penguins?"""

import numpy as np
from PIL import Image, ImageDraw, ImageOps

from cbci_engine.tasks.pasting import Paster
from cbci_engine.tasks.task import Generator, Task

_SIZE = (1260, 800)
_HORIZON = 110
_PENGUIN = (  # ovals: centre, half-width, half-height and colour
    (0, 0, 1.5, 3, "#23262d"),
    (0.45, 0.3, 1.05, 2.5, "#f4f1e6"),
    (0.3, -3.1, 0.85, 0.85, "#23262d"),
    (1.3, -3.0, 0.55, 0.16, "#e08a2c"),
)


class Scenes(Task):
    materials = ("targets", "backgrounds")

    def generator(self) -> Generator:
        bear = draw_bear()
        paster = Paster("scene", draw_colony, [bear, ImageOps.mirror(bear)], rotates=False)
        return paster.generator(self.profile.images)


def draw_colony(rng: np.random.Generator) -> Image.Image:
    scene = Image.new("RGB", _SIZE, "#dde6ee")
    canvas = ImageDraw.Draw(scene)
    for x, y, width, shade in rng.uniform([0, _HORIZON, 30, 170], [*_SIZE, 160, 245], (170, 4)):
        canvas.ellipse(
            [x - width, y - width / 5, x + width, y + width / 5], (int(shade), int(shade) + 5, 245)
        )
    canvas.rectangle([0, 0, _SIZE[0], _HORIZON], "#9fb8d0")
    places = rng.uniform([0, _HORIZON + 10], _SIZE, (130, 2))
    for x, y in places[np.argsort(places[:, 1])]:
        unit, facing = 4 + 9 * y / _SIZE[1], rng.choice([-1, 1])
        for dx, dy, width, height, colour in _PENGUIN:
            left, top = x + (dx * facing - width) * unit, y + (dy - height) * unit
            canvas.ellipse([left, top, left + 2 * width * unit, top + 2 * height * unit], colour)
    return scene


def draw_bear() -> Image.Image:
    bear = Image.new("RGBA", (480, 300), (150, 145, 125, 0))
    canvas = ImageDraw.Draw(bear)
    legs = [(x, 150, x + 52, 292) for x in (34, 100, 236, 296)]
    parts = [
        *legs,
        (14, 40, 360, 216),
        (300, 62, 440, 156),
        (400, 100, 474, 146),
        (340, 46, 372, 82),
    ]
    for margin, colour in ((4, "#8f8a76"), (0, "#efe9d2")):
        for left, top, right, bottom in parts:
            canvas.ellipse([left - margin, top - margin, right + margin, bottom + margin], colour)
    for x, y, radius in ((466, 116, 11), (404, 96, 6)):
        canvas.circle((x, y), radius, "#202020")
    return bear.resize((120, 75), Image.Resampling.LANCZOS)
