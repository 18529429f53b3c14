"""What a member's calibration looks like: their confidence, their error wave, and the learning."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import expit

from cbci_engine.arrays import Floats, Ints
from cbci_engine.protocol.messages import CalibrationCharts
from cbci_engine.signals.epochs import RESPONSE
from cbci_engine.voting.member.model import MemberModel
from cbci_engine.voting.reports import confidence_auc
from cbci_engine.voting.votes import VoteTable

_BINS, _FEWEST_EPOCHS = 10, 5
_MIDLINE = ("FCz", "Cz", "Fz", "Pz")  # where the error negativity is largest first
_PEAK_WITHIN_S = (0.0, 0.4)


def calibration_charts(
    own: VoteTable, folds: Ints, model: MemberModel, held_out: Iterable[tuple[float, Floats]]
) -> CalibrationCharts:
    """`held_out` has log-odds by the share of the trials that was trained on, the largest last."""
    learning = []
    for share, log_odds in held_out:
        if (area := confidence_auc(log_odds, own, folds)) is not None:
            learning.append((round(share * len(own)), round(area, 3)))
    right, wrong = (
        tuple(np.histogram(expit(log_odds[rows]), _BINS, (0, 1))[0].tolist())
        for rows in (own.correct, ~own.correct)
    )
    return CalibrationCharts(right, wrong, tuple(learning), **_error_wave(own, model))


def _error_wave(own: VoteTable, model: MemberModel) -> dict[str, Any]:
    if model.eeg is None:
        return {}
    cleaner, own = model.eeg.reader.cleaner, own[own.has_eeg]
    X, rejected = cleaner.clean(list(own.eeg))
    is_clean = np.array([not reason for reason in rejected])
    right, wrong = (X[is_clean & rows, 1] for rows in (own.correct, ~own.correct))
    if min(len(right), len(wrong)) < _FEWEST_EPOCHS:
        return {}
    right, wrong, labels = right.mean(axis=0), wrong.mean(axis=0), cleaner.labels
    times_s = np.linspace(RESPONSE.start_s, RESPONSE.stop_s, X.shape[-1], endpoint=False)
    at = next((labels.index(name) for name in _MIDLINE if name in labels), 0)
    is_near = (times_s >= _PEAK_WITHIN_S[0]) & (times_s <= _PEAK_WITHIN_S[1])
    peak = int((np.abs(wrong - right)[at] * is_near).argmax())
    return {
        "channel": labels[at],
        "times_s": _rounded(times_s),
        "right_uv": _rounded(right[at]),
        "wrong_uv": _rounded(wrong[at]),
        "peak_s": float(times_s[peak]),
        "scalp_uv": dict(zip(labels, _rounded((wrong - right)[:, peak]), strict=True)),
    }


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple(round(float(each), 3) for each in values)
