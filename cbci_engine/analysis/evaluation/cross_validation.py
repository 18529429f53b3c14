"""Cross-validated error by rule and team size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from scipy import stats
from scipy.special import expit

from cbci_engine.analysis.evaluation import teams
from cbci_engine.analysis.evaluation.findings import (
    Comparison,
    Findings,
    ReliabilityBin,
    RuleResult,
    Stopping,
    ViewResult,
)
from cbci_engine.analysis.evaluation.members import member_results
from cbci_engine.arrays import Floats, Ints
from cbci_engine.decoding.scores import forward_splits, splits
from cbci_engine.errors import InputError
from cbci_engine.profile import Rule
from cbci_engine.signals.evidence import BETA_POWER
from cbci_engine.storage.tables.votes import require_both_classes
from cbci_engine.voting.calibration import Progress, held_out_assessment
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import chronological_folds, item_folds
from cbci_engine.voting.member.model import NO_COLUMNS, Assessment, fit_team
from cbci_engine.voting.team import rules
from cbci_engine.voting.team.group import GroupCalibration, fit_group
from cbci_engine.voting.votes import SITTING, VIEW, VoteTable

Baseline = Literal["majority-prior", "without-eeg"]
DEFAULT: Rule = "log-odds"
ALWAYS_SHOWN: tuple[Rule, ...] = (DEFAULT, "rt-only", "majority")
RATIO_SIZES = (2, 3, 4, 5, 7, 9)
_RATIO_RULES = ("majority", "rating", "lars")
_MIN_ITEMS = 10
_THRESHOLDS = (0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999)
_MIN_TEAMS_TO_TEST = 6


@dataclass(frozen=True)
class HeldOut:
    """The tested votes, each judged by models and a group calibration that never saw its fold."""

    table: VoteTable
    assessment: Assessment
    group: Floats  # (votes, 2): gain and redundancy
    folds: Ints | None = None
    without_eeg: Assessment | None = None  # where there is EEG
    columns: tuple[str, ...] | None = None  # those that any fold used

    def signed(self, rule: Rule | Baseline) -> tuple[Floats, Floats]:
        """Each vote's weight with the sign of its answer, and the prior that goes with the rule."""
        if rule == "without-eeg":
            return replace(self, assessment=self.without_eeg or self.assessment).signed(DEFAULT)
        if rule == "majority-prior":
            signed, prior = self.signed(DEFAULT)
            return self.table.answer * np.abs(signed).mean(), prior
        answer = self.assessment.answered(self.table).answer
        weights = rules.weights(rule, answer, self.assessment)
        return answer * weights, self.assessment.prior_log_odds * rules.is_log_odds(rule)

    @property
    def baselines(self) -> list[Baseline]:
        """Those that differ from a rule, and so keep the credit where it belongs."""
        found: list[Baseline] = ["majority-prior"] if self.assessment.prior_log_odds.any() else []
        return [*found, "without-eeg"] if self.without_eeg else found


def cross_validate(
    table: VoteTable,
    config: TrainingConfig,
    chronological: bool = False,
    seed: int = 0,
    progress: Progress = lambda done: None,
) -> HeldOut:
    if (items := len(np.unique(table.item))) < _MIN_ITEMS:
        raise InputError(f"Evaluation needs {_MIN_ITEMS} answered items with a truth, not {items}.")
    require_both_classes(table)
    rng = np.random.default_rng(seed)
    if chronological:
        parts = list(forward_splits(chronological_folds(table)))
    else:
        parts = list(splits(item_folds(table, rng)))
    assessment, group = Assessment.blank(len(table)), np.zeros((len(table), 2))
    folds, columns = np.zeros(len(table), dtype=int), set[str]()
    plain_table = replace(table, eeg=np.full(len(table), None))
    without_eeg = Assessment.blank(len(table)) if table.has_eeg.any() else None
    for done, (train, test) in enumerate(parts, start=1):
        known, plain = table[train], replace(config, rule=DEFAULT)
        team = fit_team(known, replace(config, rule="lars"))
        assessment.fill(np.flatnonzero(test), team.assess(table[test]))
        columns.update(team.newcomer.columns)
        inner = held_out_assessment(known, item_folds(known, rng), plain)
        fitted = fit_group(known, inner, DEFAULT, rng)
        group[test], folds[test] = (fitted.gain, fitted.redundancy), done
        if without_eeg:
            judged = fit_team(plain_table[train], plain).assess(plain_table[test])
            without_eeg.fill(np.flatnonzero(test), judged)
        progress(done / len(parts))
    tested = np.flatnonzero(np.isfinite(assessment.log_odds))
    held = (assessment[tested], group[tested], folds[tested], without_eeg and without_eeg[tested])
    return HeldOut(assessment.answered(table)[tested], *held, tuple(sorted(columns)))


def available_rules(table: VoteTable) -> list[Rule]:
    return [rule for rule in get_args(Rule) if rule != "rating" or "rating" in table.features]


def evaluate(
    held: HeldOut,
    chosen: Sequence[Rule] = (),
    sizes: Sequence[int] = (),
    seed: int = 0,
    simulated: bool = False,
    folds: str = "item",
) -> Findings:
    table = held.table
    most_voters = max(map(len, table.by_showing()))
    if too_large := [size for size in sizes if size > most_voters]:
        raise InputError(f"No item has {too_large[0]} voters; the most is {most_voters}.")
    if "rating" in chosen and "rating" not in table.features:
        raise InputError("The rating rule needs ratings, and these votes have none.")
    sizes = sorted(set(sizes)) or range(1, min(most_voters, 10) + 1)
    named: list[Rule | Baseline] = [*ALWAYS_SHOWN, *(chosen or available_rules(table))]
    shown = [*dict.fromkeys(named), *held.baselines]
    results: list[RuleResult] = []
    comparisons: list[Comparison] = []
    for size in sizes:
        drawn = list(teams.panels(table, size, seed))
        outcomes = {rule: teams.outcome(table, drawn, *held.signed(rule)) for rule in shown}
        time_s = teams.decision_time_s(table, drawn)
        for rule, each in outcomes.items():
            rates = (each.error, each.margin(size), each.error_on(1), each.error_on(-1))
            results.append(RuleResult(rule, size, *rates, time_s))
        comparisons += _compare(held, outcomes, size, seed) if size > 1 else ()
    detail_size = min(sizes, key=lambda size: abs(size - 5))
    drawn = list(teams.panels(table, detail_size, seed))
    unearned = (
        set() if held.columns is None else table.features.keys() - {*NO_COLUMNS, *held.columns}
    )
    sources = [
        *["rt"] * bool(np.isfinite(table.rt_s).any()),
        *["eeg"] * bool(table.has_eeg.any()),
        *(table.features.keys() - {BETA_POWER, SITTING, VIEW} - unearned),
    ]
    return Findings(
        simulated,
        len(np.unique(table.member)),
        len(np.unique(table.item)),
        len(table),
        folds,
        tuple(sorted(sources)),
        tuple(results),
        tuple(comparisons),
        _error_ratio(results),
        detail_size,
        tuple(_stopping(held, drawn)),
        reliability(expit(held.assessment.log_odds), table.correct.astype(float)),
        _team_reliability(held, drawn),
        tuple(_by_view(held, sizes, seed)) if VIEW in table.features else (),
        members=tuple(member_results(table, held.assessment, held.without_eeg, held.folds, seed)),
    )


def _compare(
    held: HeldOut, outcomes: dict[Rule | Baseline, teams.RuleErrors], size: int, seed: int
) -> Iterator[Comparison]:
    standing = {
        rule: teams.standing_team_errors(held.table, *held.signed(rule), size, seed)
        for rule in outcomes
    }
    ours, others = outcomes[DEFAULT], [rule for rule in outcomes if rule != DEFAULT]
    for rule in others:
        gains, p = np.round(standing[rule] - standing[DEFAULT], 12), None
        if len(gains) >= _MIN_TEAMS_TO_TEST:
            raw_p = stats.wilcoxon(gains, alternative="greater").pvalue if gains.any() else 1.0
            p = min(1.0, float(raw_p) * len(others))
        gain = outcomes[rule].less(ours)
        yield Comparison(rule, size, gain.error, gain.margin(size), len(gains), p)


def _by_view(held: HeldOut, sizes: Sequence[int], seed: int) -> Iterator[ViewResult]:
    """Teams who all saw one camera, against teams spread as evenly as they can be."""
    table, view = held.table, held.table.feature(VIEW)
    cameras = np.unique(view[np.isfinite(view)])
    for size in (size for size in sizes if size > 1 and len(cameras) > 1):
        for rule in ("majority", DEFAULT):
            same, spread = [], []
            for panel in teams.panels(table, size, seed):
                errors = teams.errors_of(_running_sums(held, panel, rule)[:, -1])
                counts = np.array([panel.membership @ (view[panel.rows] == c) for c in cameras])
                same.append(errors[counts.max(axis=0) == size])
                spread.append(errors[(np.ptp(counts, axis=0) <= 1) & (counts.sum(axis=0) == size)])
            pooled = (np.concatenate(each) for each in (same, spread))
            yield ViewResult(rule, size, *(float(e.mean()) if len(e) else None for e in pooled))


def _error_ratio(results: list[RuleResult]) -> float | None:
    ratios = []
    for size in RATIO_SIZES:
        errors = {result.rule: result.error for result in results if result.size == size}
        if best := min((errors[rule] for rule in _RATIO_RULES if rule in errors), default=0.0):
            ratios.append(errors[DEFAULT] / best)
    return float(np.mean(ratios)) if ratios else None


def _running_sums(held: HeldOut, panel: teams.Panel, rule: Rule) -> Floats:
    """(teams, votes so far, items): the sum towards the truth as a team's votes come in."""
    (signed, prior), first = held.signed(rule), panel.rows[0]
    return (signed[panel.rows][panel.teams].cumsum(axis=1) + prior[first]) * held.table.truth[first]


def _slopes(held: HeldOut, panel: teams.Panel, rule: Rule) -> Floats:
    """(teams, votes so far, items). A vote of no weight is no voter."""
    voters = (held.signed(rule)[0][panel.rows][panel.teams] != 0).cumsum(axis=1)
    return GroupCalibration(*held.group[panel.rows[0]].T).slope(voters)


def _stopping(held: HeldOut, drawn: list[teams.Panel]) -> Iterator[Stopping]:
    """As live: the RT-only probability closes a trial, and the full weights then decide it."""
    tallies: dict[tuple[str, float], list[Floats]] = {}
    for panel in drawn:
        errors = teams.errors_of(_running_sums(held, panel, DEFAULT))
        by_majority = teams.errors_of(_running_sums(held, panel, "majority"))
        times = panel.waits_s(held.table)[panel.teams]
        sureness = expit(
            np.abs(_running_sums(held, panel, "rt-only") * _slopes(held, panel, "rt-only"))
        )
        sureness[:, -1] = 1.0
        picked: dict[tuple[str, float], list[Floats]] = {}
        for k in range(errors.shape[1]):
            picked["fastest k", k + 1] = [errors[:, k], times[:, k]]
            picked["fastest k, majority", k + 1] = [by_majority[:, k], times[:, k]]
        for threshold in _THRESHOLDS:
            at = (sureness >= threshold).argmax(axis=1)[:, None]
            picked["threshold", threshold] = [
                np.take_along_axis(x, at, 1)[:, 0] for x in (errors, times)
            ]
        for key, pair in picked.items():
            tallies.setdefault(key, []).append(np.mean(pair, axis=1))
    for (method, setting), parts in sorted(tallies.items()):
        error, time_s = np.hstack(parts).mean(axis=1)
        yield Stopping(method, setting, float(error), float(time_s))


def _team_reliability(held: HeldOut, drawn: list[teams.Panel]) -> tuple[ReliabilityBin, ...]:
    finals = [
        (_running_sums(held, panel, DEFAULT) * _slopes(held, panel, DEFAULT))[
            :: len(panel.teams) // 200 + 1, -1
        ]
        for panel in drawn
    ]
    towards_truth = np.concatenate([each.ravel() for each in finals])
    return reliability(expit(np.abs(towards_truth)), 1 - teams.errors_of(towards_truth))


def reliability(claimed: Floats, right: Floats) -> tuple[ReliabilityBin, ...]:
    bins = np.digitize(claimed, [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97])
    return tuple(
        ReliabilityBin(float(claimed[rows].mean()), float(right[rows].mean()), float(rows.mean()))
        for rows in (bins == each for each in np.unique(bins))
        if rows.mean() >= 0.01
    )
