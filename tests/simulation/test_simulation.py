import numpy as np
import pytest

from cbci_engine.fusion.calibration import calibrate_team
from cbci_engine.models.recipe import Recipe
from cbci_engine.profile import Profile
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.devices import eeg_spec
from cbci_engine.simulation.members import simulated_member
from cbci_engine.simulation.people import Person, Scene
from cbci_engine.simulation.rehearsal import rehearse
from tests.support.devices import biosemi_channels


def test_behaviour_has_the_thesiss_anchors(rng):
    people = [Person(rng) for _ in range(60)]
    scenes = [Scene.of(f"item{n}", None, seed=0) for n in range(500)]
    judged = [[person.judge(scene, rng) for scene in scenes] for person in people]
    wrong = np.array(
        [[j.answer != s.truth for j, s in zip(row, scenes, strict=True)] for row in judged]
    )
    rt_s = np.array([[judgement.rt_s for judgement in row] for row in judged])
    assert wrong.mean() == pytest.approx(0.21, abs=0.025)
    assert 0.04 < wrong.mean(axis=1).std() < 0.09
    assert np.corrcoef(wrong)[np.triu_indices(60, 1)].mean() == pytest.approx(0.08, abs=0.025)
    assert np.median(rt_s[wrong]) / np.median(rt_s[~wrong]) == pytest.approx(880 / 690, abs=0.05)
    assert np.mean([scene.truth == "yes" for scene in scenes]) == pytest.approx(0.25, abs=0.05)


def test_the_signal_is_what_the_connector_sends():
    eeg, gaze = Analyst(0, 0, 0, 0.0).signals_until(30.0)
    assert (eeg_spec("").channels, eeg.samples.shape) == (biosemi_channels(), (30 * 2048, 73))
    assert (eeg.samples[:, 0] < 0).all()
    assert np.abs(eeg.samples[:, 1:].mean(axis=0)).mean() > 5000
    oz = eeg.samples[:, 29] - eeg.samples[:, 29].mean()
    power = (np.abs(np.fft.rfft(oz)[: 60 * 30]) ** 2).reshape(60, 30).mean(axis=1)
    assert power.argmax() == 50
    assert power[1] > power[5] > power[30]
    assert power[8:12].max() > 2 * power[6]
    assert np.isnan(gaze.samples).any()


def test_eeg_alone_is_as_weak_as_real_eeg():
    profile = Profile(members=tuple(simulated_member(f"M{n}", str(n)) for n in range(10)))
    calibrated = calibrate_team(rehearse(profile, 3, 320), Recipe.of(profile), simulated=True)
    assert 0.58 < np.mean([each.report.eeg_auc for each in calibrated.values()]) < 0.72
