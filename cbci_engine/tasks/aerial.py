"""Generated towns seen from above, and aeroplanes to paste on them."""

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

SIDE = 640
_GROUND = ((86, 110, 68), (118, 128, 80), (140, 128, 96), (70, 92, 60), (120, 120, 112))
_ROOFS = ((150, 96, 80), (176, 172, 166), (96, 98, 106), (206, 202, 194), (128, 112, 100))
# The right half of each outline, nose first, in a square from −1 to 1.
_OUTLINES = (
    "0,-1 .09,-.8 .1,-.2 .95,.3 .95,.42 .1,.16 .07,.72 .36,.92 .36,1 0,.93",
    "0,-.8 .1,-.66 .1,-.36 1,-.32 1,-.1 .1,-.04 .05,.6 .38,.64 .38,.8 0,.8",
    "0,-1 .08,-.6 .14,-.2 .72,.62 .72,.76 .14,.7 .1,.95 0,.95",
)


def aeroplanes() -> list[Image.Image]:
    planes = []
    for outline in _OUTLINES:
        right = np.array([pair.split(",") for pair in outline.split()], dtype=float)
        corners = (np.vstack([right, right[::-1] * [-1, 1]]) + 1) * 156 + 4
        plane = Image.new("RGBA", (320, 320), (60, 60, 60, 0))
        ImageDraw.Draw(plane).polygon(corners.ravel().tolist(), "#ececec", "#3c3c3c", width=5)
        planes.append(plane.resize((80, 80), Image.Resampling.LANCZOS))
    return planes


def draw_scene(rng: np.random.Generator) -> Image.Image:
    scene = Image.new("RGB", (SIDE, SIDE), _GROUND[0])
    canvas, angle = ImageDraw.Draw(scene), rng.uniform(0, np.pi)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def block(centre: np.ndarray, half: np.ndarray, colour: np.ndarray, shift: float = 0) -> None:
        corners = (centre + half * [[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ turn + SIDE / 2 + shift
        canvas.polygon(corners.ravel().tolist(), tuple(colour.astype(int).tolist()))

    for centre in rng.uniform(-450, 450, (40, 2)):
        block(centre, rng.uniform(40, 130, 2), rng.choice(_GROUND) + rng.normal(0, 6))
    for road in range(9):
        along = np.eye(2)[road % 2]
        centre = rng.uniform(-380, 380) * (1 - along)
        block(centre, 500 * along + rng.uniform(3, 7) * (1 - along), np.full(3, 74))
        for step in np.arange(-450, 450, 30):
            if rng.random() < 0.6:
                house = centre + step * along + rng.choice([-22, 22]) * (1 - along)
                half = rng.uniform(6, 13, 2)
                block(house, half, np.full(3, 36), shift=3)
                block(house, half, rng.choice(_ROOFS) + rng.normal(0, 10))
    for x, y, radius in rng.uniform([0, 0, 3], [SIDE, SIDE, 9], (220, 3)):
        canvas.circle((x, y), radius, (40, 60 + int(radius * 2), 38))
    grain = Image.fromarray(rng.integers(256, size=(SIDE // 4, SIDE // 4), dtype=np.uint8))
    grain = grain.resize(scene.size, Image.Resampling.BILINEAR).convert("RGB")
    return Image.blend(scene.filter(ImageFilter.SMOOTH), grain, 0.1)
