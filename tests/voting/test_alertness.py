from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

from cbci_engine import events
from cbci_engine.analysis.review.alertness import review_alertness
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import Alertness, Profile
from cbci_engine.service.voting.alertness import AlertnessMonitor
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.voting.member import alertness
from cbci_engine.voting.member.alertness import StateModel, TrialSeries
from tests.support.virtual import members

TRUE = StateModel(0.0, 0.98, 0.06, ((-0.3, -0.2, 0.04), (2.0, 0.4, 0.25)))


def generated(rng, trials):
    state = np.empty(trials)
    for t in range(trials):
        state[t] = TRUE.persistence * (state[t - 1] if t else TRUE.usual) + rng.normal(
            0, TRUE.step_variance**0.5
        )
    measures = [a + b * state + rng.normal(0, v**0.5, trials) for a, b, v in TRUE.lines]
    return state, TrialSeries((rng.random(trials) < expit(state)).astype(float), *measures)


def test_em_recovers_known_parameters(rng):
    state, series = generated(rng, 2500)
    fitted = alertness.fit_state_model(series, "both", iterations=150)
    assert fitted.persistence == pytest.approx(TRUE.persistence, abs=0.015)
    assert fitted.step_variance == pytest.approx(TRUE.step_variance, rel=0.4)
    np.testing.assert_allclose(fitted.lines, TRUE.lines, rtol=0.2)
    assert np.corrcoef(fitted.smooth(series)[0], state)[0, 1] > 0.9


def test_the_bands_cover_and_sampled_paths_agree_with_them(rng):
    state, series = generated(rng, 1500)
    means, variances, _ = TRUE.smooth(series)
    assert np.mean(np.abs(state - means) < 1.96 * np.sqrt(variances)) == pytest.approx(
        0.95, abs=0.03
    )
    np.testing.assert_allclose(TRUE.sample(series, 2000, rng).var(axis=0), variances, rtol=0.15)


def test_the_filter_never_sees_the_future(rng):
    series = generated(rng, 100)[1]
    np.testing.assert_array_equal(
        TRUE.filter(TrialSeries(*(s[:50] for s in series)))[1], TRUE.filter(series)[1][:50]
    )


def test_informative_measures_win_the_comparison(rng):
    series = generated(rng, 800)[1]
    fits = {
        v: alertness.fit_state_model(series, v, 60) for v in ("correctness", "rt", "eeg", "both")
    }
    scores = {
        variant: alertness.prediction_log_likelihood(fit, series) for variant, fit in fits.items()
    }
    assert min(scores, key=scores.get) == "correctness"


def test_a_session_gets_every_variant_for_every_member(session):
    charts, rows = review_alertness(SavedSession.of(session).state)
    assert (len(charts), len(rows), sum("best" in row[1] for row in rows)) == (3, 12, 3)


@pytest.mark.parametrize("is_queue", [False, True])
@pytest.mark.parametrize("bench", [False, True])
def test_a_fading_member_gets_a_break_and_is_benched_only_if_allowed(tmp_path, bench, is_queue):
    profile = Profile(alertness=Alertness(bench=bench), members=members("AB"))
    session = Session.create(tmp_path / "s", profile)
    models = dict.fromkeys("AB", SimpleNamespace(alertness=TRUE))
    store = SimpleNamespace(models=models, regroup=lambda: None)
    monitor = AlertnessMonitor(session, store, SimpleNamespace(seated=lambda: ["A", "B"]))

    def answer(rt_s):
        votes = {
            name: events.VoteCast(1, name, "no", 0, rt) for name, rt in (("A", 0.74), ("B", rt_s))
        }
        trials = [{name: vote} for name, vote in votes.items()] if is_queue else [votes]
        for own in trials * 25:
            monitor.observe(TrialRecord(events.TrialStarted(1, "", "triage", "yes"), "", votes=own))
        return [alarm.member for alarm in monitor.alarms()], session.state.team.benched

    assert answer(1.3) == (["B"], {"B"} if bench else set())
    assert answer(0.7) == ([], set())
    session.close()
