"""Remakes the manual's screenshots from real demo sessions, in about four minutes.

.venv/bin/python docs/screenshots.py                    into docs/images
.venv/bin/python docs/screenshots.py FOLDER [MEMBERS]   every page, in both themes and two sizes
"""

import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

from msgspec.structs import replace
from PIL import Image
from PyQt6.QtCore import QEventLoop, Qt, QTimer
from PyQt6.QtGui import QPixmap
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from cbci_engine.protocol.link import StationLink
from cbci_engine.simulation.members import simulated_member
from cbci_engine.tasks.landscape import draw_landscape
from console.client import launch
from console.client.processes import ChildProcess
from console.pages.page import Page
from console.station.station import Station
from console.window import MainWindow

IN_THE_MANUAL = {"setup", "contact", "calibration", "triage", "results", "gallery", "review"}
SIZES = ((1366, 768), (1920, 1080))
FAULTS = ("1:Cz:offset", "2:Fp1:mains", "2:O2:flat")


def wait(seconds: float) -> None:
    QTimer.singleShot(int(1000 * seconds), (loop := QEventLoop()).quit)
    loop.exec()


def until(done: Callable[[], object]) -> None:
    while not done():
        wait(0.05)


class Camera:
    def __init__(self, folder: Path, takes_all: bool) -> None:
        self.window, self._folder, self.takes_all = MainWindow(), folder, takes_all
        self.window.resize(*SIZES[0])
        self.window.show()

    def take(self, name: str, page: Page | None = None, settle_s: float = 0.5) -> None:
        if page:
            self.window.go(page)
        if self.takes_all or name in IN_THE_MANUAL:
            wait(settle_s)
        if not self.takes_all and name in IN_THE_MANUAL:
            self._save(self.window.grab(), name)
        for theme in ("dark", "light") * self.takes_all:
            for width, height in SIZES if theme == "dark" else SIZES[::-1]:
                self.window.resize(width, height)
                wait(0.3)
                self._save(self.window.grab(), f"{name}-{theme}-{width}")
            self.window.toggle_theme()

    def take_station(self, station: Station, name: str) -> None:
        window = station.surface.window
        wait(0.5)
        if screen := window.screen():
            self._save(screen.grabWindow(window.winId()), name)

    def _save(self, picture: QPixmap, name: str) -> None:
        picture.save(str(path := self._folder / f"{name}.png"))
        if not self.takes_all:
            Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path)


def setting_up(camera: Camera, members: int) -> None:
    window, live = camera.window, camera.window.live
    camera.take("start", window.start)
    (folder := Path("survey")).mkdir()
    draw_landscape(3, 0, 0, 2000).save(folder / "north.jpg")
    (folder / "flight-log.pdf").write_bytes(b"%PDF")
    window.go(window.setup)
    window.setup.paths["folder"].text.setText(str(folder))
    window.setup.images.tile.setValue(512)
    until(lambda: window.setup.images.summaries)
    camera.take("setup")

    host = f"shots-{os.getpid()}"
    team = tuple(simulated_member(f"Sim {n}", f"{host}-{n}") for n in range(1, members + 1))
    processes = launch.start_session(replace(launch.load_team_profile("bars"), members=team))
    faults = (f"--fault={each}" for each in FAULTS)
    processes.simulator = ChildProcess("simulate", "--members", members, "--host", host, *faults)
    live.attend(processes)
    window.go(window.contact)
    until(lambda: len(window.contact.fixes.records) >= len(FAULTS))
    camera.take("contact", settle_s=2)
    live.release()


def triaging(camera: Camera, members: int) -> None:
    window, live = camera.window, camera.window.live
    profile = launch.load_team_profile("queue")
    profile = replace(profile, task=replace(profile.task, generated_items=60))
    processes = launch.start_demo(profile, members, None, seat=True)
    processes.seats_to_open.clear()
    live.attend(processes)
    until(lambda: live.status)
    ticket = processes.ticket()
    assert ticket
    station = Station(StationLink(ticket, launch.VISITOR))
    station.surface.window.resize(*SIZES[0])
    station.surface.window.show()
    until(lambda: station.surface.scene.figure)
    camera.take_station(station, "station")
    QTest.keyClick(station.surface.window, Qt.Key.Key_Space)
    until(lambda: station.surface.scene.image)
    QTest.keyClick(station.surface.window, Qt.Key.Key_B)
    station.surface.window.lower()
    until(lambda: len(live.results.ranking) >= 12)
    camera.take("signals", window.signals)
    window.go(window.triage)
    until(lambda: len(live.results.ranking) >= 50)
    looked_at = (each for each in live.state.items.values() if each.final and each.is_later_look)
    window.triage.map.picked.emit(
        max(looked_at, key=lambda r: (r.final_answer == "yes", len(r.earlier))).started.item
    )
    camera.take("triage", settle_s=1.5)
    station.close()
    until(lambda: live.state.run is None)
    window.triage.tabs.setCurrentWidget(window.triage.effort)
    camera.take("effort")
    camera.take("calibration", window.calibration, 1.5)
    camera.take("results", window.results, 2)
    window.results.view.switch.click()
    camera.take("map", settle_s=1)
    live.release()

    review = window.review
    camera.take("sessions", review)
    review.open(processes.session)
    until(lambda: review.saved)
    review.trials.table.selectRow(0)
    until(lambda: review.trials.charts.charts)
    camera.take("review")
    for tab in range(1, review.tabs.count()) if camera.takes_all else ():
        review.tabs.setCurrentIndex(tab)
        wait(1)
        until(lambda: not (review.erps.job.running or review.alertness.job.running))
        camera.take(f"review-{tab}")
    camera.take("evaluate", window.evaluate)


def screening(camera: Camera, members: int) -> None:
    window, live = camera.window, camera.window.live
    live.attend(launch.start_demo(launch.load_team_profile("rsvp"), members, 100))
    until(lambda: live.results.ranking)
    camera.take("gallery", window.gallery, 3)
    camera.take("viewers", window.viewers)


def main(folder: str = "", members: str = "4") -> None:
    out = Path(folder or Path(__file__).with_name("images")).resolve()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as home, chdir(home):
        os.environ["CBCI_HOME"] = home
        app = QApplication([])
        app.setStyle("Fusion")
        camera = Camera(out, takes_all=bool(folder))
        try:
            for part in (setting_up, triaging, screening):
                part(camera, int(members))
        finally:
            camera.window.shut_down()


if __name__ == "__main__":
    main(*sys.argv[1:])
