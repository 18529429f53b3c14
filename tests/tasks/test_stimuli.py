import io

import numpy as np
import pytest
from PIL import Image, PngImagePlugin
from scipy import ndimage

from cbci_engine.errors import InputError
from cbci_engine.profile import Calibration, Images, Profile, TaskSettings
from cbci_engine.tasks.bursts import burst_truths, rate_problem
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.catalogue.bars import bars_item, draw_bars
from cbci_engine.tasks.images import load_image, scan_folder
from cbci_engine.tasks.names import tile_place
from cbci_engine.tasks.schedule import Notice


@pytest.mark.parametrize("seed", range(6))
def test_bars_has_forty_and_one_vertical_red_only_as_the_target(seed):
    pixels = np.asarray(draw_bars(seed, with_target=bool(seed % 2)))
    red, green = (ndimage.find_objects(ndimage.label(pixels[..., c])[0]) for c in (0, 1))
    assert len(red) + len(green) == 40
    assert sum(y.stop - y.start > x.stop - x.start for y, x in red) == seed % 2


def test_a_calibration_has_practice_then_balanced_blocks_with_breaks(rng):
    profile = Profile(calibration=Calibration(practice_trials=4, blocks=2, block_trials=8))
    schedule = task_of(profile, 0).calibration(lambda truth: bars_item(truth, rng), rng)
    assert (
        "".join("|" if isinstance(s, Notice) else s.purpose[0] for s in schedule)
        == "|pppp|cccccccc|cccccccc"
    )
    assert [step.item.truth for step in schedule[-8:]].count("yes") == 2


def test_every_ordinary_kind_of_image_looks_right(tmp_path):
    ramp = np.tile(np.linspace(0, 1, 64), (32, 1))
    Image.fromarray((ramp * 4095).astype(np.uint16)).save(tmp_path / "deep.tif")
    Image.fromarray((ramp * 65535).astype(np.uint16)).save(tmp_path / "deep.png")
    Image.fromarray(ramp.astype(np.float32)).save(tmp_path / "float.tiff")
    grey = Image.fromarray((ramp * 255).astype(np.uint8))
    grey.convert("CMYK").save(tmp_path / "print.jpg")
    grey.convert("LA").save(tmp_path / "alpha.png")
    grey.convert("P").save(tmp_path / "palette.PNG")
    exif = Image.Exif()
    exif[0x0112] = 6
    grey.rotate(90, expand=True).save(tmp_path / "turned.jpeg", exif=exif)
    for path in tmp_path.glob("*.*"):
        shown = np.asarray(load_image(path).convert("L"))
        np.testing.assert_allclose(shown, ramp * 255, atol=5, err_msg=path.name)


def test_a_folder_is_read_in_natural_order_and_bad_files_are_listed(tmp_path, rng):
    (tmp_path / "sub").mkdir()
    for name in ("b10.png", "b2.png", "sub/ä.jpg", "cut.jpg"):
        Image.fromarray(rng.integers(255, size=(200, 200), dtype=np.uint8)).save(tmp_path / name)
    (tmp_path / "cut.jpg").write_bytes((tmp_path / "cut.jpg").read_bytes()[:3000])
    for name in ("empty.png", "._b2.png", "notes.txt", "phone.heic"):
        (tmp_path / name).touch()
    found = scan_folder(tmp_path, {"B2.PNG": "yes", "sub\\ä.jpg": "no", "b10": "no"})
    listed = [(item.name, item.truth) for item in found.items]
    assert listed == [("b2.png", "yes"), ("b10.png", "no"), ("sub/ä.jpg", "no")]
    assert list(found.unreadable) == ["cut.jpg", "empty.png", "phone.heic"]
    with pytest.raises(InputError, match="names none of the images"):
        scan_folder(tmp_path, {"other.png": "yes"})


def test_a_station_gets_pixels_and_no_metadata(tmp_path):
    notes = PngImagePlugin.PngInfo()
    notes.add_text("label", "aircraft")
    Image.new("L", (8, 8)).save(tmp_path / "a.png", pnginfo=notes)
    png = scan_folder(tmp_path).items[0].png()
    assert b"aircraft" not in png
    assert Image.open(io.BytesIO(png)).size == (8, 8)


@pytest.mark.parametrize("seed", range(10))
def test_a_burst_has_a_tenth_of_targets_and_none_adjacent(seed):
    burst = "".join(truth[0] for truth in burst_truths(100, 0.1, np.random.default_rng(seed)))
    assert (burst.count("y"), "yy" in burst, burst[:2]) == (10, False, "nn")


def test_a_rate_must_be_whole_frames():
    assert [rate_problem(rate, 59.94) for rate in (5, 6, 7.5, 10, 12, 15)] == [""] * 6
    assert "nearest it can is 7.5 Hz" in rate_problem(7.2, 60)


def test_a_users_target_is_pasted_where_the_item_says(tmp_path, rng):
    for name, image in (
        ("cut", Image.new("RGBA", (20, 20), "white")),
        ("back", Image.new("L", (400, 300))),
    ):
        (tmp_path / name).mkdir()
        image.save(tmp_path / name / "a.png")
    images = Images(targets=str(tmp_path / "cut"), backgrounds=str(tmp_path / "back"), grey=True)
    generate = task_of(Profile(task=TaskSettings(kind="rsvp"), images=images), 0).generator()
    item = generate("yes", rng=rng)
    assert ndimage.center_of_mass(np.asarray(item.draw()))[1] / 200 - 1 == pytest.approx(
        item.x, abs=0.01
    )
    assert generate("no", rng=rng).draw().getextrema() == (0, 0)


def test_tiles_overlap_cover_the_image_and_keep_their_place(tmp_path, rng):
    pixels = rng.integers(255, size=(150, 260), dtype=np.uint8)
    Image.fromarray(pixels).save(tmp_path / "big.png")
    tiles, covered = (
        scan_folder(tmp_path, {"big.png": "no"}, Images(tile_px=100)).items,
        np.zeros_like(pixels),
    )
    for tile in tiles:
        left, top = tile_place(tile.name)
        np.testing.assert_array_equal(tile.draw(), pixels[top : top + 100, left : left + 100])
        covered[top : top + 100, left : left + 100] += 1
    assert (len(tiles), covered.min(), {tile.truth for tile in tiles}) == (8, 1, {"no"})
