"""Watching film, with a marker at every cut (Matran-Fernandez 2017, chapter 7)."""

import io
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from cbci_engine.errors import InputError
from cbci_engine.events import Answer, Purpose, RunKind
from cbci_engine.protocol.messages import Media, Step, Timeline
from cbci_engine.tasks import aerial, video
from cbci_engine.tasks.catalogue import scenes
from cbci_engine.tasks.images import ImageFolder, list_files, other_files
from cbci_engine.tasks.items import Item, text_card
from cbci_engine.tasks.schedule import Notice, PlannedTrial, Schedule
from cbci_engine.tasks.task import Generator, Task

MAX_MB = 500
_FRAME_HZ = 25
_SIZE = (400, 224)


class Film(Task):
    needs = "film"
    takes_answers = shows_examples = False

    def check(self) -> None:
        video.import_av()

    def generator(self) -> Generator:
        def generate(truth: Answer, rng: np.random.Generator) -> Item:
            seed = int(rng.integers(16**8))
            content, cuts = generate_film(
                self.settings.generated_seconds, np.random.default_rng(seed)
            )
            return _clip(
                f"film-{seed:08x}", lambda: content, video.survey(io.BytesIO(content)), cuts
            )

        return generate

    def read_folder(self, folder: Path, truths: Mapping[str, Answer] | None) -> ImageFolder:
        """`clip.cuts.txt` beside `clip.mp4` lists its cuts, in place of finding them."""
        items, unreadable = [], other_files(folder, video.SUFFIXES)
        for name, path in list_files(folder, video.SUFFIXES).items():
            try:
                if path.stat().st_size > MAX_MB * 10**6:
                    raise InputError(f"it is larger than the limit of {MAX_MB} MB")
                listed = (
                    read_cut_list(own) if (own := path.with_suffix(".cuts.txt")).exists() else None
                )
                items.append(_clip(name, path.read_bytes, video.survey(path), listed))
            except InputError as error:
                unreadable[name] = str(error)
        if not items:
            causes = "".join(f" {name}: {why}." for name, why in unreadable.items())[:300]
            raise InputError(f"{folder} holds no readable video.{causes}")
        return ImageFolder(items, unreadable)

    def opening(self, run: RunKind) -> Schedule:
        return []

    def trial(self, item: Item, purpose: Purpose, run: RunKind) -> Schedule:
        steps = (
            Step("fixation", self.settings.fixation_s),
            Step("film", item.length_s, is_onset=True),
        )
        timeline = Timeline(steps, "", 0.0, photodiode=self.settings.photodiode)
        notice = Notice("Next clip", "Sit still and watch. There is nothing to answer.")
        return [notice, PlannedTrial(item, "viewing", self.for_everyone(timeline))]


def read_cut_list(path: Path) -> list[int]:
    """Frame numbers from 0, apart by spaces, commas or lines, under an optional header."""
    content = path.read_bytes()
    text = content.decode(
        "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )
    words = text.replace(",", " ").replace(";", " ").split()
    words = words[1:] if words and words[0].casefold() in ("frame", "frames") else words
    if stray := [word for word in words if not word.isdecimal()]:
        raise InputError(f"{path.name} has {stray[0][:20]!r}, which is no frame number")
    return list(map(int, words))


def generate_film(seconds: float, rng: np.random.Generator) -> tuple[bytes, list[int]]:
    """Pans over generated scenery, as an MP4 with the frames at which it cuts."""
    av, buffer, cuts, total = video.import_av(), io.BytesIO(), [0], round(seconds * _FRAME_HZ)
    with av.open(buffer, "w", format="mp4") as container:
        stream = container.add_stream("mpeg4", rate=_FRAME_HZ)
        stream.width, stream.height, stream.bit_rate = *_SIZE, 1_500_000
        while cuts[-1] < total:
            count = min(int(rng.uniform(1.3, 3.2) * _FRAME_HZ), total - cuts[-1])
            scenery = (aerial.draw_scene if rng.random() < 0.6 else scenes.draw_colony)(rng)
            start, stop = rng.uniform(0, np.subtract(scenery.size, _SIZE), (2, 2))
            for left, top in np.linspace(start, stop if count > _FRAME_HZ else start, count):
                frame = av.VideoFrame.from_image(
                    scenery.crop((left, top, left + _SIZE[0], top + _SIZE[1])).resize(_SIZE)
                )
                container.mux(stream.encode(frame))
            cuts.append(cuts[-1] + count)
        container.mux(stream.encode())
    return buffer.getvalue(), cuts[1:-1]


def _clip(
    name: str, read: Callable[[], bytes], found: video.Survey, listed: list[int] | None
) -> Item:
    cuts = found.cuts(listed)
    frames = tuple(cut.frame for cut in cuts)
    return Item(
        name,
        None,
        partial(text_card, name),
        make_media=lambda version: Media(film=read(), cut_frames=frames),
        cuts=cuts,
        length_s=found.length_s,
    )
