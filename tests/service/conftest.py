import pytest

from tests.support.virtual import Room


@pytest.fixture
def room(tmp_path):
    with Room(tmp_path / "session") as virtual:
        yield virtual
