"""Targets pasted onto backgrounds, at known places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from cbci_engine.events import Answer
from cbci_engine.profile import Images
from cbci_engine.tasks.images import adjusted, load_cutouts, scan_folder
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.task import Generator

_REACH = 0.64  # of the half-width: the papers' ±3.7° in an image of 11.5°
_LARGEST_SHARE = 0.3  # of the background's shorter side


def target_x(truth: Answer, rng: np.random.Generator) -> float | None:
    return float(rng.uniform(-_REACH, _REACH)) if truth == "yes" else None


@dataclass(frozen=True)
class Paster:
    name: str
    background: Callable[[np.random.Generator], Image.Image]
    targets: Sequence[Image.Image]
    rotates: bool

    def generator(self, images: Images) -> Generator:
        """The user's targets and backgrounds replace these, where the profile names any."""
        paster = self
        if images.targets:
            paster = replace(paster, targets=load_cutouts(Path(images.targets)))
        if images.backgrounds:
            found = scan_folder(Path(images.backgrounds)).items
            paster = replace(paster, background=lambda rng: found[rng.integers(len(found))].draw())
        return lambda truth, rng: adjusted(paster.item(truth, rng), images)

    def item(self, truth: Answer, rng: np.random.Generator) -> Item:
        seed = int(rng.integers(16**8))
        x = target_x(truth, rng)
        return Item(f"{self.name}-{seed:08x}", truth, partial(self.draw, seed, x), x)

    def draw(self, seed: int, x: float | None) -> Image.Image:
        rng = np.random.default_rng(seed)
        scene = self.background(rng).convert("RGB")
        if x is not None:
            target = self.targets[int(rng.integers(len(self.targets)))].copy()
            target.thumbnail((side := int(_LARGEST_SHARE * min(scene.size)), side))
            if self.rotates:
                target = target.rotate(rng.uniform(0, 360), Image.Resampling.BICUBIC, expand=True)
            centre = (1 + np.array([x, rng.uniform(-_REACH, _REACH)])) / 2 * scene.size
            left, top = np.rint(centre - np.array(target.size) / 2).astype(int).tolist()
            scene.paste(target, (left, top), target)
        return scene
