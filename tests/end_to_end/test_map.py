"""From a scene and its boxes, through calibration and triage, to the map."""

import json

import numpy as np
import pyogrio
import pytest
from msgspec.structs import replace
from PIL import Image
from rasterio import Affine, warp

from cbci_engine import events
from cbci_engine.profile import Calibration, Images, Member, Profile
from cbci_engine.protocol import messages
from cbci_engine.service.classifier import load_classifier
from cbci_engine.storage.items import find_items
from tests.support.operating import QUICK, cbci, read_csv
from tests.support.scenes import UTM, pattern, write_raster
from tests.support.virtual import TASK, Room

BOATS = {(0, 0), (128, 64)}  # the corners of the triage tiles that hold one


@pytest.fixture
def images(tmp_path):
    """The labelled scene has 64 tiles, a boat in every third. The other has 5, and an empty one."""
    ground = (400 + 900 * pattern(64)).astype(np.uint16)
    write_raster(tmp_path / "labelled" / "port.tif", np.tile(ground, (8, 8)), **UTM)
    bay = np.tile(ground, (2, 3))
    bay[64:, :64] = 0
    write_raster(tmp_path / "work" / "bay.tif", bay, nodata=0, **UTM)
    Image.new("L", (8, 8)).save(tmp_path / "work" / "dark.png")
    boats = [("port.tif", n % 8 * 64, n // 8 * 64) for n in range(0, 64, 3)]
    boats += [("bay.tif", *corner) for corner in sorted(BOATS)]
    rows = [f"{scene},{x + 9},{y + 9},20,20,0.9" for scene, x, y in boats]
    for name, own in (("port", rows[:-2]), ("bay", rows[-2:]), ("detector", rows[2:-1])):
        (tmp_path / f"{name}.csv").write_text("\n".join(["file,x,y,w,h,score", *own]))
    paths = {"folder": "work", "truth": "bay.csv"}
    paths |= {"calibration_folder": "labelled", "calibration_truth": "port.csv"}
    return Images(**{k: str(tmp_path / v) for k, v in paths.items()}, tile_px=64, tile_overlap=0)


def test_tiles_go_from_boxes_to_a_map_on_which_they_lie_where_they_should(lab, tmp_path, images):
    task = replace(QUICK, kind="images")
    short = Calibration(practice_trials=0, blocks=1, block_trials=40)
    profile = Profile(task=task, images=images, calibration=short, members=(Member(name="A"),))
    operator = lab.engine(profile)
    station = operator.seat("A", operator.answers(wrong_every=4))
    operator.until(lambda: "dark.png" in str(operator.state.alarms.get("images/triage")))
    operator.start("calibration")
    operator.until(lambda: operator.state.models.reports)
    station.answer = operator.answers()
    operator.start("triage")
    operator.finish_run()
    wrongly_cleared = operator.state.items["bay.tif#x=64,y=0"].started.trial
    operator.link.send(messages.Override(wrongly_cleared, "yes", "a wake"))
    operator.until(lambda: operator.logged(events.Overridden))
    operator.end()
    outputs = {kind: tmp_path / f"found.{kind}" for kind in ("geojson", "coco", "images")}
    done = cbci("export", operator.folder, *(f"--{kind}={path}" for kind, path in outputs.items()))
    assert (done.returncode, cbci("verify", operator.folder).returncode) == (0, 0)
    assert "so left out: 1." in done.stderr

    about, _, polygons, columns = pyogrio.raw.read(outputs["geojson"])
    rows = dict(zip(about["fields"], columns, strict=True))
    assert (about["crs"], about["geometry_type"], len(polygons)) == ("EPSG:4326", "Polygon", 5)
    for polygon, left, top in zip(polygons, rows["left"], rows["top"], strict=True):
        ring = np.frombuffer(polygon, "<f8", offset=13).reshape(-1, 2)  # past the header of WKB
        east, north = warp.transform("EPSG:4326", UTM["crs"], *ring.T)
        x, y = 2 * (np.array(east) - 500_000), 2 * (5_000_000 - np.array(north))
        assert [x.min(), y.min(), x.max(), y.max()] == pytest.approx(
            [left, top, left + 64, top + 64], abs=0.01
        )
    corners = np.column_stack([rows["left"], rows["top"]])
    assert set(map(tuple, corners[rows["decision"] == "yes"])) == BOATS
    assert set(map(tuple, corners[rows["final"] == "yes"])) == (chosen := BOATS | {(64, 0)})
    boxes = json.loads(outputs["coco"].read_text())["annotations"]
    assert {tuple(each["bbox"]) for each in boxes} == {(*corner, 64, 64) for corner in chosen}
    listed = [f"{row['item']}.png" for row in read_csv(outputs["images"] / "items.csv")]
    assert sorted(listed) == sorted(path.name for path in outputs["images"].glob("*.png"))
    assert len(listed) == 3


def test_a_detectors_boxes_are_calibrated_on_the_labelled_scene_and_score_each_tile(
    tmp_path, images
):
    profile = Profile(images=replace(images, classifier=str(tmp_path / "detector.csv")))
    detector = load_classifier(profile, find_items(profile, "triage", 0))
    assert (detector.calibrated.report.trials, detector.calibrated.report.errors) == (64, 2)
    assert [name for name, p in detector.probabilities.items() if p > 0.5] == ["bay.tif#x=0,y=0"]
    assert len(detector.probabilities) == 6


def test_a_session_with_no_places_is_not_exported_as_an_empty_map(session, tmp_path):
    done = cbci("export", session, "--geojson", path := tmp_path / "a.geojson")
    assert done.returncode and "has a place on the map" in done.stderr and not path.exists()


def exported_rings(tmp_path, **georeference):
    """Of a scene of two tiles, of which only the first is searched."""
    scene = np.tile((255 * pattern(64)).astype(np.uint8), (1, 2))
    write_raster(tmp_path / "work" / "bay.tif", scene, **georeference)
    images = Images(folder=str(tmp_path / "work"), tile_px=64, tile_overlap=0)
    with Room(tmp_path / "session") as room:
        room.begin(Profile(task=TASK, images=images, members=(Member(name="A"),)))
        room.seat().start(limit=1).work()
    cbci("export", room.folder, "--geojson", tmp_path / "a.json")
    content = json.loads((tmp_path / "a.json").read_text())
    assert [each["properties"]["status"] for each in content["features"]] == ["settled", "unseen"]
    assert content["counts"]["not_searched"] == 1
    return [np.array(each["geometry"]["coordinates"][0]) for each in content["features"]]


@pytest.mark.parametrize("metres_down", [-0.5, 0.5])
def test_a_ring_runs_anticlockwise_whichever_way_up_its_scene_is(tmp_path, metres_down):
    transform = Affine(0.5, 0, 500_000, 0, metres_down, 5_000_000)
    for ring in exported_rings(tmp_path, crs=UTM["crs"], transform=transform):
        x, y = (ring - ring[0]).T
        assert x[:-1] @ y[1:] > x[1:] @ y[:-1]


def test_a_tile_on_the_180th_meridian_stays_small_and_is_centred_there(tmp_path):
    (east,), (north,) = warp.transform("EPSG:4326", "EPSG:32660", [180.0], [10.0])
    transform = Affine(0.5, 0, east - 16, 0, -0.5, north)
    ring, _ = exported_rings(tmp_path, crs="EPSG:32660", transform=transform)
    assert np.ptp(ring[:, 0]) < 0.001
    (row,) = read_csv(tmp_path / "session" / "items.csv")
    assert abs(float(row["longitude"])) == pytest.approx(180, abs=0.0001)
