"""Decoded rows in temporary files, so that shuffled tiles need no decoding, and no memory."""

import atexit
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from math import prod

import numpy as np
from PIL import Image

from cbci_engine.events import PixelBox

_MOST_BYTES, _MOST_FILES = 4e9, 64
_ROWS_AT_ONCE = 256


class _Rows:
    def __init__(self, like: Image.Image, height: int) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 - closed when it is dropped
        self.shape = (height, like.width, *[3] * (like.mode == "RGB"))
        self.is_written = np.zeros(height, dtype=bool)

    def write(self, image: Image.Image, top: int) -> None:
        self.file.seek(top * prod(self.shape[1:]))
        for start in range(0, image.height, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, image.height)
            self.file.write(image.crop((0, start, image.width, stop)).tobytes())
        self.file.flush()
        self.is_written[top : top + image.height] = True

    def crop(self, box: PixelBox) -> Image.Image:
        rows = np.memmap(self.file, np.uint8, "r", shape=(box[3], *self.shape[1:]))
        return Image.fromarray(np.array(rows[box[1] :, box[0] : box[2]]))


_kept: OrderedDict[object, _Rows] = OrderedDict()
_lock = threading.Lock()


def crop(
    key: object, box: PixelBox, height: int, decode: Callable[[int], tuple[Image.Image, int]]
) -> Image.Image:
    """`decode` gives full-width rows that include the one it is told, and the first one's number.

    Raises `OSError` where the disk has no room.
    """
    with _lock:
        for row in range(box[1], box[3]):
            if key not in _kept or not _kept[key].is_written[row]:
                image, top = decode(row)
                while key not in _kept and _is_full():
                    _kept.popitem(last=False)[1].file.close()
                _keep(key, image, top, height)
        _kept.move_to_end(key)
        return _kept[key].crop(box)


def offer(key: object, image: Image.Image) -> None:
    """Keeps a picture that is decoded anyway, if there is room."""
    with _lock, suppress(OSError):
        if not _is_full():
            _keep(key, image, 0, image.height)


def clear() -> None:
    with _lock:
        while _kept:
            _kept.popitem()[1].file.close()


def _is_full() -> bool:
    return len(_kept) >= _MOST_FILES or sum(prod(s.shape) for s in _kept.values()) > _MOST_BYTES


def _keep(key: object, image: Image.Image, top: int, height: int) -> None:
    if key not in _kept:
        _kept[key] = _Rows(image, height)
    try:
        _kept[key].write(image, top)
    except OSError:
        with suppress(OSError):  # the session's recording needs the room more
            _kept.pop(key).file.close()
        raise


atexit.register(clear)
