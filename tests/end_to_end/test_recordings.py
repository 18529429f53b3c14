"""A lab's own recordings: evaluated, calibrated on, and replayed into the live engine."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.profile import Calibration, Markers, Member, Profile, TaskSettings
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.profiles import write_profile
from tests.support import recorded
from tests.support.data import halves
from tests.support.operating import cbci


@pytest.fixture
def profile_file(tmp_path):
    def write(profile):
        write_profile(profile, tmp_path / "lab.toml")
        return tmp_path / "lab.toml"

    return write


@pytest.mark.parametrize(("wave_uv", "words"), [(10, "EEG helps"), (0, "no clear gain")])
def test_evaluate_says_what_eeg_adds(tmp_path, profile_file, wave_uv, words):
    paths = [
        recorded.write_recording(tmp_path / f"{name}_raw.fif", 100, seed, wave_uv, named=False)
        for seed, name in enumerate("AB")
    ]
    done = cbci("evaluate", *paths, "--profile", profile_file(Profile(markers=recorded.MARKERS)))
    assert words in done.stdout
    assert "2 members, 100 items" in done.stdout
    assert "B_raw.fif has A's run of truths" in done.stderr


@pytest.mark.slow
def test_real_error_waves_are_decoded(data):
    paths, markers = sorted(data.glob("errors/*.fif")), data / "errors" / "markers.toml"
    members = json.loads(cbci("evaluate", *paths, "--profile", markers, "--json").stdout)["members"]
    assert [each["member"] for each in members] == ["a", "b", "c"]
    assert np.mean([each["eeg_auc"] for each in members]) >= 0.61
    assert np.mean([each["rt_auc"] for each in members]) == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"markers": None}, "needs `target` and `nontarget` labels"),
        ({"markers": Markers(target=(1,), nontarget=(2,), yes=(3,), no=(4,))}, "Its events: "),
        ({"task": TaskSettings(answer_within_s=0.1)}, "no answer in time"),
        ({"members": (Member(name="X"), Member(name="Y"))}, "unclear whose"),
    ],
)
def test_a_profile_that_does_not_fit_the_recording_is_named(
    tmp_path, profile_file, changes, message
):
    path = recorded.write_recording(tmp_path / "A_raw.fif", 12)
    profile = profile_file(replace(Profile(markers=recorded.MARKERS), **changes))
    done = cbci("calibrate", profile, "--from", path)
    assert (done.returncode, message in done.stderr, ModelRepository().model("A", False)) == (
        2,
        True,
        None,
    )


def test_detectors_are_trained_from_recordings_too(data, tmp_path, profile_file):
    (first,), _ = halves(data / "p300" / "unicorn-s1_raw.fif", tmp_path)
    markers = Markers(target=("target",), nontarget=("nontarget",))
    profile = Profile(task=TaskSettings(kind="rsvp"), markers=markers, members=(Member(name="A"),))
    assert "well" in cbci("calibrate", profile_file(profile), "--from", first).stdout
    assert len(ModelRepository().viewer("A", False).cap) == 8


@pytest.mark.parametrize("is_real", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_whole_job_on_replayed_recordings(request, lab, tmp_path, profile_file, is_real):
    """The live calibration builds on one from the files' beginnings, which keeps this short."""
    if is_real:
        paths = [request.getfixturevalue("data") / "errors" / f"{n}_raw.fif" for n in "bc"]
    else:
        paths = [recorded.write_recording(tmp_path / f"{n}_raw.fif", 159, ord(n)) for n in "bc"]
    profile = recorded.team_of(paths, calibration=Calibration(blocks=1, block_trials=6))
    beginnings = [recorded.cut(path, tmp_path / "first", 0, 120) for path in paths]
    assert cbci("calibrate", profile_file(profile), "--from", *beginnings).returncode == 0

    operator = lab.engine(profile)
    # One member's presentation runs two trials behind the other's.
    rests = [recorded.cut(p, tmp_path / "rest", 121, lead_s=1 + 4 * n) for n, p in enumerate(paths)]
    recorded.replay(lab, profile, rests)
    operator.start("calibration")
    operator.until(lambda: operator.logged(events.ModelsTrained))
    assert all(120 < report.trials <= 126 for report in operator.state.models.reports.values())
    operator.start("triage")
    operator.until(lambda: sum(len(final.votes) == 2 for final in operator.finals) >= 3)
    operator.end()

    pairs = recorded.live_and_offline(operator, profile, paths)
    assert all("eeg" in live.used for live, _ in pairs)
    for live, offline in pairs:
        assert live.confidence == pytest.approx(offline.confidence, abs=0.01)
    assert cbci("verify", operator.folder).returncode == 0
