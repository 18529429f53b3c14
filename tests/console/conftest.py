import pytest

from console.window import MainWindow


@pytest.fixture
def window(qtbot):
    shown = MainWindow()
    qtbot.addWidget(shown, before_close_func=MainWindow.shut_down)
    shown.resize(1366, 768)
    shown.show()
    return shown


@pytest.fixture
def until(qtbot):
    return lambda done: qtbot.waitUntil(lambda: bool(done()), timeout=60_000)
