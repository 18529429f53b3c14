"""Starting on large scenes, and making their shuffled tiles ready for a burst."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

TILED = {"tiled": True, "blockxsize": 512, "blockysize": 512, "compress": "deflate", "zlevel": 1}
CASES = {
    "one of 20,000, tiled, 16 bits": (1, 20_000, "uint16", TILED),
    "one of 20,000, in plain strips": (1, 20_000, "uint8", {}),
    "one of 20,000, in compressed strips": (1, 20_000, "uint8", {"compress": "lzw"}),
    "six of 10,000, tiled": (6, 10_000, "uint8", TILED),
}


def write_scene(path, side, kind, options):
    import rasterio

    from tests.support.scenes import UTM, pattern

    ground = 200 * pattern(512) + np.random.default_rng(0).integers(0, 16, (3, 512, 512))
    band = np.tile((ground * (16 if kind == "uint16" else 1)).astype(kind), side // 512 + 1)
    with rasterio.open(path, "w", "GTiff", side, side, 3, dtype=kind, **UTM, **options) as file:
        for top in range(0, side, 512):
            bottom = min(top + 512, side)
            file.write(band[:, : bottom - top, :side], window=((top, bottom), (0, side)))


def measure(folder):
    """In a new process, so that the imports and the memory count."""
    peak, began = [0], time.perf_counter()

    def watch():
        while True:
            peak[0] = max(peak[0], psutil.Process().memory_info().rss)
            time.sleep(0.01)

    threading.Thread(target=watch, daemon=True).start()
    from cbci_engine.profile import Images
    from cbci_engine.tasks.bursts import LONGEST_SIDE
    from cbci_engine.tasks.images import scan_folder

    items = scan_folder(folder, None, Images(tile_px=512)).items
    start_s, began = time.perf_counter() - began, time.perf_counter()
    for index in np.random.default_rng(0).permutation(len(items))[:300]:
        items[index].png(LONGEST_SIDE)
    return len(items), start_s, 300 / (time.perf_counter() - began), peak[0] / 1e6


def run():
    folder = Path(os.environ["CBCI_HOME"])
    for title, (count, *scene) in CASES.items():
        write_scene(first := folder / "0.tif", *scene)
        for copy in range(1, count):
            os.link(first, folder / f"{copy}.tif")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            tiles, start_s, rate_hz, peak_mb = pool.submit(measure, folder).result()
        print(f"{title}: {tiles} tiles, {start_s:.1f} s, {rate_hz:.0f} a second, {peak_mb:.0f} MB")
        for path in folder.glob("*.tif"):
            path.unlink()
