"""One boat, in every format that people label in, gives the same tiles the same truth."""

import json

import numpy as np
import pytest
from rasterio import warp

from cbci_engine.errors import InputError
from cbci_engine.profile import Images, Profile
from cbci_engine.storage.items import find_items
from tests.support.scenes import UTM, pattern, write_raster

# In a scene of 400 × 200 pixels, the boat is at 270, 120 to 290, 140.
EAST, NORTH = 500_000 + 280 / 2, 5_000_000 - 130 / 2
(LONGITUDE,), (LATITUDE,) = warp.transform(UTM["crs"], "EPSG:4326", [EAST], [NORTH])
CORNERS = [[EAST + x, NORTH + y] for x, y in ((-5, -5), (5, -5), (5, 5), (-5, 5), (-5, -5))]


def coco(width=400, height=200, box=(270, 120, 20, 20)):
    image = {"id": 7, "file_name": "bay.tif", "width": width, "height": height}
    boxes = [{"image_id": 7, "category_id": 1, "bbox": box}]
    return json.dumps({"images": [image], "annotations": boxes})


def geojson(kind, coordinates, **more):
    feature = {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}}
    return json.dumps({"type": "FeatureCollection", "features": [feature], **more})


LABELS = {
    "coco.json": coco(),
    "drawn-at-half-size.json": coco(200, 100, (135, 60, 10, 10)),
    "numbers-as-text.json": coco("400", "200", ("270", "120", "20", "20")),
    "yolo/bay.txt": "0 0.7 0.65 0.05 0.1\r\n",
    "outline/bay.txt": "0 0.675 0.6 0.725 0.6 0.725 0.7",
    "voc/bay.xml": "<annotation><object><name>boat</name><bndbox><xmin>270</xmin><ymin>120</ymin>"
    "<xmax>290</xmax><ymax>140</ymax></bndbox></object></annotation>",
    "corners.csv": "image_path,xmin,ymin,xmax,ymax,label\nC:\\work\\bay.tif,270,120,290,140,boat",
    "sizes.csv": "File;X;Y;Width;Height\nbay;270,0;120;20;20",
    "points.csv": "item,x,y\nbay.tif,280,130",
    "point.geojson": geojson("Point", [LONGITUDE, LATITUDE]),
    "projected.geojson": geojson(
        "MultiPolygon", [[CORNERS]], crs={"properties": {"name": "urn:ogc:def:crs:EPSG::32631"}}
    ),
}


def calibration(root, name, content, scene="bay.tif", **settings):
    pixels = np.tile((9 + 200 * pattern(100)).astype(np.uint8), (2, 4))
    write_raster(root / "scenes" / scene, pixels, **UTM)
    (path := root / name).parent.mkdir(exist_ok=True)
    path.write_text(content)
    images = Images(
        calibration_folder=str(root / "scenes"),
        calibration_truth=str(root / name.split("/")[0]),
        tile_px=100,
        tile_overlap=0,
        **settings,
    )
    return find_items(Profile(images=images), "calibration", 0)


@pytest.mark.parametrize("name", LABELS)
def test_boxes_and_points_give_each_tile_its_truth_and_position(tmp_path, name):
    items = calibration(tmp_path, name, LABELS[name]).items
    assert [item.truth for item in items] == ["no"] * 6 + ["yes", "no"]
    assert (items[6].name, items[6].x) == ("bay.tif#x=200,y=100", pytest.approx(0.6, abs=0.01))


def test_the_edge_of_a_target_makes_no_truth_and_only_chosen_classes_count(tmp_path):
    rows = (
        "item,x1,y1,x2,y2,class\nbay,270,120,305,140,Boat\nbay,5,5,9,9,buoy\nbay,900,5,909,9,boat"
    )
    found = calibration(tmp_path, "a.csv", rows, target_classes=("boat",))
    assert [item.truth for item in found.items] == ["no"] * 6 + ["yes", None]
    assert "1 of the boxes in a.csv lie outside" in found.folder.warnings[0]
    with pytest.raises(InputError, match="has no class ship"):
        calibration(tmp_path, "a.csv", rows, target_classes=("ship",))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "item,truth\nbay.tif,yes", "Nothing says where the target is in bay.tif"),
        ("a.json", coco(200, 400), "a picture of another shape"),
        ("a.json", coco()[:50], "is not JSON"),
        ("a.json", '{"shapes": []}', "it lacks 'images'"),
        ("a.geojson", geojson("Point", [LATITUDE, LONGITUDE]), "lies on any scene"),
        ("a.geojson", geojson("Point", [EAST, NORTH]), "Is its `crs` right"),
        ("yolo/bay.txt", "0 280 130 20 20", "line 1 is not YOLO's"),
        ("a.csv", "item,xmin,ymin,xmax,ymax\nbay,270,120,20,20", "row 2: .* ends before it begins"),
        ("a.csv", "item,x,y\nharbour,1,1", "names none of the images"),
    ],
)
def test_labels_that_cannot_place_a_target_are_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        calibration(tmp_path, name, content)


def test_an_empty_label_file_says_no_target_and_an_absent_one_says_nothing(tmp_path):
    for name in ("sea", "unknown"):
        write_raster(tmp_path / "scenes" / f"{name}.tif", (200 * pattern()).astype(np.uint8))
    (tmp_path / "yolo").mkdir()
    (tmp_path / "yolo" / "sea.txt").touch()
    found = calibration(tmp_path, "yolo/bay.txt", LABELS["yolo/bay.txt"])
    assert [item.truth for item in found.items[-2:]] == ["no", None]
    assert "says nothing about unknown.tif" in found.folder.warnings[0]


def test_a_scene_in_the_yes_folder_makes_none_of_its_tiles_a_target(tmp_path):
    for name, side in (("yes/scene.tif", 128), ("yes/small.tif", 64), ("no/scene.tif", 128)):
        write_raster(tmp_path / name, (9 + 200 * pattern(side)).astype(np.uint8))
    images = Images(calibration_folder=str(tmp_path), tile_px=64, tile_overlap=0)
    found = find_items(Profile(images=images), "calibration", 0)
    assert [item.truth for item in found.items] == ["no"] * 4 + [None] * 4 + ["yes"]
    assert "yes/scene.tif" in found.folder.warnings[0]
