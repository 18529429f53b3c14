"""Zoom, pan and contrast, for a picture that stays until it is answered."""

import io
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from PIL import Image, ImageEnhance
from PyQt6.QtCore import QObject, QSize, pyqtSignal
from PyQt6.QtGui import QImage

from cbci_engine.arrays import Floats
from cbci_engine.events import Point
from cbci_engine.protocol.messages import Detail, Media, Region
from console.station.decoding import as_qt_image

_ZOOM_STEP, _CONTRAST_STEP = 1.4, 1.3
_LARGEST_PIXEL = 6  # screen pixels for one of the picture's own
_CONTRASTS = (0.4, 8.0)


@dataclass(frozen=True)
class Viewpoint:
    zoom: float = 1.0
    centre: Point = (0.5, 0.5)
    contrast: float = 1.0


class Inspector(QObject):
    """Offsets are in device pixels from the window's centre. It draws on the decoder's thread."""

    drawn = pyqtSignal(QImage, arguments=["image"])
    detail_wanted = pyqtSignal(tuple, arguments=["region"])

    def __init__(self, media: Media, fitted: QImage, room: QSize, pool: Executor) -> None:
        super().__init__()
        self._media, self._pool, self._pixel_ratio = media, pool, fitted.devicePixelRatio()
        self._fitted = np.array([fitted.width(), fitted.height()], dtype=float)
        self._room = np.maximum([room.width(), room.height()], self._fitted)
        self._width: int = Image.open(io.BytesIO(media.pictures[0])).width  # reads only its header
        self._detail: Detail | None = None
        self._requests = 0
        self.view = Viewpoint()

    def point_at(self, offset: Point) -> Point | None:
        """Where on the whole picture that is, or None beside it."""
        if np.any(np.abs(offset) > self._size(self.view) / 2):
            return None
        x, y = np.clip(self.view.centre + offset / (self._fitted * self.view.zoom), 0, 1).tolist()
        return x, y

    def zoom(self, steps: int, offset: Point = (0.0, 0.0)) -> bool:
        """What lies at `offset` stays there. Like the others, returns whether anything changed."""
        view, width = self.view, self._media.full_width or self._width
        most = max(_LARGEST_PIXEL * width / self._fitted[0], 4.0)
        zoom = min(max(view.zoom * _ZOOM_STEP**steps, 1.0), most)
        return self._look(zoom, view.centre + offset / self._fitted * (1 / view.zoom - 1 / zoom))

    def pan(self, offset: Point) -> bool:
        view = self.view
        return self._look(view.zoom, view.centre + offset / (self._fitted * view.zoom))

    def adjust_contrast(self, steps: int) -> bool:
        contrast = np.clip(self.view.contrast * _CONTRAST_STEP**steps, *_CONTRASTS)
        return self._show(replace(self.view, contrast=float(contrast)))

    def reset(self) -> bool:
        return self._show(Viewpoint())

    def take_detail(self, detail: Detail) -> None:
        self._detail = detail
        self._draw_soon()

    def _size(self, view: Viewpoint) -> Floats:
        return np.minimum(self._fitted * view.zoom, self._room)

    def _region(self, view: Viewpoint) -> Floats:
        half = self._size(view) / (self._fitted * view.zoom) / 2
        return np.clip([*(view.centre - half), *(view.centre + half)], 0, 1)

    def _look(self, zoom: float, centre: Floats) -> bool:
        half = self._size(Viewpoint(zoom)) / (self._fitted * zoom) / 2
        x, y = np.clip(centre, half, 1 - half).tolist()
        return self._show(replace(self.view, zoom=zoom, centre=(x, y)))

    def _show(self, view: Viewpoint) -> bool:
        if view == self.view:
            return False
        self.view = view
        self._draw_soon()
        is_enlarged = self._fitted[0] * view.zoom > self._width
        if self._media.full_width and is_enlarged and self._box_in_detail(view) is None:
            self.detail_wanted.emit(tuple(self._region(view).tolist()))
        return True

    def _draw_soon(self) -> None:
        self._requests += 1
        self._pool.submit(
            self._draw, self._requests, self.view, self._detail, self._box_in_detail(self.view)
        )

    def _box_in_detail(self, view: Viewpoint) -> Floats | None:
        """The view's region as shares of the latest detail, if that covers it finely enough."""
        if self._detail is None:
            return None
        held: Region = self._detail.region
        corner, sides = np.array(held[:2] * 2), np.tile(np.subtract(held[2:], held[:2]), 2)
        box = (self._region(view) - corner) / sides
        is_whole = sides[0] * (self._media.full_width or 0) <= self._width
        is_fine = is_whole or self._fitted[0] * view.zoom * sides[0] <= self._width
        return np.clip(box, 0, 1) if is_fine and -1e-6 < box.min() <= box.max() < 1 + 1e-6 else None

    @cached_property
    def _whole(self) -> Image.Image:
        return Image.open(io.BytesIO(self._media.pictures[0])).convert("RGB")

    def _draw(
        self, request: int, view: Viewpoint, detail: Detail | None, box: Floats | None
    ) -> None:
        if request != self._requests:
            return
        if detail and box is not None:
            source = Image.open(io.BytesIO(detail.png)).convert("RGB")
        else:
            source, box = self._whole, self._region(view)
        width, height = np.maximum(self._size(view), 1).astype(int).tolist()
        left, top, right, bottom = (box * (source.size * 2)).tolist()
        image = source.resize((width, height), Image.Resampling.BICUBIC, (left, top, right, bottom))
        if view.contrast != 1:
            image = ImageEnhance.Contrast(image).enhance(view.contrast)
        with suppress(RuntimeError):  # the trial may have ended meanwhile
            self.drawn.emit(as_qt_image(image, self._pixel_ratio))
