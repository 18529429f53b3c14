import numpy as np
import pytest

from cbci_engine.analysis.evaluation import teams
from cbci_engine.analysis.evaluation.cross_validation import HeldOut
from cbci_engine.decoding.scores import auc
from cbci_engine.profile import Profile, TaskSettings
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.calibration import synthesise_votes
from cbci_engine.simulation.devices import eeg_spec
from cbci_engine.simulation.head import ELECTRODES, RATE_HZ, Head
from cbci_engine.simulation.members import simulated_member
from cbci_engine.simulation.people import Judgement, Person, Scene, pace_of
from cbci_engine.voting.calibration import held_out_assessment
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import item_folds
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


def test_people_are_biased_slip_and_change_their_pace(rng):
    people = [Person(rng) for _ in range(40)]
    scenes = [Scene.of(f"item{n}", None, seed=0, share=0.5) for n in range(600)]
    judged = [[person.judge(scene, rng) for scene in scenes] for person in people]
    says_yes = np.array([[each.answer == "yes" for each in row] for row in judged]).mean(axis=1)
    assert says_yes.std() > 0.035  # chance alone gives 0.016
    slips = [each for row in judged for each in row if each.felt_wrong == 1]
    assert len(slips) / 24_000 == pytest.approx(0.02, abs=0.01)
    assert np.mean([each.slowness for each in slips]) < -0.5
    log_rt = np.log([[each.rt_s for each in row] for row in judged])
    assert log_rt.reshape(40, 10, 60).mean(axis=2).std(axis=1).mean() > 0.07  # by chance, 0.04
    paces = [pace_of(TaskSettings(kind="bars")), pace_of(TaskSettings(exposure_s="until answered"))]
    assert paces[1] > 2 * paces[0]


def test_a_slip_has_the_error_waves_of_real_people():
    def wave(felt_wrong, seed):
        head = Head(np.random.default_rng(seed), np.random.default_rng(0), 0.0)
        head.experience(1.0, Judgement("no", 1.0, 50, 0.0, felt_wrong))
        return head.render(3 * RATE_HZ)[1][2 * RATE_HZ :]

    difference = np.mean([wave(1.0, seed) - wave(0.0, seed) for seed in range(60)], axis=0)
    early, late = (
        difference[int(a * RATE_HZ) : int(b * RATE_HZ)] for a, b in ((0, 0.1), (0.2, 0.4))
    )
    assert early[:, ELECTRODES.index("FCz")].mean() == pytest.approx(-5.8, abs=1.2)
    assert late[:, ELECTRODES.index("Pz")].mean() == pytest.approx(5.5, abs=1.2)


@pytest.mark.slow
def test_eeg_says_something_and_removes_few_of_a_teams_errors():
    profile = Profile(members=tuple(simulated_member(f"M{n}", str(n)) for n in range(10)))
    table = synthesise_votes(profile, 3, 320)
    folds = item_folds(table, np.random.default_rng(0))
    held = HeldOut(table, held_out_assessment(table, folds, TrainingConfig.of(profile)), None)
    assert 0.52 < auc(held.assessment.eeg_score, table.correct, folds) < 0.63
    drawn = list(teams.panels(table, 3, 0))
    ours, quick = (
        teams.outcome(table, drawn, *held.signed(r)).error for r in ("log-odds", "rt-only")
    )
    assert ours > 0.97 * quick
