"""Folders of images as items, read as a person would expect to see them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from pathlib import Path, PureWindowsPath

from PIL import Image

from cbci_engine.errors import InputError
from cbci_engine.events import Answer, PixelBox, Place
from cbci_engine.imagery import boxes, files, photos
from cbci_engine.imagery.files import MAX_IMAGES as MAX_IMAGES
from cbci_engine.imagery.fingerprints import stamp_of
from cbci_engine.imagery.picture import LONGEST_SIDE as LONGEST_SIDE
from cbci_engine.imagery.picture import MAX_PIXELS as MAX_PIXELS
from cbci_engine.imagery.picture import Picture, levels_of
from cbci_engine.imagery.places import Locator, places_of
from cbci_engine.imagery.reading import open_pictures
from cbci_engine.imagery.stretch import equalising_table
from cbci_engine.profile import MAX_MEMBERS, Images
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.names import (
    group_name,
    match_rows,
    page_name,
    some_of,
    split_name,
    tile_name,
)

_BLANK_LEVELS, _DARK_LEVEL = 8, 32
# The places of a file's items, if an earlier scan found them in the same content.
Proven = Callable[[str], Sequence[Place]]


@dataclass(frozen=True)
class ImageFolder:
    items: list[Item]
    unreadable: dict[str, str]  # item -> the reason
    notes: tuple[str, ...] = ()  # the choices made in showing them
    warnings: tuple[str, ...] = ()  # what someone should see before a run
    locators: dict[str, Locator] = field(default_factory=dict)  # by scene
    scenes: dict[str, Item] = field(default_factory=dict)  # those that are tiled, each as a whole


def scan_folder(
    folder: Path,
    truths: Mapping[str, Answer] | None = None,
    settings: Images | None = None,
    proven: Proven | None = None,
) -> ImageFolder:
    """Every picture below `folder` in natural order, each proven to decode, or the cause."""
    scan = _Scan(settings or Images())
    paths = files.unordered_files(folder)
    for name in files.in_natural_order(paths):
        if not files.is_sidecar(name):
            scan.add_file(name, paths[name], proven(name) if proven else ())
        if len(scan.items) > MAX_IMAGES:
            raise files.too_many(folder)
    if not scan.items:
        causes = [f"{name}: {why}" for name, why in scan.unreadable.items()][:3]
        raise InputError(
            " ".join([f"{folder} holds no readable image.", *(f"{c}." for c in causes)])
        )
    return with_truths(scan.result(), truths)


@dataclass(frozen=True, slots=True)
class _ReadAgain:
    """Draws a whole photograph. It takes a fifth of the memory of one that is kept open."""

    path: str
    settings: Images

    def __call__(self) -> Image.Image:
        return open_pictures(Path(self.path), self.settings)[0].whole()

    def crop(self, box: PixelBox) -> Image.Image:
        return _kept_open(self, stamp_of([self.path])).tile(box)


@lru_cache(maxsize=MAX_MEMBERS)
def _kept_open(photograph: _ReadAgain, stamp: int) -> Picture:
    """An analyst who zooms asks for many parts of one photograph."""
    return open_pictures(Path(photograph.path), photograph.settings)[0]


class _Scan:
    def __init__(self, settings: Images) -> None:
        self._settings = settings
        self.items: list[Item] = []
        self.unreadable: dict[str, str] = {}
        self._noted: defaultdict[str, list[str]] = defaultdict(list)
        self._blank: list[str] = []
        self._empty_tiles = 0
        self._locators: dict[str, Locator] = {}
        self._shapes: dict[tuple[int, int], tuple[tuple[int, int], PixelBox]] = {}  # for sharing
        self._scenes: dict[str, Item] = {}

    def add_file(self, file: str, path: str, proven: Sequence[Place]) -> None:
        if len(proven) == 1 and _is_whole_file(proven[0], file):
            self.items.append(photograph(path, proven[0], self._settings))
            return
        try:
            pictures = open_pictures(Path(path), self._settings)
        except InputError as error:
            self.unreadable[file] = str(error)
            return
        for page, picture in enumerate(pictures, start=1):
            name = page_name(file, page) if len(pictures) > 1 else file
            try:
                is_plain = len(pictures) == 1 and type(picture) is Picture
                whole = _ReadAgain(path, self._settings) if is_plain else picture.whole
                known = [place.box for place in proven if place.scene == name]
                self._add_picture(name, picture, whole, known)
            except InputError as error:
                self.unreadable[name] = str(error)

    def result(self) -> ImageFolder:
        notes = [f"{some_of(names)}: {note}." for note, names in self._noted.items()]
        notes += [f"Empty tiles skipped: {self._empty_tiles}."] * bool(self._empty_tiles)
        blank = [f"These would look blank: {some_of(self._blank)}."] * bool(self._blank)
        remarks = (tuple(notes), tuple(blank))
        return ImageFolder(self.items, self.unreadable, *remarks, self._locators, self._scenes)

    def _add_picture(
        self, name: str, picture: Picture, whole: Callable[[], Image.Image], proven: list[PixelBox]
    ) -> None:
        settings, notes, size = self._settings, picture.notes, picture.size
        if not picture.holds_data:
            raise InputError("every pixel is no-data")
        if is_tiled := settings.tile_px and max(picture.size) > settings.tile_px:
            every = boxes.tile_boxes(picture.size, settings.tile_px or 0, settings.tile_overlap)
            empty: set[PixelBox] = set()
            if proven:
                empty = set(every) - set(proven)
            elif len(every) <= MAX_IMAGES:
                empty = picture.empty_tiles(every)
            if not (parts := [box for box in every if box not in empty]):
                raise InputError("every tile of it is empty")
            self._empty_tiles += len(empty)
            self._scenes[name] = Item(name, None, picture.whole)
        else:
            size, box = self._shapes.setdefault(size, (size, (0, 0, *size)))
            parts = [box]
            if max(picture.size) > 2 * LONGEST_SIDE:
                notes.append(
                    f"scaled down to {LONGEST_SIDE} pixels a side (`tile_px` keeps the detail)"
                )
        if not proven and _is_blank(picture.sample()) and (is_tiled or _is_blank(picture.whole())):
            self._blank.append(name)
        table = _table_of(picture)
        for place in places_of(name, size, parts, picture.locator):
            own = tile_name(name, *place.box[:2]) if is_tiled else name
            draw = partial(picture.draw_tile, place.box) if is_tiled else whole
            crop = picture.tile if not is_tiled and max(picture.size) > LONGEST_SIDE else None
            item = Item(own, None, draw, place=place, crop=crop)
            self.items.append(adjusted(item, settings, table if is_tiled else None))
        for note in notes:
            self._noted[note].append(name)
        if picture.locator:
            self._locators[name] = picture.locator


def photograph(path: str, place: Place, settings: Images) -> Item:
    """A file that is known to hold one whole picture. It is not opened until it is drawn."""
    again = _ReadAgain(path, settings)
    crop = again.crop if max(place.size) > LONGEST_SIDE else None
    return adjusted(Item(place.scene, None, again, place=place, crop=crop), settings)


def is_plain_photograph(item: Item) -> bool:
    """Whether `photograph` can make it again from its place."""
    is_whole = isinstance(item.draw, _ReadAgain) and item.place is not None
    return is_whole and item.truth is None and item.x is None


def _is_whole_file(place: Place, file: str) -> bool:
    """Whether the place is a whole file that no map's labels could be laid on."""
    return place.scene == file and place.is_whole and (place.by_camera or not place.outline)


def with_truths(found: ImageFolder, truths: Mapping[str, Answer] | None) -> ImageFolder:
    """Only a scene with no target says something about each of its tiles and pages."""
    if not truths:
        return found
    wholes = {item.name: _wholes_of(item.name) for item in found.items}
    names = [*wholes, *(name for own in wholes.values() for name in own), *found.unreadable]
    matched = match_rows(list(dict.fromkeys(names)), truths, "The truth table")
    known, items, unplaced = matched.values, [], dict[str, Answer]()
    for item in found.items:
        said = {name: known[name] for name in wholes[item.name] if name in known}
        truth = known.get(item.name) or ("no" if "no" in said.values() else None)
        unplaced |= said if truth is None else {}
        items.append(replace(item, truth=truth))
    warnings = (*found.warnings, *matched.remarks, *about_unplaced_targets(unplaced))
    return replace(found, items=items, warnings=warnings)


def about_unplaced_targets(scenes: Collection[str]) -> list[str]:
    text = (
        "Nothing says where the target is in {}, so its tiles or pages have no truth. Give boxes."
    )
    return [text.format(some_of(scenes))] if scenes else []


def grouped(found: ImageFolder) -> dict[str, list[Item]]:
    """`door.left.png` and `door.right.png` are the parts of the item `door`, in name order."""
    groups: dict[str, list[Item]] = {}
    for item in found.items:
        groups.setdefault(group_name(item.name), []).append(item)
    return groups


def item_in_folder(folder: Path, name: str, settings: Images) -> Item:
    """An item by the name that a log gives it, which must not lead out of the folder."""
    return next(items_in_folder(folder, [name], settings))


def items_in_folder(folder: Path, names: Iterable[str], settings: Images) -> Iterator[Item]:
    return map(items_by_name(folder, settings), names)


def items_by_name(folder: Path, settings: Images) -> Callable[[str], Item]:
    """Keeps the latest files open, since a scene's tiles are asked for together."""
    pages_of = lru_cache(maxsize=4)(lambda file: open_pictures(folder / file, settings))
    table_of = lru_cache(maxsize=4)(_table_of)

    def draw(name: str) -> Image.Image:
        file, page, corner = split_name(name)
        if (page or 1) > len(pictures := pages_of(file)):
            raise InputError(f"it has no page {page}")
        picture, side = pictures[(page or 1) - 1], settings.tile_px
        if corner is None or side is None:
            return adjusted(Item(name, None, picture.whole), settings).draw()
        box = (
            *corner,
            min(corner[0] + side, picture.size[0]),
            min(corner[1] + side, picture.size[1]),
        )
        return adjusted(
            Item(name, None, partial(picture.tile, box)), settings, table_of(picture)
        ).draw()

    def named(name: str) -> Item:
        if (
            name.startswith("/")
            or ".." in PureWindowsPath(name).parts
            or PureWindowsPath(name).anchor
        ):
            raise InputError(f"{name} lies outside {folder}.")
        return Item(name, None, partial(draw, name))

    return named


def tile_boxes(size: tuple[int, int], side: int, overlap: float) -> list[tuple[int, int, int, int]]:
    return boxes.tile_boxes(size, side, overlap)


def adjusted(item: Item, settings: Images, table: Callable[[], list[int]] | None = None) -> Item:
    """Grey or equalised, as the profile asks. A tile is equalised by its whole scene's `table`."""

    if not (settings.grey or settings.equalise):
        return item

    def toned(image: Image.Image) -> Image.Image:
        return image.convert("L") if settings.grey else image

    def adjust(image: Image.Image, whole: Callable[[], Image.Image]) -> Image.Image:
        if not settings.equalise:
            return toned(image)
        levels = table() if table else equalising_table(toned(whole()))
        return toned(image).point(levels * len(toned(image).getbands()))

    def draw() -> Image.Image:
        image = item.draw()
        return adjust(image, lambda: image)

    crop = item.crop
    return replace(item, draw=draw, crop=crop and (lambda box: adjust(crop(box), item.draw)))


def load_image(path: Path) -> Image.Image:
    """Its first page: upright, 8 bits deep, opaque, and no larger than a screen can use."""
    return open_pictures(path, Images())[0].whole()


def load_cutouts(folder: Path) -> list[Image.Image]:
    """Targets to paste, with their transparency."""
    cutouts = []
    for name, path in files.all_files(folder).items():
        try:
            if not files.is_sidecar(path):
                files.format_of(path)
                cutouts.append(photos.decode(path).convert("RGBA"))
        except InputError as error:
            raise InputError(f"The target {name} in {folder} cannot be used: {error}.") from None
    if not cutouts:
        raise InputError(f"{folder} holds no target to paste. Add PNGs with transparency.")
    return cutouts


def list_files(folder: Path, suffixes: Collection[str]) -> dict[str, Path]:
    return {
        n: path for n, path in files.all_files(folder).items() if path.suffix.lower() in suffixes
    }


def other_files(folder: Path, suffixes: Collection[str]) -> dict[str, str]:
    """Those that `list_files` passes over, each with the cause."""
    return {
        name: f"{path.suffix or 'its format'} is not supported for this task"
        for name, path in files.all_files(folder).items()
        if path.suffix.lower() not in suffixes and not files.is_sidecar(path)
    }


def _table_of(picture: Picture) -> Callable[[], list[int]]:
    return cache(lambda: equalising_table(picture.sample()))


def _is_blank(image: Image.Image) -> bool:
    return all(
        most - least < _BLANK_LEVELS or most < _DARK_LEVEL for least, most in levels_of(image)
    )


def _wholes_of(item: str) -> list[str]:
    """The page and the file that an item is part of."""
    file, page, _ = split_name(item)
    return [name for name in (page_name(file, page) if page else file, file) if name != item]
