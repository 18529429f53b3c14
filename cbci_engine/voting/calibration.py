"""Trains a team on votes of known truth, and says honestly how well that went."""

import dataclasses
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec.structs import replace
from scipy.special import log_expit

from cbci_engine.arrays import Floats, Ints, Texts
from cbci_engine.conditions import Origin, utc_now
from cbci_engine.decoding.pooled import PooledLogistic
from cbci_engine.decoding.scores import splits
from cbci_engine.events import MemberReport
from cbci_engine.profile import Rule
from cbci_engine.protocol.messages import CalibrationCharts
from cbci_engine.signals.evidence import BETA_POWER
from cbci_engine.threads import in_thread
from cbci_engine.voting.charts import calibration_charts
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import FOLDS, item_folds
from cbci_engine.voting.member.alertness import StateModel, TrialSeries, fit_for_live_use
from cbci_engine.voting.member.model import Assessment, MemberModel, fit_team
from cbci_engine.voting.reports import member_report
from cbci_engine.voting.team import rules
from cbci_engine.voting.team.group import GroupCalibration, fit_group
from cbci_engine.voting.votes import VoteTable

Progress = Callable[[float], None]
MIN_ITEMS = 5
_TRIALS_TO_CHART, _TRIALS_TO_JUDGE = 40, 80
_WORTHWHILE_GAIN = 0.005  # in log-loss per vote


@dataclass(frozen=True)
class HeldOutVotes:
    """A member's calibration votes, each weighed by models that had not seen it."""

    item: Texts
    truth: Ints
    signed_weight: Floats
    rt_s: Floats


@dataclass(frozen=True)
class CalibratedMember:
    """All that is kept of a calibration to weigh one member's votes."""

    model: MemberModel
    newcomer: MemberModel  # the team's shared model, for someone who has none of their own
    group: GroupCalibration
    report: MemberReport
    config: TrainingConfig
    simulated: bool
    alertness: StateModel | None = None
    date: str = ""
    cap: tuple[str, ...] = ()
    items_seen: tuple[str, ...] = ()  # which so cannot serve as check items
    # Under a papers' rule: the log-odds of being right, as a line in the log of the weight.
    weight_curve: tuple[float, float] | None = None
    reference: str = ""
    held_out: HeldOutVotes | None = None  # from which a queue's errors are predicted
    charts: CalibrationCharts | None = None

    @property
    def origin(self) -> Origin:
        return Origin(self.config.task, self.date, self.cap, self.model.electrodes, self.reference)

    def as_rt_only(self) -> "CalibratedMember":
        """Once someone with too few errors is to get no further block."""
        if self.report.enough_errors or self.report.problem:
            return self
        verdict = "Uses the RT-only model: there were too few errors to learn more from."
        return dataclasses.replace(self, report=replace(self.report, verdict=verdict))

    def fits(self, member: str, config: TrainingConfig) -> bool:
        """Whether training with `config` would give this model, as far as matters."""
        used = self.model.electrodes
        trained_without = self.config.bad.get(self.report.member, ())
        bad = set(config.bad.get(member, ()))
        same_electrodes = not used or (bad.isdisjoint(used) and bad.issuperset(trained_without))
        same_settings = self.config.settings == config.settings
        return bool(self.model.machine) or (same_settings and same_electrodes)


def held_out_assessment(
    table: VoteTable,
    folds: Ints,
    config: TrainingConfig,
    rt_only: Collection[str] = (),
    progress: Progress = lambda done: None,
) -> Assessment:
    """Each vote as judged by models, decoders and scalings that never saw its fold."""
    assessment = Assessment.blank(len(table))
    for train, test in splits(folds):
        team = fit_team(table[train], config, rt_only)
        assessment.fill(np.flatnonzero(test), team.assess(table[test]))
        progress(float(np.isfinite(assessment.log_odds).mean()))
    return assessment


def calibrate_team(
    table: VoteTable,
    config: TrainingConfig,
    simulated: bool,
    progress: Progress = lambda done: None,
) -> dict[str, CalibratedMember]:
    """Needs `MIN_ITEMS` items. A member with too few errors gets no EEG or gaze decoder."""
    rng = np.random.default_rng(0)
    members = dict(table.by_member())
    errors = {member: int((~table.correct[rows]).sum()) for member, rows in members.items()}
    rt_only = {member for member in members if errors[member] < config.model.min_errors}
    rt_only -= set(table.member[table.is_machine])
    folds = item_folds(table, rng)
    # The folds take about as long as all the rest, and their algebra frees the GIL.
    folding = in_thread(partial(held_out_assessment, table, folds, config, rt_only, progress))
    fewer = {
        count / FOLDS: _from_fewer_trials(table, folds, count, config, rt_only) for count in (1, 2)
    }
    # The papers' regressions are fitted too, for asking later what they would have decided.
    team = fit_team(table, dataclasses.replace(config, rule="lars"), rt_only)
    states = {
        member: _fit_alertness(table[rows])
        for member, rows in members.items()
        if not (member in rt_only or team.members[member].machine)
    }
    held_out = folding.result()
    table = held_out.answered(table)
    curves = _weight_curves(table, held_out, config.rule)
    group = fit_group(table, held_out, config.rule, rng)
    can_judge = len(table) >= _TRIALS_TO_JUDGE * len(members)
    still_learning = _is_still_learning(table, held_out, fewer[2 / FOLDS] if can_judge else None)
    curve = {**fewer, 1 - 1 / FOLDS: held_out.log_odds}
    signed = table.answer * rules.weights(config.rule, table.answer, held_out)
    calibrated = {}
    for member, rows in members.items():
        model, own = team.members[member], table[rows]
        judged = (held_out[rows], folds[rows], model, config.rule, member not in rt_only)
        report = replace(member_report(own, *judged), more_trials_help=still_learning)
        calibrated[member] = CalibratedMember(
            *(model, team.newcomer, group, report, config, simulated, states.get(member)),
            date=utc_now(),
            cap=own.eeg[own.has_eeg][-1].labels if model.electrodes else (),
            reference=own.eeg[own.has_eeg][-1].reference if model.electrodes else "",
            items_seen=() if model.machine else tuple(np.unique(own.item).tolist()),
            weight_curve=curves.get(member),
            held_out=HeldOutVotes(own.item, own.truth, signed[rows], own.rt_s),
            charts=calibration_charts(
                own, folds[rows], model, [(s, x[rows]) for s, x in curve.items() if x is not None]
            ),
        )
    return calibrated


def _weight_curves(
    table: VoteTable, held_out: Assessment, rule: Rule
) -> dict[str, tuple[float, float]]:
    """A papers' weight is no probability. This gives the one that held-out votes bear out."""
    if rules.is_log_odds(rule):
        return {}
    log_weight = rules.log_weights(rules.weights(rule, table.answer, held_out))
    names, member = np.unique(table.member, return_inverse=True)
    terms = np.column_stack([np.ones(len(table)), log_weight - log_weight.mean()])
    regression = PooledLogistic(np.array([0.1, 0.1]), np.array([1.0, np.inf]))
    regression.fit(terms, table.correct, member, np.zeros(len(table)))
    slope = max(float(regression.shared_[1]), 0.0)
    intercepts = regression.coefficients_[:, 0] - slope * log_weight.mean()
    return {str(name): (float(each), slope) for name, each in zip(names, intercepts, strict=True)}


def _fit_alertness(own: VoteTable) -> StateModel:
    return fit_for_live_use(
        TrialSeries(own.correct.astype(float), own.log_rt, own.feature(BETA_POWER))
    )


def _from_fewer_trials(
    table: VoteTable, folds: Ints, count: int, config: TrainingConfig, rt_only: Collection[str]
) -> Floats | None:
    """Held-out log-odds from models that learnt from only `count` folds, if that is enough."""
    if len(table) < _TRIALS_TO_CHART * len(np.unique(table.member)):
        return None
    log_odds, config = np.empty(len(table)), dataclasses.replace(config, rule="log-odds")
    for fold in range(FOLDS):
        train, test = np.isin(folds, (fold + 1 + np.arange(count)) % FOLDS), folds == fold
        if not (test.any() and (train & ~table.is_machine).any()):
            return None
        log_odds[test] = fit_team(table[train], config, rt_only).assess(table[test]).log_odds
    return log_odds


def _is_still_learning(table: VoteTable, held_out: Assessment, halved: Floats | None) -> bool:
    """Whether the second half of the trials still made held-out confidence clearly better.

    Such gains fall about as 1/n, so all further trials together would add about as much again.
    """
    if halved is None:
        return True
    outcome = np.where(table.correct, 1, -1)
    gain = log_expit(outcome * held_out.log_odds) - log_expit(outcome * halved)
    return bool(np.mean(gain * ~table.is_machine) > _WORTHWHILE_GAIN)
