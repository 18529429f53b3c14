"""The formats that GDAL reads by window: TIFF of every kind, JPEG 2000, NITF and Erdas Imagine."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from PIL import Image
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags, Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from cbci_engine.errors import InputError
from cbci_engine.events import PixelBox
from cbci_engine.imagery import row_cache
from cbci_engine.imagery.photos import on_grey
from cbci_engine.imagery.picture import EmptyTile, Picture, is_fill, levels_of, require_decodable
from cbci_engine.imagery.places import Georeference
from cbci_engine.imagery.stretch import (
    Pixels,
    Stretch,
    as_image,
    describe_stretch,
    is_stretched,
    valid,
)
from cbci_engine.profile import Images

# Naming the driver keeps out formats that refer to other files, or to the network.
_DRIVERS = {
    "tiff": "GTiff",
    "jpeg 2000": "JP2OpenJPEG",
    "nitf": "NITF",
    "erdas": "HFA",
    "deep png": "PNG",
}
_CACHE_BYTES = 64 << 20
_READ_WHOLE_PIXELS = 4_200_000
_CHECKED_AHEAD_PIXELS = 30_000_000
_SAMPLED_BLOCK_PIXELS, _SAMPLE_SIDE = 26_000_000, 128
_STRIP_ROWS = 64
_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


@dataclass(frozen=True)
class _Page:
    """What is needed to read one page. It is opened anew each time, as GDAL's handles serve one
    thread, and a folder may hold more scenes than a process may have open.
    """

    address: str
    driver: str
    size: tuple[int, int]
    kind: str
    bands: tuple[int, ...]
    alpha: int | None
    is_true_colour: bool
    is_inverted: bool
    is_stretched: bool
    is_in_strips: bool  # which are wide, and compressed
    palette: Any
    notes: list[str]
    locator: Georeference | None

    def read(self, dataset: Any, box: PixelBox, shape: tuple[int, int] | None = None) -> Pixels:
        """`shape` is the rows and columns to scale down to."""
        is_averaged = shape and self.palette is None and "complex" not in self.kind
        keys = {
            "window": Window(box[0], box[1], box[2] - box[0], box[3] - box[1]),
            "out_shape": shape and (len(self.bands), *shape),
            "resampling": Resampling.average if is_averaged else Resampling.nearest,
        }
        flags = dataset.mask_flag_enums[self.bands[0] - 1]
        has_mask = MaskFlags.all_valid not in flags and MaskFlags.alpha not in flags
        pixels = valid(np.ma.asarray(dataset.read(self.bands, masked=has_mask, **keys)))
        if self.alpha:
            opacity = dataset.read(self.alpha, **keys | {"out_shape": shape})
            pixels[:, opacity == 0] = np.ma.masked
        return pixels


class Raster(Picture):
    def __init__(self, page: _Page, stretch: Stretch | None, sample: Pixels) -> None:
        super().__init__(page.size, self._scaled, page.notes, page.locator)
        self._page, self._stretch = page, stretch
        self.holds_data = bool(sample.count())
        self._levels = _thinned(self._shown(sample), sample)

    def tile(self, box: PixelBox) -> Image.Image:
        return self._shown(self._read(box))

    def sample(self) -> Image.Image:
        return self._levels

    def empty_tiles(self, boxes: Sequence[PixelBox]) -> set[PixelBox]:
        if self.size[0] * self.size[1] > _CHECKED_AHEAD_PIXELS:
            return set()
        with _opened(self._page.address, self._page.driver) as dataset:
            return {box for box in boxes if self._is_empty(self._page.read(dataset, box))}

    def draw_tile(self, box: PixelBox) -> Image.Image:
        if self._page.is_in_strips:
            with suppress(OSError):
                image = row_cache.crop(self, box, self.size[1], self._strip)
                if any(least < most for least, most in levels_of(image)):
                    return image
        if self._is_empty(pixels := self._read(box)):
            raise EmptyTile
        return self._shown(pixels)

    def _strip(self, row: int) -> tuple[Image.Image, int]:
        """Any tile needs its whole rows decompressed, so they are kept for the tiles beside it."""
        top = row - row % _STRIP_ROWS
        box = (0, top, self.size[0], min(top + _STRIP_ROWS, self.size[1]))
        return self._shown(self._read(box)), top

    def _is_empty(self, pixels: Pixels) -> bool:
        return not pixels.count() or (pixels.min() == pixels.max() and is_fill(self._shown(pixels)))

    def _scaled(self, side: int | None) -> Image.Image:
        scale = min(1.0, (side or math.inf) / max(self.size))
        rows, columns = (max(1, round(scale * length)) for length in self.size[::-1])
        return self._shown(self._read((0, 0, *self.size), (rows, columns) if scale < 1 else None))

    def _read(self, box: PixelBox, shape: tuple[int, int] | None = None) -> Pixels:
        with _opened(self._page.address, self._page.driver) as dataset:
            return self._page.read(dataset, box, shape)

    def _shown(self, pixels: Pixels) -> Image.Image:
        if (palette := self._page.palette) is not None:
            return Image.fromarray(palette[pixels.data[0].clip(0, len(palette) - 1)])
        levels = self._stretch(pixels) if self._stretch else pixels
        image = as_image(levels, self._page.is_inverted)
        if self._page.alpha and np.ma.is_masked(pixels):
            image.putalpha(Image.fromarray(~pixels.mask.all(axis=0)).convert("L"))
            return on_grey(image)
        return image


def open_rasters(path: Path, kind: str, settings: Images) -> list[Picture]:
    """A stack's pages of one size and type share a stretch, as a scene's tiles do."""
    driver, addresses = _DRIVERS[kind], [str(path.absolute())]
    with _opened(addresses[0], driver) as dataset:
        is_slide = "Aperio" in dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", "")
        if len(dataset.subdatasets) > 1 and not is_slide:  # whose others are copies and a label
            listed = dataset.tags(ns="SUBDATASETS")
            addresses = [
                listed[f"SUBDATASET_{n + 1}_NAME"] for n in range(len(dataset.subdatasets))
            ]
    pages, samples = [], defaultdict(list)
    for address in addresses:
        with _opened(address, driver) as dataset:
            page = _describe(dataset, address, settings)
            sample = _sample(dataset, page)
        sample = sample if len(addresses) == 1 else _fewer(sample, 20_000)
        pages.append((page, sample))
        if page.is_stretched:
            samples[page.size, page.kind, page.bands, page.is_true_colour].append(sample)
    stretches = {
        (size, kind, bands): Stretch.fit(
            np.ma.concatenate(own, axis=2), settings, is_true, math.prod(size) <= _READ_WHOLE_PIXELS
        )
        for (size, kind, bands, is_true), own in samples.items()
    }
    return [Raster(p, stretches.get((p.size, p.kind, p.bands)), sample) for p, sample in pages]


def georeference_beside(path: Path) -> Georeference | None:
    """Of a JPEG or a PNG with a world file, and its map's name in a .prj or an .aux.xml."""
    driver = "PNG" if path.suffix.lower() == ".png" else "JPEG"
    with (
        suppress(InputError, rasterio.errors.CRSError),
        _opened(str(path.absolute()), driver) as dataset,
    ):
        if (
            not dataset.crs
            and (named := path.with_suffix(".prj")).exists()
            and not dataset.transform.is_identity
        ):
            return Georeference(dataset.transform, rasterio.CRS.from_wkt(named.read_text("latin1")))
        return Georeference.of(dataset)
    return None


@contextmanager
def _opened(address: str, driver: str) -> Iterator[Any]:
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
            rasterio.open(address, driver=driver) as dataset,
        ):
            yield dataset
    except (RasterioError, CPLE_BaseError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        if codec := re.search(r"missing codec (?:of code )?(\w+)", str(cause)):
            name = {"JP2000": "JPEG 2000", "33003": "JPEG 2000", "33005": "JPEG 2000"}.get(
                codec[1], codec[1]
            )
            raise InputError(f"its compression, {name}, is not supported inside TIFF") from None
        raise InputError(f"it is cut short or damaged ({str(cause)[-120:].strip()})") from None


def _describe(dataset: Any, address: str, settings: Images) -> _Page:
    if not dataset.count:
        raise InputError("it holds no picture")
    rows, columns = dataset.block_shapes[0]
    require_decodable(dataset.shape if dataset.driver == "PNG" else (rows, columns))
    roles, kind = list(dataset.colorinterp), dataset.dtypes[0]
    if ColorInterp.cyan in roles:  # GDAL converts it only from 8 bits
        raise InputError("CMYK of more than 8 bits is not supported; save it as RGB")
    alpha = roles.index(ColorInterp.alpha) + 1 if ColorInterp.alpha in roles else None
    alpha = alpha if alpha and _is_opacity(dataset, alpha) else None
    bands, is_true_colour, notes = _bands(dataset, alpha, settings)
    is_inverted = dataset.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") == "YES"
    palette = _palette(dataset, is_inverted) if len(bands) == 1 else None
    is_deep = palette is None and is_stretched(kind, settings)
    notes += ["complex, and shown as amplitude"] * ("complex" in kind)
    notes += [describe_stretch(settings)] * is_deep
    return _Page(
        address=address,
        driver=dataset.driver,
        size=(dataset.width, dataset.height),
        kind=kind,
        bands=bands,
        alpha=alpha,
        is_true_colour=is_true_colour,
        is_inverted=is_inverted,
        is_stretched=is_deep,
        is_in_strips=bool(dataset.compression) and rows <= _STRIP_ROWS and columns > 4096,
        palette=palette,
        notes=notes,
        locator=Georeference.of(dataset),
    )


def _bands(
    dataset: Any, alpha: int | None, settings: Images
) -> tuple[tuple[int, ...], bool, list[str]]:
    """Those to show, whether they are true colour, and a note if they were a choice."""
    roles, count = list(dataset.colorinterp), dataset.count
    named = [(name or "").casefold() for name in dataset.descriptions]
    colours = [
        roles.index(c) + 1 if c in roles else named.index(c.name) + 1 if c.name in named else 0
        for c in _COLOURS
    ]
    others = [band for band in range(1, count + 1) if band != alpha]
    bands = colours if all(colours) else others[:3] if len(others) >= 3 else others[:1]
    if settings.bands and len(others) > 1:
        if (highest := max(settings.bands)) > count:
            raise InputError(f"it has {count} bands, and the profile asks for band {highest}")
        bands = list(settings.bands)
    shown = f"bands {', '.join(map(str, bands))} of {count} as red, green and blue"
    shown = shown if len(bands) == 3 else f"band {bands[0]} of {count} in grey"
    is_choice = len(others) > 1 and (len(others) != 3 or bands != colours)
    notes = [f"shown with {shown} (`bands` changes that)"] * is_choice
    return tuple(bands), bands == colours, notes


def _palette(dataset: Any, is_inverted: bool) -> Any:
    """GDAL makes one up for a TIFF whose white is zero, which must not prevent its stretch."""
    if dataset.colorinterp[0] == ColorInterp.palette:
        colours = [each[:3] for _, each in sorted(dataset.colormap(1).items())]
        return None if is_inverted and len(colours) >= 256 else np.array(colours, np.uint8)
    bits = int(dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 8))
    return np.linspace(0, 255, 2**bits).astype(np.uint8) if bits < 8 else None


def _is_opacity(dataset: Any, band: int) -> bool:
    """Many writers mark a fourth band as alpha, though it is near infrared."""
    values = np.concatenate(
        [
            dataset.read(band, window=Window.from_slices((b[1], b[3]), (b[0], b[2]))).ravel()
            for b in _windows(dataset)
        ]
    )
    is_partial = (values != 0) & (values != values.max())
    return bool(values.any() and is_partial.mean() < 0.2) or dataset.driver == "PNG"


def _windows(dataset: Any) -> list[PixelBox]:
    """The whole of a small scene. Of a large one, an even grid, as dense as its blocks allow."""
    width, height = dataset.width, dataset.height
    if width * height <= _READ_WHOLE_PIXELS:
        return [(0, 0, width, height)]
    rows, columns = dataset.block_shapes[0]
    affordable = _SAMPLED_BLOCK_PIXELS / (20 if dataset.driver == "JP2OpenJPEG" else 1)
    affordable /= 4 if dataset.dtypes[0] == "uint8" else 1  # which is seldom stretched
    count = int(np.clip(math.sqrt(affordable / (rows * columns)), 2, 12))
    tall = _SAMPLE_SIDE if rows >= _SAMPLE_SIDE else 32
    lefts, tops = (
        np.linspace(0, length, 2 * count + 1)[1::2].astype(int).tolist()
        for length in (width, height)
    )
    return [
        (x, y, min(x + _SAMPLE_SIDE, width), min(y + tall, height)) for y in tops for x in lefts
    ]


def _sample(dataset: Any, page: _Page) -> Pixels:
    """(bands, 1, values). Reading the last corner too shows a file that is cut short."""
    width, height = page.size
    page.read(dataset, (width - 1, height - 1, width, height))
    parts = [page.read(dataset, box) for box in _windows(dataset)]
    if len(parts) > 1 and not any(part.count() and part.min() < part.max() for part in parts):
        parts = [page.read(dataset, (0, 0, width, height), (min(height, 1024), min(width, 1024)))]
    return np.ma.concatenate([part.reshape(len(part), 1, -1) for part in parts], axis=2)


def _fewer(sample: Pixels, count: int) -> Pixels:
    """Keeps the extremes."""
    first = sample[0, 0]
    kept = np.r_[: len(first) : max(1, len(first) // count), first.argmin(), first.argmax()]
    return sample[:, :, kept]


def _thinned(shown: Image.Image, sample: Pixels) -> Image.Image:
    """A folder's worth of these stays in memory."""
    levels = np.asarray(shown)[0][~np.ma.getmaskarray(sample)[:, 0].all(axis=0)]
    if not len(levels):
        return Image.new("L", (1, 1))
    brightness = levels.reshape(len(levels), -1).sum(axis=1, dtype=np.int16)
    kept = np.r_[
        : len(levels) : max(1, len(levels) // 2000), brightness.argmin(), brightness.argmax()
    ]
    return Image.fromarray(levels[None, kept])
