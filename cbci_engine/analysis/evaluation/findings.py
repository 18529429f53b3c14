"""What an evaluation finds. `cbci evaluate --json` prints exactly this. Rates run from 0 to 1."""

import math
import statistics

from cbci_engine.events import ANSWER_PROBLEMS, AnswerProblem, Record
from cbci_engine.words import counted


class RuleResult(Record, frozen=True):
    rule: str
    size: int
    error: float
    error_margin: float | None  # half of a 95% interval over people and items
    misses: float | None
    false_alarms: float | None
    time_s: float


class Comparison(Record, frozen=True):
    """The default rule against another, at one team size."""

    against: str
    size: int
    gain: float  # their error less the default's
    gain_margin: float | None
    teams: int
    p_wilcoxon: float | None  # one-tailed, Bonferroni-corrected over the rules compared


class Stopping(Record, frozen=True):
    method: str  # "fastest k", "fastest k, majority" or "threshold"
    setting: float
    error: float
    time_s: float


class LooksResult(Record, frozen=True):
    method: str  # "queue", "weighted", "majority" or "lead by two"
    looks: float  # an item, on average
    error: float
    misses: float | None
    false_alarms: float | None


class ReliabilityBin(Record, frozen=True):
    claimed: float
    observed: float
    share: float


class LearningPoint(Record, frozen=True):
    trials: int
    method: str
    error: float


class ViewResult(Record, frozen=True):
    rule: str
    size: int
    same_view: float | None
    spread_views: float | None


class MemberResult(Record, frozen=True):
    """An AUC is the chance that a right vote outscores a wrong one that gave the same answer."""

    member: str
    trials: int
    errors: int
    d_prime: float | None
    auc: float | None
    rt_auc: float | None
    eeg_auc: float | None
    eeg_gain: float | None  # `auc` less that of a model without EEG
    eeg_gain_margin: float | None  # half of a 95% interval over trials
    problem: AnswerProblem


class Findings(Record, frozen=True):
    simulated: bool
    people: int
    items: int
    votes: int
    folds: str
    features: tuple[str, ...]
    results: tuple[RuleResult, ...]
    comparisons: tuple[Comparison, ...]
    error_ratio: float | None  # the default's, against the best of the papers' rules at each size
    detail_size: int  # the team size of what follows
    stopping: tuple[Stopping, ...]
    vote_reliability: tuple[ReliabilityBin, ...]
    team_reliability: tuple[ReliabilityBin, ...]
    views: tuple[ViewResult, ...] = ()
    learning: tuple[LearningPoint, ...] = ()
    members: tuple[MemberResult, ...] = ()
    notes: tuple[str, ...] = ()  # on how the table was read, and which columns count
    looks: tuple[LooksResult, ...] = ()
    queue_reliability: tuple[ReliabilityBin, ...] = ()

    @property
    def about_eeg(self) -> str:
        """How much EEG adds beyond RT and whatever else was measured, or "" without any."""
        gains = [
            (m.eeg_gain, m.eeg_gain_margin or 0.0) for m in self.members if m.eeg_gain is not None
        ]
        if not gains:
            return ""
        gain = statistics.fmean(each for each, _ in gains)
        margin = math.hypot(*(each for _, each in gains)) / len(gains)
        helped = [m.member for m in self.members if (m.eeg_gain or 0) > (m.eeg_gain_margin or 0)]
        finding = "EEG helps these people" if gain > margin else "EEG shows no clear gain overall"
        text = (
            f"{finding}: beyond RT, it adds {gain:z.3f} ± {margin:.3f} to the AUC of their "
            f"confidence. The gain is clear for {', '.join(helped) or 'nobody'}."
        )
        if (size := self.detail_size) == 1:
            return text
        errors = {each.rule: each.error for each in self.results if each.size == size}
        if "without-eeg" in errors:
            text += (
                f" Teams of {size} err on {errors['log-odds']:.1%} of items with it, and on "
                f"{errors['without-eeg']:.1%} without."
            )
        return text

    @property
    def headline(self) -> str:
        folds = "five folds by item" if self.folds == "item" else "trained on earlier items only"
        counts = f"{counted(self.people, 'member')}, {self.items} items, {self.votes:,} votes"
        ratio = (
            ""
            if self.error_ratio is None
            else f" The default makes {self.error_ratio:.3f} times the errors of the best of "
            "majority, rating and LARS, on average over team sizes."
        )
        return f"{'SIMULATED. ' * self.simulated}{counts}; {folds}.{ratio}"


def in_percent(rate: float | None, margin: float | None = None) -> str:
    text = "–" if rate is None else f"{100 * rate:z.2f}"
    return text if margin is None else f"{text} ±{100 * margin:.2f}"


def comparison_cells(each: Comparison) -> list[str]:
    p = "–" if each.p_wilcoxon is None else f"{each.p_wilcoxon:.2g}"
    return [
        str(each.size),
        each.against,
        in_percent(each.gain, each.gain_margin),
        str(each.teams),
        p,
    ]


def member_cells(each: MemberResult) -> list[str]:
    figures = (each.d_prime, each.auc, each.rt_auc, each.eeg_auc)
    gain = "–" if each.eeg_gain is None else f"{each.eeg_gain:+z.2f} ±{each.eeg_gain_margin:.2f}"
    return [
        *(each.member, str(each.trials), str(each.errors)),
        *("–" if figure is None else f"{figure:z.2f}" for figure in figures),
        *(gain, ANSWER_PROBLEMS.get(each.problem, "")),
    ]


def result_cells(each: RuleResult) -> list[str]:
    rates = (
        in_percent(each.error, each.error_margin),
        in_percent(each.misses),
        in_percent(each.false_alarms),
    )
    return [str(each.size), each.rule, *rates, f"{each.time_s:.2f}"]


MEMBER_TITLES = (
    "Member",
    "Trials",
    "Errors",
    "d′",
    "AUC",
    "RT alone",
    "EEG alone",
    "EEG adds",
    "Problem",
)
RESULT_TITLES = ("Size", "Rule", "Error %", "Misses %", "False alarms %", "Time s")
COMPARISON_TITLES = ("Size", "Default against", "Gain, points", "Teams", "Wilcoxon p")
COMPARISON_NOTE = (
    "± is a 95% interval over people and items. The papers' Wilcoxon test (one-tailed, Bonferroni) "
    "treats overlapping teams as independent, and so overstates significance."
)
