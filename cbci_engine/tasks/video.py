"""Reading video, and finding its cuts."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import fft, ndimage

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError, explain
from cbci_engine.events import Cut

SUFFIXES = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".wmv", ".ogv"}
_SMALL = (128, 72)
_NEIGHBOURS = 5
_STANDS_OUT = np.array([0.35, 0.08])  # in lost structure, and in colour
_MOTION_FRAMES = 10


def import_av() -> Any:
    try:
        import av
    except ImportError:
        raise InputError(
            'This needs PyAV: run `pip install ".[media]"` in cbci\'s folder.'
        ) from None
    return av


@dataclass(frozen=True)
class Survey:
    """One value for each frame."""

    times_s: Floats
    luminance: Floats
    motion: Floats  # since the frame before, in frame widths
    cut_frames: list[int]

    @property
    def length_s(self) -> float:
        return float(self.times_s[-1] + np.median(np.diff(self.times_s)))

    def cuts(self, frames: Sequence[int] | None = None) -> tuple[Cut, ...]:
        frames = sorted(set(self.cut_frames if frames is None else frames) - {0})
        if frames and not 0 < frames[0] <= frames[-1] < len(self.times_s):
            raise InputError(f"a listed cut lies outside its {len(self.times_s)} frames")
        shots_s = np.diff([0.0, *self.times_s[frames], self.length_s]).tolist()
        motion = self.motion.copy()
        motion[frames] = 0.0
        return tuple(
            Cut(
                frame,
                float(self.times_s[frame]),
                shots_s[place],
                shots_s[place + 1],
                float(self.luminance[frame - 1]),
                float(self.luminance[frame]),
                float(motion[max(frame - _MOTION_FRAMES, 0) : frame].mean()),
                float(motion[frame : frame + _MOTION_FRAMES].mean()),
            )
            for place, frame in enumerate(frames)
        )


def survey(source: Path | BinaryIO) -> Survey:
    """Frames are aligned before they are compared, so a pan changes little. A cut is a change
    that stands out from those on both sides, and that the next frames do not undo (a flash).
    """
    times, luminance, motion, changes, undone = [], [], [], [], set()
    recent: deque[_Frame] = deque(maxlen=4)
    for number, (time_s, pixels) in enumerate(_frames(source)):
        frame = _Frame(pixels)
        change, moved = frame.change_from(recent[-1]) if recent else (np.zeros(2), 0.0)
        if (change > _STANDS_OUT).any():
            for back in range(2, len(recent) + 1):
                if (frame.change_from(recent[-back])[0] < _STANDS_OUT).all():
                    undone |= set(range(number - back + 1, number + 1))
        recent.append(frame)
        times.append(time_s)
        luminance.append(np.median(frame.grey))
        motion.append(moved)
        changes.append(change)
    if len(times) < 2:
        raise InputError("it holds under two frames of video")
    table, cuts = np.array(changes), []
    table[list(undone)] = 0  # nor may a flash hide a cut beside it
    for number in range(1, len(table)):
        sides = (table[max(number - _NEIGHBOURS, 1) : number], table[number + 1 :][:_NEIGHBOURS])
        usual = np.max(
            [np.percentile(s, 70, axis=0) for s in sides if len(s)] or [np.zeros(2)], axis=0
        )
        if (table[number] > usual * [1, 2] + _STANDS_OUT).any():
            cuts.append(number)
    return Survey(np.array(times) - times[0], np.array(luminance), np.array(motion), cuts)


class _Frame:
    def __init__(self, pixels: Any) -> None:
        self.colour = pixels.astype(np.float32) / 255
        self.grey = self.colour @ np.array([0.299, 0.587, 0.114], np.float32)
        self.detail = ndimage.gaussian_filter(self.grey, 1.0) - ndimage.uniform_filter(
            self.grey, 11
        )
        self.spectrum = fft.rfft2(self.detail)

    def change_from(self, before: "_Frame") -> tuple[Floats, float]:
        """The structure lost and the change of colour once aligned, and how far things moved."""
        height, width = self.grey.shape
        match = fft.irfft2(self.spectrum * before.spectrum.conj(), self.grey.shape)
        match[height // 4 : -height // 4] = match[:, width // 4 : -width // 4] = -np.inf
        dy, dx = divmod(int(match.argmax()), width)
        dy, dx = dy - height * (dy > height // 2), dx - width * (dx > width // 2)
        now = np.s_[max(dy, 0) : height + min(dy, 0), max(dx, 0) : width + min(dx, 0)]
        then = np.s_[max(-dy, 0) : height + min(-dy, 0), max(-dx, 0) : width + min(-dx, 0)]
        a, b = self.detail[now], before.detail[then]
        lost = np.mean((a - b) ** 2) / (np.mean(a**2) + np.mean(b**2) + 2e-5)
        tint = np.abs(
            self.colour[now].mean(axis=(0, 1)) - before.colour[then].mean(axis=(0, 1))
        ).max()
        edges = np.hypot(*np.gradient(self.grey[now])).mean() + 1e-3
        residual_px = np.abs(self.grey[now] - before.grey[then]).mean() / edges
        return np.array([lost, tint]), float(np.hypot(dx, dy) + residual_px) / width


def _frames(source: Path | BinaryIO) -> Iterator[tuple[float, Any]]:
    av, count = import_av(), 0
    try:
        with av.open(str(source) if isinstance(source, Path) else source) as container:
            if not container.streams.video:
                raise InputError("it holds no video")
            stream = container.streams.video[0]
            for count, frame in enumerate(container.decode(stream), start=1):
                small = frame.reformat(*_SMALL, "rgb24", interpolation="AREA").to_ndarray()
                yield frame_time(frame, count - 1, stream), small
            if count < 0.9 * stream.frames and stream.frames - count > 10:
                raise InputError(f"it is cut short after {count} of {stream.frames} frames")
    except av.FFmpegError as error:
        raise InputError(
            f"it is damaged, or no video ({explain(error).rstrip('.').rpartition(': ')[2]})"
        ) from None


def frame_time(frame: Any, number: int, stream: Any) -> float:
    return float(frame.time if frame.time is not None else number / (stream.average_rate or 25))
