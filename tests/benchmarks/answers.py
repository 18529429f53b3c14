"""The error of answers' times at a real station, while it takes in 24-megapixel images.

Needs an X display, on which it clicks the mouse through the XTest extension.
"""

import ctypes
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from cbci_engine.acquisition.lsl import clock
from cbci_engine.profile import Images, Member, Profile, TaskSettings
from tests.support.operating import Lab, store_models

TRIALS = 60


class Mouse:
    def __init__(self):
        self._x11, self._xtest = ctypes.CDLL("libX11.so.6"), ctypes.CDLL("libXtst.so.6")
        self._x11.XOpenDisplay.restype = ctypes.c_void_p
        self._display = ctypes.c_void_p(self._x11.XOpenDisplay(None))

    def click(self):
        """Returns when."""
        self._xtest.XTestFakeMotionEvent(self._display, -1, 300, 300, 0)
        self._x11.XSync(self._display, False)
        for is_press in (True, False):
            self._xtest.XTestFakeButtonEvent(self._display, 1, is_press, 0)
        at_t = clock()
        self._x11.XSync(self._display, False)
        return at_t


def run():
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        (images := Path(folder, "images")).mkdir()
        noise = np.random.default_rng(0).integers(256, size=(2000, 3000, 3), dtype=np.uint8)
        Image.fromarray(noise).resize((6000, 4000)).save(first := images / "0.jpg")
        for number in range(1, TRIALS):
            (images / f"{number}.jpg").hardlink_to(first)
        task = TaskSettings(fixation_s=0.5, exposure_s="until answered", mask_s=0)
        profile = Profile(task=task, images=Images(folder=str(images)), members=(Member(name="A"),))
        store_models(profile)
        operator = lab.engine(profile)
        lab.spawn("station", "A", "--session", operator.folder)
        operator.start("triage")
        errors_ms = 1000 * np.abs(list(_errors_s(operator, Mouse())))
    median, high, worst = np.percentile(errors_ms, [50, 95, 100])
    print(f"{len(errors_ms)} answers: median {median:.1f}, 95th {high:.1f}, worst {worst:.1f} ms")


def _errors_s(operator, mouse):
    rng = np.random.default_rng(0)
    while not operator.state.trials:
        mouse.click()
        operator.idle(0.3)
    for trial in range(2, TRIALS + 1):
        while not (trial in operator.state.trials and operator.state.trials[trial].shown):
            operator.idle(0.01)
        operator.idle(rng.uniform(0.15, 1.2))
        at_t = mouse.click()
        vote = operator.until(lambda n=trial: operator.state.trials[n].votes.get("A"))
        yield vote.answer_t - at_t
