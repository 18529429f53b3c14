import os
import shutil
from pathlib import Path

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import psutil
import pytest

from cbci_engine.acquisition import lsl  # noqa: F401 - keeps LSL on this machine
from tests.support.data import DATA
from tests.support.devices import Bench
from tests.support.forking import ForkedCommand, started_processes
from tests.support.operating import Lab
from tests.support.sessions import write_session


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("CBCI_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(autouse=True)
def no_orphans():
    yield
    _, alive = psutil.wait_procs(started_processes(), timeout=10)
    commands = [process.cmdline() for process in alive]
    for process in alive:
        process.kill()
    assert not commands


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip(f"the real recordings and tables are not in {DATA}")
    return DATA


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def bench():
    with Bench() as devices:
        yield devices


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path, ForkedCommand) as running:
        yield running


@pytest.fixture(scope="session")
def written_session(tmp_path_factory):
    return write_session(tmp_path_factory.mktemp("written"))


@pytest.fixture
def session(written_session, home):
    """A finished session of the test's own, among the user's saved ones."""
    return Path(shutil.copytree(written_session / "session", home / "sessions" / "2026-01-05_one"))
