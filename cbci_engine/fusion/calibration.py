"""Trains a team on votes of known truth, and says honestly how well that went."""

import dataclasses
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec.structs import replace
from scipy.special import log_expit

from cbci_engine.arrays import Floats, Ints
from cbci_engine.events import MemberReport
from cbci_engine.fusion.group import GroupCalibration, fit_group
from cbci_engine.models.alertness import Series, StateModel, fit_for_live_use
from cbci_engine.models.member import Assessment, MemberModel, fit_team
from cbci_engine.models.recipe import Recipe
from cbci_engine.models.validation import FOLDS, auc, chance_auc_limit, item_folds, splits
from cbci_engine.models.votes import VoteTable
from cbci_engine.signals.evidence import BETA_POWER
from cbci_engine.threads import meanwhile

Progress = Callable[[float], None]
MIN_ITEMS = 5
_CHANCE_Z = 1.64
_TRIALS_TO_JUDGE = 80
_WORTHWHILE_GAIN = 0.005  # in log-loss per vote


@dataclass(frozen=True)
class Calibrated:
    """All that is kept of a calibration to weigh one member's votes."""

    model: MemberModel
    newcomer: MemberModel  # the team's shared model, for someone who has none of their own
    group: GroupCalibration
    report: MemberReport
    recipe: Recipe
    simulated: bool
    alertness: StateModel | None = None

    def fits(self, member: str, recipe: Recipe) -> bool:
        """Whether training with `recipe` would give this model, as far as matters."""
        used = self.model.eeg.reader.cleaner.labels if self.model.eeg else ()
        trained_without = self.recipe.bad.get(self.report.member, ())
        bad = set(recipe.bad.get(member, ()))
        same_electrodes = not used or (bad.isdisjoint(used) and bad.issuperset(trained_without))
        same_settings = self.recipe.settings == recipe.settings
        return bool(self.model.machine) or (same_settings and same_electrodes)


def held_out_assessment(
    table: VoteTable,
    folds: Ints,
    recipe: Recipe,
    rt_only: Collection[str] = (),
    progress: Progress = lambda done: None,
) -> Assessment:
    """Each vote as judged by models, decoders and scalings that never saw its fold."""
    assessment = Assessment.blank(len(table))
    for train, test in splits(folds):
        team = fit_team(table[train], recipe, rt_only)
        assessment.fill(np.flatnonzero(test), team.assess(table[test]))
        progress(float(np.isfinite(assessment.log_odds).mean()))
    return assessment


def calibrate_team(
    table: VoteTable, recipe: Recipe, simulated: bool, progress: Progress = lambda done: None
) -> dict[str, Calibrated]:
    """Needs `MIN_ITEMS` items. A member with too few errors gets no EEG or gaze decoder."""
    rng = np.random.default_rng(0)
    members = dict(table.by_member())
    errors = {member: int((~table.correct[rows]).sum()) for member, rows in members.items()}
    rt_only = {member for member in members if errors[member] < recipe.model.min_errors}
    rt_only -= set(table.member[table.is_machine])
    folds = item_folds(table, rng)
    # The folds take about as long as all the rest, and their algebra frees the GIL.
    folding = meanwhile(partial(held_out_assessment, table, folds, recipe, rt_only, progress))
    halved = _from_half_the_trials(table, folds, recipe, rt_only)
    # The papers' regressions are fitted too, for asking later what they would have decided.
    team = fit_team(table, dataclasses.replace(recipe, rule="lars"), rt_only)
    states = {
        member: _fit_alertness(table[rows])
        for member, rows in members.items()
        if not (member in rt_only or team.members[member].machine)
    }
    held_out = folding.result()
    group = fit_group(table, held_out, recipe.rule, rng)
    still_learning = _is_still_learning(table, held_out, halved)
    calibrated = {}
    for member, rows in members.items():
        model = team.members[member]
        report = _report(table[rows], held_out[rows], folds[rows], model, member not in rt_only)
        report = replace(report, more_trials_help=still_learning)
        kept = (model, team.newcomer, group, report, recipe, simulated, states.get(member))
        calibrated[member] = Calibrated(*kept)
    return calibrated


def _fit_alertness(own: VoteTable) -> StateModel:
    return fit_for_live_use(Series(own.correct.astype(float), own.log_rt, own.feature(BETA_POWER)))


def _from_half_the_trials(
    table: VoteTable, folds: Ints, recipe: Recipe, rt_only: Collection[str]
) -> Floats | None:
    """Held-out log-odds from models that had half as much to learn from, if that is enough."""
    if len(table) < _TRIALS_TO_JUDGE * len(np.unique(table.member)):
        return None
    halved, recipe = np.empty(len(table)), dataclasses.replace(recipe, rule="log-odds")
    for fold in range(FOLDS):
        train, test = np.isin(folds, [(fold + 1) % FOLDS, (fold + 2) % FOLDS]), folds == fold
        if not (train.any() and test.any()):
            return None
        halved[test] = fit_team(table[train], recipe, rt_only).assess(table[test]).log_odds
    return halved


def _is_still_learning(table: VoteTable, held_out: Assessment, halved: Floats | None) -> bool:
    """Whether the second half of the trials still made held-out confidence clearly better.

    Such gains fall about as 1/n, so all further trials together would add about as much again.
    """
    if halved is None:
        return True
    outcome = np.where(table.correct, 1, -1)
    gain = log_expit(outcome * held_out.log_odds) - log_expit(outcome * halved)
    return bool(gain.mean() > _WORTHWHILE_GAIN)


def _report(
    own: VoteTable, held_out: Assessment, folds: Ints, model: MemberModel, enough_errors: bool
) -> MemberReport:
    overall, rt, eeg = (
        auc(scores, own.correct, folds)
        for scores in (held_out.log_odds, held_out.rt_log_odds, held_out.eeg_score)
    )
    errors = int((~own.correct).sum())
    uses = model.evidence
    verdict = _verdict(len(own), errors, overall, enough_errors)
    if enough_errors and own.has_eeg.any() and "eeg" not in uses:
        verdict += " EEG added nothing, so it is left out."
    member = str(own.member[0])
    return MemberReport(member, len(own), errors, overall, rt, eeg, uses, enough_errors, verdict)


def _verdict(trials: int, errors: int, overall: float | None, enough_errors: bool) -> str:
    if not enough_errors:
        return f"Too few errors to learn from ({errors}). Add blocks, or use the RT-only model."
    if (trials / 2 - errors) < _CHANCE_Z * np.sqrt(trials) / 2:
        return "Answers are no better than chance. Check the instructions and calibrate again."
    if overall is None or overall < chance_auc_limit(errors, trials - errors, _CHANCE_Z):
        return "Weak: right and wrong answers look alike, so votes count by accuracy alone."
    if overall < 0.7:
        return "Fair: the model tells right answers from wrong ones somewhat."
    return "Good: the model tells right answers from wrong ones well."
