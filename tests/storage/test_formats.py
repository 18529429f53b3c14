"""What an earlier release stored. These files are never remade: a new format adds its own."""

import inspect
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from cbci_engine.analysis.review.report import render_report
from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.analysis.session import SavedSession
from cbci_engine.storage.models.files import load, save
from cbci_engine.storage.models.format import BY_NAME
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.profiles import load_profile
from cbci_engine.voting.team.decision import Team


@pytest.fixture(params=sorted((Path(__file__).parents[1] / "fixtures").glob("format-*.zip")))
def stored(request, tmp_path):
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_a_stored_session_replays_to_its_logged_decisions(stored):
    session = stored / "session"
    assert load_profile(session / "profile.toml").members[0].eeg.cap == 64
    assert not verify_session(session).problems
    assert len((review := SavedSession.of(session)).records) == 2
    assert "Zoë" in render_report(review, False)


def test_stored_models_still_weigh_their_trials(stored):
    repository = ModelRepository(stored / "members")
    trials = repository.trials("A", simulated=True)
    votes = Team({"A": repository.model("A", simulated=True)}).weigh(trials)
    confidence = np.array([vote.confidence for vote in votes])
    assert all("eeg" in vote.used for vote in votes)
    assert confidence[trials.correct].mean() > confidence[~trials.correct].mean() + 0.3
    epochs = list(repository.flashes("A", simulated=True).epochs)
    assert np.isfinite(
        repository.viewer("A", simulated=True).viewer.read(epochs).reliable[:, 0]
    ).any()


def test_a_model_is_written_under_the_names_that_it_was_read_by(stored, tmp_path):
    def names(path):
        with np.load(path) as arrays:
            index = arrays["index"].tobytes().decode()
        return set(re.findall(r'"type": "(\w+)"', index)), set(re.findall(r'"(\w+)":', index))

    for path in (stored / "members").rglob("*.npz"):
        save(again := tmp_path / "again.npz", load(path, object))
        (old_types, old_fields), (types, fields) = names(path), names(again)
        assert types == old_types and fields >= old_fields
        assert fields.isdisjoint({"config", "classes_"})


def test_the_format_names_every_field_of_every_stored_class():
    for part in BY_NAME.values():
        assert {*inspect.signature(part.kind).parameters} <= {*part.attributes.values()}, part.name
