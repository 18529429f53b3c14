"""Each member's held-out figures, and what their EEG adds."""

from collections.abc import Iterator

import numpy as np

from cbci_engine.analysis.evaluation.findings import MemberResult
from cbci_engine.arrays import Floats, Ints
from cbci_engine.voting.member.model import Assessment
from cbci_engine.voting.member.skill import Skill
from cbci_engine.voting.reports import confidence_auc
from cbci_engine.voting.votes import VoteTable

_RESAMPLES = 200


def member_results(
    table: VoteTable,
    held_out: Assessment,
    without_eeg: Assessment | None,
    folds: Ints | None,
    seed: int,
) -> Iterator[MemberResult]:
    rng = np.random.default_rng(seed)
    folds = np.zeros(len(table), dtype=int) if folds is None else folds
    for member, rows in table.by_member():
        own, skill, judged = table[rows], Skill.of(table[rows]), held_out[rows]
        auc, rt_auc, eeg_auc = (
            confidence_auc(scores, own, folds[rows])
            for scores in (judged.log_odds, judged.rt_log_odds, judged.eeg_score)
        )
        gain = margin = None
        if without_eeg and own.has_eeg.any():
            scores = np.array([judged.log_odds, without_eeg.log_odds[rows]])
            gain, margin = _eeg_gain(scores, own, folds[rows], rng)
        errors = int((~own.correct).sum())
        yield MemberResult(
            member,
            len(own),
            errors,
            skill.d_prime,
            auc,
            rt_auc,
            eeg_auc,
            gain,
            margin,
            skill.problem,
        )


def _eeg_gain(
    scores: Floats, own: VoteTable, folds: Ints, rng: np.random.Generator
) -> tuple[float | None, float | None]:
    """The gain in AUC, with half of a 95% bootstrap interval over trials."""

    def gain(rows: Ints) -> float:
        with_eeg, without = (confidence_auc(each[rows], own[rows], folds[rows]) for each in scores)
        if with_eeg is None or without is None:
            return np.nan
        # An AUC under a half is bad luck, and beating it would flatter the EEG.
        return max(with_eeg, 0.5) - max(without, 0.5)

    if np.isnan(found := gain(np.arange(len(own)))):
        return None, None
    resampled = [gain(rng.integers(len(own), size=len(own))) for _ in range(_RESAMPLES)]
    return found, 1.96 * float(np.nanstd([found, *resampled]))
