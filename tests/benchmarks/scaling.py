"""Start-up, and cost as folders and tables grow. `acquisition` has cost as the team grows."""

import io
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from cbci_engine.profile import Profile
from cbci_engine.tasks.catalogue import task_of
from console.client.processes import cbci_command
from tests.benchmarks._timing import median_seconds

SHOW_WINDOW = """
from PyQt6.QtWidgets import QApplication
import console.cli
from console.window import MainWindow
app = QApplication([])
(window := MainWindow()).show()
app.processEvents()
window.repaint()
import os; os._exit(0)
"""


def timed(command, repeats=5):
    work = partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)
    return median_seconds(work, repeats)


def read_images(folder, count):
    Image.new("RGB", (64, 64)).save(png := io.BytesIO(), "png")
    folder.mkdir()
    for number in range(count):
        (folder / f"{number}.png").write_bytes(png.getvalue())
    return median_seconds(lambda: task_of(Profile(), 0).read_folder(folder, None), 3)


def evaluate_table(path, rows):
    rng, lines = np.random.default_rng(0), ["member,item,answer,truth,rt"]
    for row in range(rows):
        truth, is_right = row // 10 % 2, rng.random() < 0.8
        rt_s = rng.lognormal(0.3 * (not is_right), 0.3)
        lines.append(
            f"m{row % 10},{row // 10},{truth if is_right else 1 - truth},{truth},{rt_s:.3f}"
        )
    path.write_text("\n".join(lines))
    return timed(cbci_command("evaluate", path), 1)


def run():
    os.environ.setdefault("QT_QPA_PLATFORM", "xcb" if "DISPLAY" in os.environ else "offscreen")
    print(f"cbci --help: {timed(cbci_command('--help')):.2f} s")
    print(f"Window shown: {timed([sys.executable, '-c', SHOW_WINDOW]):.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        for count in (1000, 100_000):
            print(f"Reading {count} images: {read_images(Path(scratch, str(count)), count):.2f} s")
        for rows in (15_000, 150_000):
            print(f"Evaluating {rows} rows: {evaluate_table(Path(scratch, 't.csv'), rows):.1f} s")
