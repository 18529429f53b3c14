"""A member's hidden state across trials (Valeriani 2017, chapter 7).

    x[t] = usual + ρ·(x[t−1] − usual) + noise        right with probability logistic(x[t])
    log RT and beta power are each a straight line in x[t], plus noise

Chance is one half and γ is fixed at one, which sets the state's scale to log-odds of being right.
The thesis pulls the state to chance, not to the usual level, which shows a steady member as fading.
"""

import math
from dataclasses import dataclass
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import log_expit, logsumexp

from cbci_engine.arrays import Floats

Variant = Literal["correctness", "rt", "eeg", "both"]
Line = tuple[float, float, float]  # intercept, slope, noise variance
_USES = {
    "correctness": (False, False),
    "rt": (True, False),
    "eeg": (False, True),
    "both": (True, True),
}
_START_VARIANCE = 0.25
_QUICK_ITERATIONS = 30
_CONVINCING_GAIN = 7.0  # in log-likelihood: 5% for seven more parameters
_UNUSED: Line = (0.0, 0.0, 1.0)


class TrialSeries(NamedTuple):
    """One value a trial, NaN where it is unknown. `correct` is 1 or 0."""

    correct: Floats
    log_rt: Floats
    beta_power: Floats


class State(NamedTuple):
    mean: float
    variance: float


@dataclass(frozen=True)
class StateModel:
    usual: float  # the state's mean over the trials it was fitted on
    persistence: float
    step_variance: float
    lines: tuple[Line, Line]  # for log RT and for beta power

    def predict(self, state: State) -> State:
        rho = self.persistence
        return State(
            self.usual + rho * (state.mean - self.usual),
            rho * rho * state.variance + self.step_variance,
        )

    def update(self, ahead: State, correct: float, *measures: float) -> State:
        """The causal filter: sees this trial and those before it, and so is safe online."""
        precision, pull = 1 / ahead.variance, 0.0
        for (intercept, slope, variance), value in zip(self.lines, measures, strict=True):
            if not math.isnan(value):
                precision += slope * slope / variance
                pull += slope * (value - intercept - slope * ahead.mean) / variance
        centre = mean = ahead.mean + pull / precision
        if math.isnan(correct):
            return State(mean, 1 / precision)
        for _ in range(3):  # Newton's method, as p depends on the state
            p = 0.5 + 0.5 * math.tanh(mean / 2)
            curvature = precision + p * (1 - p)
            mean += (correct - p - precision * (mean - centre)) / curvature
        return State(mean, 1 / curvature)

    def filter(self, series: TrialSeries) -> tuple[Floats, Floats]:
        """(trials, 2) of mean and variance: before each trial is seen, and after."""
        state, before, after = State(self.usual, _START_VARIANCE), [], []
        for trial in np.column_stack(series).tolist():
            before.append(ahead := self.predict(state))
            after.append(state := self.update(ahead, *trial))
        return _as_rows(before), _as_rows(after)

    def smooth(self, series: TrialSeries) -> tuple[Floats, Floats, Floats]:
        """Means, variances and the gains between neighbours. Sees the future: for review only."""
        before, after = self.filter(series)
        gains = self.persistence * after[:-1, 1] / before[1:, 1]
        (means, variances), (ahead, spread) = after.T.tolist(), before.T.tolist()
        for t, gain in reversed(list(enumerate(gains.tolist()))):
            means[t] += gain * (means[t + 1] - ahead[t + 1])
            variances[t] += gain * gain * (variances[t + 1] - spread[t + 1])
        return np.array(means), np.array(variances), gains

    def sample(self, series: TrialSeries, count: int, rng: np.random.Generator) -> Floats:
        """(count, trials) paths of the state, drawn from the smoother's joint distribution."""
        means, variances, gains = self.smooth(series)
        paths = rng.standard_normal((len(means), count))
        paths[-1] *= np.sqrt(variances[-1])
        for t in reversed(range(len(gains))):
            own = max(variances[t] - gains[t] ** 2 * variances[t + 1], 0.0)
            paths[t] = gains[t] * paths[t + 1] + np.sqrt(own) * paths[t]
        return paths.T + means


def _as_rows(states: list[State]) -> Floats:
    return np.fromiter(chain.from_iterable(states), float).reshape(-1, 2)


def fit_state_model(series: TrialSeries, variant: Variant, iterations: int = 200) -> StateModel:
    """By expectation-maximisation. A measure's slope starts from how it goes with being right."""
    known = series.correct[np.isfinite(series.correct)]
    usual = math.log((known.sum() + 1) / (len(known) - known.sum() + 1))
    measures = [
        values if used and np.isfinite(values).sum() >= 10 else np.full(len(values), np.nan)
        for values, used in zip(series[1:], _USES[variant], strict=True)
    ]
    guess = np.nan_to_num(series.correct - known.mean()) + usual
    first, second = (_line(values, guess, np.zeros(len(guess))) for values in measures)
    model = StateModel(usual, 1.0, 0.005, (first, second))
    for _ in range(iterations):
        means, variances, gains = model.smooth(series)
        usual = float(means.mean())
        away = means - usual
        squares, products = variances + away**2, gains * variances[1:] + away[:-1] * away[1:]
        rho = 1.0 if variant == "correctness" else min(1.0, products.sum() / squares[:-1].sum())
        step = max(float(np.mean(squares[1:] - 2 * rho * products + rho**2 * squares[:-1])), 1e-6)
        first, second = (_line(values, means, variances) for values in measures)
        model = StateModel(usual, float(rho), step, (first, second))
    return model


def fit_for_live_use(series: TrialSeries) -> StateModel:
    """RT and beta power count only if they foretold errors; both also wander for other reasons."""
    plain, full = (fit_state_model(series, v, _QUICK_ITERATIONS) for v in ("correctness", "both"))
    gain = prediction_log_likelihood(full, series) - prediction_log_likelihood(plain, series)
    return full if gain > _CONVINCING_GAIN else plain


def prediction_log_likelihood(model: StateModel, series: TrialSeries) -> float:
    """Of each trial's correctness, from the trials before it. All variants share this measure."""
    known = np.isfinite(series.correct)
    mean, variance = model.filter(series)[0][known].T
    return float(
        log_expit((2 * series.correct[known] - 1) * mean / np.sqrt(1 + np.pi * variance / 8)).sum()
    )


def waic(paths: Floats, correct: Floats) -> float:
    """On correctness, from sampled paths of the state. Lower is better."""
    known = np.isfinite(correct)
    likelihoods = log_expit((2 * correct[known] - 1) * paths[:, known])
    density = logsumexp(likelihoods, axis=0) - np.log(len(paths))
    return float(-2 * (density.sum() - likelihoods.var(axis=0).sum()))


def is_fading(model: StateModel, state: State, fall: float) -> bool:
    """Whether the state is, with about 84% certainty, `fall` below what is usual."""
    return state.mean + math.sqrt(state.variance) < model.usual - fall


def follow(model: StateModel, state: State | None, correct: float, *measures: float) -> State:
    """One live step."""
    ahead = model.predict(state or State(model.usual, _START_VARIANCE))
    return model.update(ahead, correct, *measures)


def _line(values: Floats, means: Floats, variances: Floats) -> Line:
    known = np.isfinite(values)
    if not known.any():
        return _UNUSED
    z, x, spread = values[known], means[known], variances[known]
    slope = float(np.mean((z - z.mean()) * x) / max(x.var() + spread.mean(), 1e-9))
    intercept = float(z.mean() - slope * x.mean())
    noise = float(np.mean((z - intercept - slope * x) ** 2 + slope**2 * spread))
    return intercept, slope, max(noise, 1e-6)
