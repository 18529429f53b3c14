"""Decoded pictures in temporary files, so that shuffled tiles need no decoding, and no memory."""

import atexit
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from math import prod
from typing import IO, NamedTuple

import numpy as np
from PIL import Image

from cbci_engine.events import PixelBox

_MOST_BYTES, _MOST_FILES = 4e9, 64
_ROWS_AT_ONCE = 512


class _Spilt(NamedTuple):
    file: IO[bytes]
    shape: tuple[int, ...]


_kept: OrderedDict[object, _Spilt] = OrderedDict()
_lock = threading.Lock()


def crop(key: object, decode: Callable[[], Image.Image], box: PixelBox) -> Image.Image:
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            pixels = np.memmap(_kept[key].file, np.uint8, "r", shape=_kept[key].shape)
            return Image.fromarray(np.array(pixels[box[1] : box[3], box[0] : box[2]]))
        image = decode()
        while _kept and _is_full():
            _kept.popitem(last=False)[1].file.close()
        _keep(key, image)
        return image.crop(box)


def offer(key: object, image: Image.Image) -> None:
    """Keeps a picture that is decoded anyway, if there is room."""
    with _lock:
        if not _is_full():
            _keep(key, image)


def clear() -> None:
    with _lock:
        while _kept:
            _kept.popitem()[1].file.close()


def _is_full() -> bool:
    return len(_kept) >= _MOST_FILES or sum(prod(s.shape) for s in _kept.values()) > _MOST_BYTES


def _keep(key: object, image: Image.Image) -> None:
    with suppress(OSError), ExitStack() as on_failure:  # without room, it is decoded each time
        file = on_failure.enter_context(tempfile.TemporaryFile())
        for top in range(0, image.height, _ROWS_AT_ONCE):
            bottom = min(top + _ROWS_AT_ONCE, image.height)
            file.write(image.crop((0, top, image.width, bottom)).tobytes())
        file.flush()
        _kept[key] = _Spilt(file, (image.height, image.width, *[3] * (image.mode == "RGB")))
        on_failure.pop_all()


atexit.register(clear)
