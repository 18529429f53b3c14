import pytest

from console.window import Window


@pytest.fixture
def window(qtbot):
    shown = Window()
    qtbot.addWidget(shown, before_close_func=Window.shut_down)
    shown.resize(1366, 768)
    shown.show()
    return shown


@pytest.fixture
def until(qtbot):
    return lambda done: qtbot.waitUntil(lambda: bool(done()), timeout=60_000)
