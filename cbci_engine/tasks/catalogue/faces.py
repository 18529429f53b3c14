"""Is the memorised person in this scene? Cameras may differ by member (Valeriani 2017, ch. 8)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageOps

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.events import Answer, Purpose, RunKind
from cbci_engine.protocol.messages import Media, Step
from cbci_engine.tasks.images import ImageFolder, grouped, scan_folder, with_truths
from cbci_engine.tasks.items import Item, encode_png, side_by_side
from cbci_engine.tasks.schedule import Notice, PlannedTrial, Schedule
from cbci_engine.tasks.task import Generator, Task

_SIZE = (800, 600)
_YAWS = (-1.0, 0.0, 1.0)
_TRAITS = 7
_SCENE, _PORTRAIT = range(2)


class Faces(Task):
    composes_items, shows_examples, materials = True, False, ("targets",)
    briefing = "Each scene flashes up briefly. Then the person is shown again until you answer."

    def check(self) -> None:
        if not self.profile.images.targets and self.profile.images.folder:
            raise InputError(
                "Name a folder with the target's portrait, as `targets` under [images]."
            )
        _ = self._portrait

    def generator(self) -> Generator | None:
        def generate(truth: Answer, rng: np.random.Generator) -> Item:
            seed = int(rng.integers(16**8))
            target = self._traits if truth == "yes" else None
            views = [partial(draw_crowd, seed, target, yaw) for yaw in _YAWS]
            return self._item(f"crowd-{seed:08x}", truth, views)

        return None if self.profile.images.targets else generate

    def read_folder(self, folder: Path, truths: Mapping[str, Answer] | None) -> ImageFolder:
        found = scan_folder(folder, None, self.profile.images)
        items = [
            self._item(n, None, [v.draw for v in views]) for n, views in grouped(found).items()
        ]
        return with_truths(replace(found, items=items), truths)

    def steps(self) -> list[Step]:
        scene = super().steps()[0]
        return [scene, Step("picture", None, _PORTRAIT)] if scene.duration_s else [scene]

    def trial(self, item: Item, purpose: Purpose, run: RunKind) -> Schedule:
        spread, members = self.settings.views == "spread", self.profile.member_names
        views = {
            m: (n if spread else item.versions // 2) % item.versions for n, m in enumerate(members)
        }
        return [PlannedTrial(item, purpose, self._timelines[run], views, versions_are_views=True)]

    def opening(self, run: RunKind) -> Schedule:
        return [*super().opening(run), self.rest("")]

    def rest(self, text: str) -> Notice:
        return Notice("Memorise this person", text, encode_png(self._portrait, 400))

    @cached_property
    def _traits(self) -> Floats:
        return np.random.default_rng([self.seed, 8]).random(_TRAITS)

    @cached_property
    def _portrait(self) -> Image.Image:
        if folder := self.profile.images.targets:
            return scan_folder(Path(folder)).items[0].draw()
        portrait = Image.new("L", _SIZE)
        _draw_face(ImageDraw.Draw(portrait), (400, 270), 130, self._traits, 0.0)
        return portrait

    def _item(
        self, name: str, truth: Answer | None, views: Sequence[Callable[[], Image.Image]]
    ) -> Item:
        def media(version: int) -> Media:
            return Media((encode_png(views[version]()), encode_png(self._portrait)))

        return Item(
            name, truth, lambda: side_by_side([v() for v in views]), None, media, len(views)
        )


def draw_crowd(seed: int, target: Floats | None, yaw: float) -> Image.Image:
    """Two to eleven people. Another camera shifts the near ones most, and so hides others."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 12)
    traits, depths = rng.random((count, _TRAITS)), np.sort(rng.random(count))
    across, chosen = rng.permutation(np.linspace(110, 690, count)), rng.integers(count)
    if target is not None:
        traits[chosen] = target
    scene = Image.fromarray(np.linspace(150, 60, _SIZE[1]).astype(np.uint8)[:, None]).resize(_SIZE)
    for own, depth, x in zip(traits, depths, across, strict=True):
        place = (x + yaw * 120 * (depth - 0.5), 130 + 300 * depth)
        _draw_face(ImageDraw.Draw(scene), place, 32 + 30 * depth, own, yaw)
    return ImageOps.autocontrast(scene)


def _draw_face(
    canvas: ImageDraw.ImageDraw, at: tuple[float, float], size: float, traits: Floats, yaw: float
) -> None:
    width, skin, hair, fringe, eyes, mouth, extra = traits.tolist()
    half, turn = 0.66 + 0.2 * width, -0.2 * yaw

    def box(x: float, y: float, dx: float, dy: float) -> list[float]:
        return [
            at[0] + (x - dx) * size,
            at[1] + (y - dy) * size,
            at[0] + (x + dx) * size,
            at[1] + (y + dy) * size,
        ]

    canvas.ellipse(box(0, 2.3, 1.4, 1.4), int(40 + 120 * mouth), 20)
    canvas.ellipse(box(0, -0.1, half + 0.12, 1.05), int(20 + 170 * hair))
    canvas.ellipse(
        box(turn / 3, 0.05 + 0.12 * fringe, half, 0.95 - 0.12 * fringe), int(120 + 110 * skin), 30
    )
    if extra > 0.7:
        canvas.chord(box(turn / 3, 0.1, half, 0.95), 25, 155, int(20 + 100 * hair))
    for side in (-1, 1):
        x = turn + side * (0.24 + 0.14 * eyes)
        canvas.ellipse(box(x, -0.05, 0.13, 0.08), 245, 30)
        canvas.ellipse(box(x, -0.05, 0.05, 0.06), 20)
        if extra < 0.3:
            canvas.ellipse(box(x, -0.05, 0.23, 0.19), None, 15, max(2, int(size / 22)))
    canvas.arc(box(turn * 1.3, 0.2, 0.1, 0.12), 0, 180, 50, 2)
    canvas.arc(box(turn, 0.48, 0.18 + 0.16 * mouth, 0.14), 10, 170, 10, max(2, int(size / 20)))
