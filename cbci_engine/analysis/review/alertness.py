"""Alertness over a finished session: the smoother, and which variant fits best."""

from typing import get_args

import numpy as np
from scipy import stats
from scipy.special import expit

from cbci_engine.analysis.charts import Chart, Series
from cbci_engine.analysis.review.trials import COUNTED
from cbci_engine.errors import InputError
from cbci_engine.storage.session.state import SessionState
from cbci_engine.voting.member import alertness

_FEWEST_TRIALS = 20


def review_alertness(state: SessionState) -> tuple[list[Chart], list[list[str]]]:
    """A chart of each member's best variant, and a row for each variant."""
    charts, rows = [], []
    for member in state.members:
        series = _series(state, member)
        if np.isfinite(series.correct).sum() < _FEWEST_TRIALS:
            continue
        rng, has_eeg = np.random.default_rng(0), np.isfinite(series.beta_power).sum() >= 10
        variants = [v for v in get_args(alertness.Variant) if has_eeg or v in ("correctness", "rt")]
        fits = {variant: alertness.fit_state_model(series, variant) for variant in variants}
        paths = {variant: model.sample(series, 1000, rng) for variant, model in fits.items()}
        waics = {variant: alertness.waic(own, series.correct) for variant, own in paths.items()}
        likelihoods = {v: alertness.prediction_log_likelihood(m, series) for v, m in fits.items()}
        best = next(v for v in variants if waics[v] < min(waics.values()) + 2)  # simplest of equals
        for variant, own in paths.items():
            ratio = 2 * (likelihoods[variant] - likelihoods["correctness"])
            added = {"correctness": 0, "both": 7}.get(variant, 4)
            p = f"{stats.chi2.sf(max(ratio, 0), added):.3f}" if added else "–"
            name, faded = variant + " (best)" * (variant == best), np.mean(own[:, -1] < own[:, 0])
            rows.append(
                [
                    member,
                    name,
                    f"{waics[variant]:.1f}",
                    f"{likelihoods[variant]:.1f}",
                    p,
                    f"{faded:.2f}",
                ]
            )
        means, variances, _ = fits[best].smooth(series)
        trials = list(range(1, len(means) + 1))
        curves = [
            Series(
                name,
                [*map(float, trials)],
                (100 * expit(means + z * np.sqrt(variances))).tolist(),
                is_bound=bool(z),
            )
            for name, z in (("estimate", 0), ("95% above", 1.96), ("95% below", -1.96))
        ]
        charts.append(Chart(f"{member}: {best}", "Trial", "Chance of being right (%)", curves))
    if not charts:
        raise InputError(f"Alertness needs {_FEWEST_TRIALS} trials of known truth from a member.")
    return charts, rows


def _series(state: SessionState, member: str) -> alertness.TrialSeries:
    trials = [
        (
            float(vote.answer == record.started.truth) if record.started.truth else np.nan,
            np.log(max(vote.rt_s, 0.01)) if vote.is_timed else np.nan,
            record.beta.get(member, np.nan),
        )
        for record in state.trials.values()
        if (vote := record.votes.get(member))
        and record.started.purpose in COUNTED
        and not record.is_later_look
    ]
    return alertness.TrialSeries(*np.array(trials).reshape(-1, 3).T)
