"""Items' pictures, fetched a few at a time. The latest wish goes first, as in scrolling."""

from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtGui import QImage

_AT_ONCE, _MOST_WANTED, _KEPT_BYTES = 2, 400, 120_000_000
PictureKey = tuple[str, int]  # an item, and the longest side


class Pictures(QObject):
    """`fetch` asks for one, and must lead to `take`."""

    came = pyqtSignal(arguments=[])

    def __init__(self, fetch: Callable[[str, int], object]) -> None:
        super().__init__()
        self._fetch = fetch
        self.clear()

    def clear(self) -> None:
        self._kept: OrderedDict[PictureKey, QImage] = OrderedDict()
        self._wanted: OrderedDict[PictureKey, None] = OrderedDict()
        self._asked: set[PictureKey] = set()
        self._bytes = 0

    def at_hand(self, item: str, side: int) -> QImage | None:
        return self._kept.get((item, side))

    def get(self, item: str, side: int) -> QImage | None:
        """None until it has come. One that cannot be had is a null image."""
        if (key := (item, side)) in self._kept:
            self._kept.move_to_end(key)
        elif key not in self._asked:
            self._wanted[key] = None
            self._wanted.move_to_end(key)
            if len(self._wanted) > _MOST_WANTED:
                self._wanted.popitem(last=False)
            self._ask()
        return self._kept.get(key)

    def take(self, item: str, side: int, png: bytes) -> None:
        if (key := (item, side)) not in self._asked:
            return
        self._asked.remove(key)
        self._kept[key] = QImage.fromData(png)
        self._bytes += self._kept[key].sizeInBytes()
        while self._bytes > _KEPT_BYTES:
            self._bytes -= self._kept.popitem(last=False)[1].sizeInBytes()
        self._ask()
        self.came.emit()

    def _ask(self) -> None:
        while self._wanted and len(self._asked) < _AT_ONCE:
            self._asked.add(key := self._wanted.popitem()[0])
            self._fetch(*key)


class DrawnPictures(Pictures):
    """From a function that may be slow, and so runs on another thread."""

    _drawn = pyqtSignal(str, int, bytes, arguments=["item", "side", "png"])

    def __init__(self, draw: Callable[[str, int], bytes]) -> None:
        self._draw, self._pool = draw, ThreadPoolExecutor(1)
        super().__init__(lambda item, side: self._pool.submit(self._work, item, side))
        self._drawn.connect(self.take)

    def close(self) -> None:
        self.clear()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _work(self, item: str, side: int) -> None:
        png = b""
        try:
            png = self._draw(item, side)
        finally:
            with suppress(RuntimeError):  # the window may have closed meanwhile
                self._drawn.emit(item, side, png)
