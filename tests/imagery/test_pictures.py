"""Every file is shown as a person would expect, or named with its cause."""

import sys

import numpy as np
import pillow_heif
import pytest
from PIL import ExifTags, Image

from cbci_engine.errors import InputError
from cbci_engine.imagery import picture, rasters
from cbci_engine.profile import Images
from cbci_engine.tasks.images import item_in_folder, scan_folder
from tests.support.operating import cbci, read_csv
from tests.support.scenes import UTM, likeness, pattern, write_dicom, write_raster

SCENE = pattern()
BYTES, DEEP = (255 * SCENE).astype(np.uint8), (300 + 1500 * SCENE).astype(np.uint16)
NOISE = np.random.default_rng(0).integers(0, 256, SCENE.shape, dtype=np.uint8)


def raster(pixels, **options):
    return lambda path: write_raster(path, np.asarray(pixels), **options)


WRITERS = {
    "rgb-11-bit.tif": raster([DEEP] * 3, photometric="RGB"),
    "planar.tif": raster([DEEP] * 3, interleave="band"),
    "big-endian.tif": raster(SCENE.astype(np.float32), endianness="big"),
    "signed.tif": raster((BYTES - 128.0).astype(np.int8)),
    "decibels.tif": raster(20 * SCENE - 30),
    "complex.tif": raster((SCENE * np.exp(1j * NOISE)).astype(np.complex64)),
    "white-is-zero.tif": raster(~DEEP, photometric="MINISWHITE"),
    "white-is-zero-8.tif": raster(~BYTES, photometric="MINISWHITE"),
    "infrared-as-alpha.tif": raster([BYTES] * 3 + [NOISE], photometric="RGB", alpha="YES"),
    "eight-bands.btf": raster([DEEP] * 8, bigtiff="YES"),
    "lerc.tif": raster(DEEP, compress="lerc"),
    "four-bits.tif": raster(BYTES // 16, nbits=4),
    "cloud-optimised.tif": raster(DEEP, driver="COG"),
    "rgb-12-bit.png": raster([DEEP] * 3, driver="PNG"),
    "grey-12-bit.png": raster(DEEP, driver="PNG"),
    "deep.jp2": raster(DEEP, driver="JP2OpenJPEG", quality=100),
    "codestream.j2k": raster(BYTES, driver="JP2OpenJPEG", quality=100),
    "military.ntf": raster(DEEP, driver="NITF"),
    "scan.dcm": lambda path: write_dicom(path, DEEP),
    "IM0001": lambda path: write_dicom(path, 4095 - DEEP, "MONOCHROME1"),
    "windowed.dcm": lambda path: write_dicom(
        path, DEEP, RescaleSlope=1, RescaleIntercept=-1000, WindowCenter=50, WindowWidth=1500
    ),
    "phone.heic": lambda path: pillow_heif.from_pillow(Image.fromarray(BYTES)).save(path),
    "photo.jfif": lambda path: Image.fromarray(BYTES).save(path, "JPEG"),
    "grey.pgm": lambda path: Image.fromarray(BYTES).save(path),
    "really-a-png.jpg": lambda path: Image.fromarray(BYTES).save(path, "PNG"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_pixel_shows_the_scene(tmp_path, name):
    WRITERS[name](tmp_path / name)
    found = scan_folder(tmp_path)
    assert ([item.name for item in found.items], found.unreadable) == ([name], {})
    assert likeness(found.items[0].draw(), SCENE) > 0.97
    assert not found.warnings


@pytest.mark.parametrize("is_declared", [True, False])
@pytest.mark.parametrize(
    ("kind", "fill"),
    [("f4", -9999), ("f4", np.nan), ("f4", -3.4028235e38), ("i2", -32768), ("u2", 65535)],
)
def test_no_data_does_not_count_in_the_stretch(tmp_path, kind, fill, is_declared):
    pixels = DEEP.astype(kind)
    pixels[:40] = fill
    write_raster(tmp_path / "a.tif", pixels, nodata=float(pixels[0, 0]) if is_declared else None)
    assert likeness(scan_folder(tmp_path).items[0].draw(), SCENE, np.s_[40:]) > 0.97


def test_a_few_bright_dots_and_their_dim_scene_are_both_visible(tmp_path):
    pixels = (100 + 60 * SCENE).astype(np.uint16)
    pixels[5, 5:8] = 60_000
    write_raster(tmp_path / "a.tif", pixels)
    image = scan_folder(tmp_path).items[0].draw()
    assert likeness(image, SCENE, np.s_[10:]) > 0.97
    assert np.asarray(image)[5, 5] > np.asarray(image)[10:].max() + 50


def test_tiles_share_their_scenes_stretch_and_empty_ones_are_counted(tmp_path, monkeypatch):
    pixels = np.hstack([DEEP // 8 + 1, DEEP, DEEP * 0])
    write_raster(tmp_path / "a.tif", pixels, nodata=0)
    found = scan_folder(tmp_path, None, settings := Images(tile_px=96, tile_overlap=0))
    whole = np.asarray(scan_folder(tmp_path).items[0].draw())
    assert np.array_equal(np.hstack([item.draw() for item in found.items]), whole[:, :192])
    assert "Empty tiles skipped: 1." in found.notes
    assert item_in_folder(tmp_path, found.items[1].name, settings).png() == found.items[1].png()

    monkeypatch.setattr(rasters, "_CHECKED_AHEAD_PIXELS", 0)  # as for a scene too large for that
    with pytest.raises(picture.EmptyTile):
        scan_folder(tmp_path, None, settings).items[2].draw()


@pytest.mark.parametrize("has_room", [True, False])
@pytest.mark.parametrize(("name", "options"), [("a.tif", {"compress": "lzw"}), ("a.png", {})])
def test_shuffled_tiles_are_the_scenes_own_pixels(
    tmp_path, monkeypatch, rng, name, options, has_room
):
    pixels = rng.integers(0, 256, (3, 300, 4200), dtype=np.uint8)
    write_raster(tmp_path / name, pixels, "GTiff" if options else "PNG", **options)
    if not has_room:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    items = scan_folder(tmp_path, None, Images(tile_px=100)).items
    for item in rng.choice(items, 12):
        left, top, right, bottom = item.place.box
        assert np.array_equal(item.draw(), np.moveaxis(pixels[:, top:bottom, left:right], 0, -1))


def test_the_profile_sets_bands_and_stretch_and_the_defaults_are_said(tmp_path):
    write_raster(tmp_path / "a.tif", np.array([DEEP * 0 + 100 * n for n in range(1, 6)]))
    notes = " ".join(scan_folder(tmp_path).notes)
    assert "bands 1, 2, 3 of 5" in notes and "middle 99%" in notes
    found = scan_folder(tmp_path, None, Images(bands=(5, 1, 2), stretch_values=(0, 500)))
    assert found.items[0].draw().getpixel((0, 0)) == (255, 51, 102)
    with pytest.raises(InputError, match="it has 5 bands, and the profile asks for band 6"):
        scan_folder(tmp_path, None, Images(bands=(6,)))


def test_each_page_of_a_stack_is_an_item(tmp_path):
    pages = [DEEP // 10, DEEP // 10, DEEP]
    first, *rest = map(Image.fromarray, pages)
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest)
    write_dicom(tmp_path / "b.dcm", np.array(pages))
    found = scan_folder(tmp_path, {"a.tif": "yes", "b.dcm": "no"})
    assert [(item.name, item.truth) for item in found.items] == [
        *((f"a.tif#page={n}", None) for n in (1, 2, 3)),
        *((f"b.dcm#page={n}", "no") for n in (1, 2, 3)),
    ]
    assert [likeness(i.draw(), SCENE) > 0.97 for i in found.items] == [False, False, True] * 2
    assert item_in_folder(tmp_path, "a.tif#page=3", Images()).png() == found.items[2].png()


def test_equalising_leaves_a_calm_sea_calm(tmp_path, rng):
    sea = rng.normal(60, 2, (200, 200)).astype(np.uint8)
    sea[100:104, 100:110] = 220
    Image.fromarray(sea).save(tmp_path / "sea.png")
    shown = np.asarray(scan_folder(tmp_path, None, Images(equalise=True)).items[0].draw())
    assert shown[101, 101] > shown[:90].max() + 80 and shown[:90].std() < 8


def test_a_preview_shows_or_names_every_file(tmp_path):
    (folder := tmp_path / "in").mkdir()
    write_raster(tmp_path / "elsewhere" / "linked.tif", DEEP)
    (folder / "more").symlink_to(tmp_path / "elsewhere")
    (folder / "loop").symlink_to(folder)
    Image.fromarray(BYTES // 10).save(folder / "dark.png")
    write_raster(folder / "void.tif", DEEP * 0, nodata=0)
    (folder / "cut.tif").write_bytes((tmp_path / "elsewhere" / "linked.tif").read_bytes()[:9000])
    for name in ("drawing.svg", "raw.dng", "Thumbs.db", "._dark.png", "dark.pgw", "notes.txt"):
        (folder / name).write_text("text")
    done = cbci("preview", folder, "--out", out := tmp_path / "out")
    assert done.returncode == 0
    for line in (
        "would look blank: dark.png.",
        "void.tif: every pixel is no-data",
        "cut.tif: it is cut short",
        "drawing.svg: .svg is not supported",
        "raw.dng: camera raw",
    ):
        assert line in done.stdout
    assert done.stdout.count("Skipped") == 4
    assert [row["item"] for row in read_csv(out / "items.csv")] == ["dark.png", "more/linked.tif"]
    with Image.open(out / "more" / "linked.tif.png") as image:
        assert likeness(image, SCENE) > 0.97


def test_without_the_extra_plain_files_show_and_the_others_name_the_remedy(tmp_path, monkeypatch):
    deep = ("planar.tif", "deep.jp2", "scan.dcm", "phone.heic")
    for name in (*deep, "photo.jfif", "grey-12-bit.png"):
        WRITERS[name](tmp_path / name)
    Image.fromarray(BYTES).save(tmp_path / "plain.tif")
    for module in ("rasterio", "pydicom", "pillow_heif"):
        monkeypatch.setitem(sys.modules, module, None)
    found = scan_folder(tmp_path)
    assert [likeness(item.draw(), SCENE) > 0.97 for item in found.items] == [True] * 3
    assert all('pip install ".[imagery]"' in found.unreadable[name] for name in deep)


def test_only_formats_that_cannot_be_read_by_window_have_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "MAX_PIXELS", 5000)
    write_raster(tmp_path / "a.tif", BYTES, tiled=True, blockxsize=32, blockysize=32)
    Image.fromarray(BYTES).save(tmp_path / "b.png")
    found = scan_folder(tmp_path, None, Images(tile_px=64))
    assert len(found.items) == 4 and "save it as a tiled TIFF" in found.unreadable["b.png"]


def test_a_place_comes_from_the_raster_a_world_file_or_the_cameras_gps(tmp_path):
    write_raster(tmp_path / "a.tif", BYTES, **UTM)
    write_raster(tmp_path / "b.png", BYTES, "PNG", worldfile="YES", **UTM)
    exif, gps = Image.Exif(), ExifTags.GPS
    exif[ExifTags.IFD.GPSInfo] = {
        gps.GPSLatitudeRef: "S",
        gps.GPSLatitude: (33.0, 30.0, 0.0),
        gps.GPSLongitudeRef: "W",
        gps.GPSLongitude: (70.0, 15.0, 36.0),
    }
    Image.fromarray(BYTES).save(tmp_path / "c.jpg", exif=exif)
    Image.fromarray(BYTES).save(tmp_path / "d.jpg")
    a, b, c, d = (item.place for item in scan_folder(tmp_path).items)
    assert a.outline[0] == pytest.approx((3.0, 45.153477), abs=1e-6) and a.outline == b.outline
    assert np.mean(c.outline, axis=0) == pytest.approx([-70.26, -33.5]) and c.by_camera
    assert not d.outline


def test_real_scenes_show_and_lie_where_they_should(data):
    found = scan_folder(data / "scenes")
    assert (len(found.items), found.unreadable, found.warnings) == (10, {}, ())
    assert all(np.asarray(item.draw()).std() > 20 for item in found.items)
    trees = next(item.place.outline for item in found.items if item.name == "OSBS_029.tif")
    assert np.min(trees, axis=0) == pytest.approx([-81.99010, 29.69232], abs=1e-5)
    assert np.max(trees, axis=0) == pytest.approx([-81.98968, 29.69269], abs=1e-5)


def test_true_colour_keeps_its_balance_when_it_is_stretched(tmp_path):
    write_raster(tmp_path / "forest.tif", np.array([DEEP // 3, DEEP, DEEP // 3]), photometric="RGB")
    red, green, _ = np.asarray(scan_folder(tmp_path).items[0].draw()).mean(axis=(0, 1))
    assert green > 2 * red
