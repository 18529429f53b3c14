"""From a sensor's values to a screen's 256 levels. Arrays are masked (bands, rows, columns)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from cbci_engine.arrays import Floats
from cbci_engine.profile import Images

Pixels = np.ma.MaskedArray[Any, Any]
_BULK = (0.5, 99.5)  # percentiles
_HEADROOM = 0.6  # of the bulk's span, for what lies beyond it
_DARKEST_MEDIAN, _LEAST_GAMMA = 0.3, 0.4
_MOST_VALUES = 1_000_000
_MOST_GAIN = 2.5


@dataclass(frozen=True)
class Stretch:
    """One for a whole scene. Each array has a value for each band."""

    low: Floats
    high: Floats
    gamma: float = 1.0

    @staticmethod
    def fit(sample: Pixels, settings: Images, is_joint: bool, is_whole: bool = True) -> "Stretch":
        """`is_joint` keeps the bands' balance, as true colour needs. A sample that is not the
        whole scene may have missed its brightest dots, so room is left for them.
        """
        if settings.stretch_values:
            low, high = (np.full(len(sample), each) for each in settings.stretch_values)
            return Stretch(low, high)
        groups = [_values(sample)] if is_joint else [_values(band) for band in sample]
        low, high, middle = np.array([_limits(each, settings, is_whole) for each in groups]).T
        shown = float(np.mean((middle - low) / (high - low)))
        # Radar and night scenes are mostly dark, with a long tail of bright returns.
        is_dark = 0 < shown < _DARKEST_MEDIAN and not settings.stretch_percent
        gamma = max(math.log(_DARKEST_MEDIAN) / math.log(shown), _LEAST_GAMMA) if is_dark else 1.0
        return Stretch(np.resize(low, len(sample)), np.resize(high, len(sample)), gamma)

    def __call__(self, pixels: Pixels) -> Pixels:
        """No-data is black."""
        span = (self.high - self.low)[:, None, None]
        exact = np.float32 if pixels.dtype.itemsize <= 2 else np.float64
        with np.errstate(all="ignore"):
            share = (pixels.data - self.low[:, None, None].astype(exact)) / span.astype(exact)
        share[np.ma.getmask(pixels)] = 0
        share.clip(0, 1, out=share)
        levels = np.rint(255 * (share if self.gamma == 1 else share**self.gamma)).astype(np.uint8)
        return np.ma.array(levels, mask=np.ma.getmask(pixels))


def describe_stretch(settings: Images) -> str:
    if settings.stretch_values:
        return "stretched from {:g} to {:g}".format(*settings.stretch_values)
    if settings.stretch_percent:
        return "stretched between the percentiles {:g} and {:g}".format(*settings.stretch_percent)
    return (
        "stretched over the middle 99% of the scene's valid values, with room for brighter and "
        "darker dots (`stretch_percent` or `stretch_values` changes that)"
    )


def is_stretched(kind: str, settings: Images) -> bool:
    """Eight bits are shown as they are stored, unless the profile says otherwise."""
    return kind != "uint8" or bool(settings.stretch_values or settings.stretch_percent)


def valid(pixels: Pixels) -> Pixels:
    """Complex radar gives its amplitude, and what is no number is masked."""
    pixels = np.ma.abs(pixels) if pixels.dtype.kind == "c" else pixels
    return np.ma.masked_invalid(pixels) if pixels.dtype.kind == "f" else pixels


def as_image(levels: Pixels, is_inverted: bool = False) -> Image.Image:
    shown = np.where(np.ma.getmask(levels), 0, ~levels.data) if is_inverted else levels.data
    return Image.merge("L" if len(shown) == 1 else "RGB", [Image.fromarray(b) for b in shown])


def equalising_table(sample: Image.Image) -> list[int]:
    """Histogram equalisation with a limited gain, or else a calm sea would turn into noise."""
    counts = np.array(sample.convert("L").histogram(), dtype=float)
    gains = np.minimum(256 * counts / counts.sum(), _MOST_GAIN)
    room = _MOST_GAIN - gains
    gains += room * (256 - gains.sum()) / room.sum()
    levels = np.cumsum(gains) - gains[0]
    return list(np.rint(255 * levels / levels[-1]).astype(int).tolist())


def _values(pixels: Pixels) -> Floats:
    """Less any undeclared fill: one value, often repeated, far from the rest."""
    values = pixels.compressed()
    if len(values) > _MOST_VALUES:
        every = values[:: len(values) // _MOST_VALUES]
        values = np.append(every, [values.min(), values.max()])
    values = values.astype(np.float64)
    for extreme in (np.min, np.max):
        if len(values) and _is_fill(fill := extreme(values), values):
            values = values[values != fill]
    return values


def _is_fill(extreme: float, values: Floats) -> bool:
    rest = values[values != extreme]
    if not _BULK[0] / 100 < (share := 1 - len(rest) / len(values)) < 1:
        return False
    low, high = np.percentile(rest, _BULK)
    is_far = high > low and max(low - extreme, extreme - high) > 2 * (high - low)
    may_be_target = extreme > high and share < 0.05 and extreme < 10 * abs(high)  # it saturates
    return bool(is_far and not may_be_target)


def _limits(values: Floats, settings: Images, is_whole: bool) -> tuple[float, float, float]:
    """What becomes black, what becomes white, and the median."""
    if not len(values):
        return 0.0, 1.0, 0.0
    low, high, middle = np.percentile(values, [*(settings.stretch_percent or _BULK), 50]).tolist()
    least, most = float(values.min()), float(values.max())
    if high <= low:  # a few dots on a plain ground
        return least, most if most > least else least + 1, least
    if settings.stretch_percent:
        return low, high, middle
    room = _HEADROOM * (high - low)
    return max(least, low - room / 2), min(most if is_whole else math.inf, high + room), middle
