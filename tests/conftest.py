import os

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import psutil
import pytest

from cbci_engine.acquisition import lsl  # noqa: F401 - keeps LSL on this machine
from tests.support.data import DATA
from tests.support.devices import Bench
from tests.support.operating import Lab


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("CBCI_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(autouse=True)
def no_orphans():
    yield
    _, alive = psutil.wait_procs(psutil.Process().children(recursive=True), timeout=10)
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
    with Lab(tmp_path) as running:
        yield running
