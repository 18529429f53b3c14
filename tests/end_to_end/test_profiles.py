"""Each task's own profile, live, with a real station beside a simulated partner."""

import json

import pytest
from msgspec.structs import replace
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from cbci_engine import events
from cbci_engine.analysis.review.report import render_report
from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import Member
from cbci_engine.protocol import messages
from cbci_engine.simulation.calibration import store_simulated_models
from cbci_engine.simulation.members import simulated_member
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.profiles import find_profile, load_profile
from console.station import players
from tests.support.devices import unique
from tests.support.operating import assert_decisions_follow_from_votes, cbci
from tests.support.stations import seat


def begin(lab, name, **task):
    profile, host = load_profile(find_profile(name)), unique("sim")
    members = (simulated_member("Sim", f"{host}-1"), Member(name="A"))
    profile = replace(profile, task=replace(profile.task, fixation_s=0.1, **task), members=members)
    lab.spawn("simulate", "--members", 1, "--host", host)
    store_simulated_models(profile, 0, ModelRepository(), trials=60)
    operator = lab.engine(profile)
    operator.until(lambda: operator.status.members[0].has_model)
    return operator


def take_part(operator, station):
    """Presses yes and confirms whatever comes, until the run ends. Returns the pictures seen."""
    seen, surface = [], station.surface
    surface.appeared.connect(lambda scene, at_t: seen.append(scene))

    def press():
        for key in (Qt.Key.Key_Y, Qt.Key.Key_Space):
            if not seen or seen[-1] is surface.scene:  # nobody answers what is not yet painted
                QTest.keyClick(surface.window, key)
        return operator.state.run is None

    operator.until(press)
    portraits = [scene.figure for scene in seen if "Memorise" in scene.title]
    return [each for each in (*portraits[:1], *(scene.image for scene in seen)) if each]


@pytest.mark.parametrize(
    ("name", "pictures"), [("matching", 3), ("scenes", 2), ("faces", 2), ("pairs", 2)]
)
def test_a_visual_task_runs_from_station_to_report(lab, qapp, name, pictures):
    operator = begin(lab, name)
    station = seat(lab, qapp, operator)
    operator.start("triage", limit=1)
    assert len(take_part(operator, station)) >= pictures
    operator.end()
    assert [vote.member for vote in operator.finals[0].votes] == ["Sim", "A"]
    assert_decisions_follow_from_votes(operator.folder)
    assert not verify_session(operator.folder).problems
    assert ("seeing their partner" in render_report(SavedSession.of(operator.folder), False)) == (
        name == "pairs"
    )


def test_speech_runs_without_a_sound_device_and_a_real_station_refuses(lab, qapp, monkeypatch):
    monkeypatch.setattr(players, "has_sound_device", lambda: False)
    operator = begin(lab, "speech")
    station = seat(lab, qapp, operator)
    operator.until(lambda: "A's station has no sound device" in operator.status.blockers["triage"])
    assert "no sound device" in station.surface.scene.text
    station.close()
    operator.until(lambda: not operator.status.blockers["triage"])
    operator.link.send(messages.StartTriage(1))
    operator.until(lambda: operator.finals)
    assert "rt_after_end" in operator.finals[0].votes[0].used
    assert operator.logged(events.VoteCast)[0].sound_s > 1


def test_film_plays_with_a_marker_at_each_cut_and_is_analysed(lab, qapp, tmp_path):
    operator = begin(lab, "film", generated_items=1, generated_seconds=5, seed=1)
    station = seat(lab, qapp, operator)
    operator.start("triage")
    assert len(take_part(operator, station)) > 20
    operator.end()
    (trial,) = operator.state.trials.values()
    assert [c.frame for c in trial.cuts_seen if c.member == "A"] == [
        c.frame for c in trial.started.cuts
    ]
    done = cbci("film", "analyse", operator.folder, "--json", "--out", tmp_path / "film.html")
    assert json.loads(done.stdout)["negativity"]["cuts"] >= 1
    assert "simulated" in (tmp_path / "film.html").read_text("utf-8")
