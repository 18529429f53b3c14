import pytest
from msgspec.structs import replace
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from cbci_engine.profile import Decision, Images, Member, Profile
from console.window import MainWindow
from tests.support.operating import PATIENCE_S, QUICK, store_models
from tests.support.stations import seat


@pytest.fixture
def window(qtbot):
    shown = MainWindow()
    qtbot.addWidget(shown, before_close_func=MainWindow.shut_down)
    shown.resize(1366, 768)
    shown.show()
    return shown


@pytest.fixture
def until(qtbot):
    return lambda done: qtbot.waitUntil(lambda: bool(done()), timeout=1000 * PATIENCE_S)


@pytest.fixture
def sit(lab, qapp):
    """Starts a triage for one calibrated member, at a real station."""

    def start(trials, images=None, decision=None, gets_ready=True, **task):
        sections = {"images": images or Images(), "decision": decision or Decision()}
        profile = Profile(task=replace(QUICK, **task), members=(Member(name="A"),), **sections)
        store_models(profile)
        operator = lab.engine(profile)
        station = seat(lab, qapp, operator)
        operator.start("triage", trials)
        operator.until(lambda: "when ready" in station.surface.scene.hint)
        if gets_ready:
            QTest.keyClick(station.surface.window, Qt.Key.Key_Space)
        return operator, station

    return start
