"""What a calibration says about one member, in figures and in words."""

import numpy as np

from cbci_engine.arrays import Floats, Ints
from cbci_engine.decoding.scores import auc, chance_auc_limit
from cbci_engine.events import ANSWER_PROBLEMS, AnswerProblem, MemberReport
from cbci_engine.profile import Rule
from cbci_engine.voting.member.model import PAPERS_REGRESSIONS, Assessment, MemberModel
from cbci_engine.voting.member.skill import Skill
from cbci_engine.voting.team import rules
from cbci_engine.voting.votes import VoteTable

_CHANCE_Z = 1.64


def confidence_auc(scores: Floats, own: VoteTable, folds: Ints) -> float | None:
    """Among votes with the same answer. Across answers, the base rate alone would score well."""
    return auc(scores, own.correct, 2 * folds + (own.answer > 0))


def member_report(
    own: VoteTable,
    held_out: Assessment,
    folds: Ints,
    model: MemberModel,
    rule: Rule,
    enough_errors: bool,
) -> MemberReport:
    """About the rule that will decide, on votes that were held out."""
    rule = "log-odds" if model.machine else rule
    by_rule = {"log-odds": held_out.log_odds, "rt-only": held_out.rt_log_odds}.get(rule)
    scores = rules.weights(rule, own.answer, held_out) if by_rule is None else by_rule
    overall, rt, eeg = (
        confidence_auc(each, own, folds)
        for each in (scores, held_out.rt_log_odds, held_out.eeg_score)
    )
    skill, errors, uses = Skill.of(own), int((~own.correct).sum()), model.evidence_under(rule)
    verdict = _verdict(own, overall, skill.problem, enough_errors)
    if enough_errors and own.has_eeg.any() and not skill.problem:
        verdict += _about_eeg(rule, "eeg" in uses, "eeg" in model.trusted)
    return MemberReport(
        *(str(own.member[0]), len(own), errors, overall, rt, eeg, uses, enough_errors, verdict),
        d_prime=skill.d_prime,
        misses=1 - skill.hits / skill.targets if skill.targets else None,
        false_alarms=skill.false_alarms / skill.nontargets if skill.nontargets else None,
        problem=skill.problem,
    )


def _verdict(
    own: VoteTable, overall: float | None, problem: AnswerProblem, enough_errors: bool
) -> str:
    errors = int((~own.correct).sum())
    if problem == "unproven":
        return f"{ANSWER_PROBLEMS[problem]} Add a block."
    if problem:
        return f"{ANSWER_PROBLEMS[problem]} Go over the instructions, and calibrate again."
    if not enough_errors:
        return f"Too few errors to learn from ({errors}). Add blocks, or use the RT-only model."
    if overall is None or overall < _chance_limit(own):
        return "Weak: right and wrong answers look alike, so confidence says little."
    if overall < 0.7:
        return "Fair: the model tells right answers from wrong ones somewhat."
    return "Good: the model tells right answers from wrong ones well."


def _chance_limit(own: VoteTable) -> float:
    """For an AUC within answers: each answer's own limit, weighted by its pairs of votes."""
    counts = [np.bincount(own.correct[own.answer == said], minlength=2) for said in (1, -1)]
    pairs = np.prod(counts, axis=1)
    margins = [chance_auc_limit(right, wrong, _CHANCE_Z) - 0.5 for wrong, right in counts]
    return 0.5 + float(np.linalg.norm(pairs * margins) / max(pairs.sum(), 1))


def _about_eeg(rule: Rule, is_used: bool, is_trusted: bool) -> str:
    if is_used:
        return "" if is_trusted else f" The rule {rule} uses EEG, although it added nothing."
    if rule in ("log-odds", *PAPERS_REGRESSIONS):
        return " EEG added nothing, so it is left out."
    return f" The rule {rule} uses no EEG."
