"""Whether a member's answers tell targets from the rest, whatever the share of either."""

import math
from dataclasses import dataclass

from scipy.special import logit, ndtri
from scipy.stats import hypergeom

from cbci_engine.events import AnswerProblem
from cbci_engine.voting.votes import VoteTable

_SKILLED_P = 0.05
_SWAPPED_P = 0.01
_USEFUL_D_PRIME = 1.0  # about 70% right
_ONE_ANSWER_SHARE = 0.97
_FEWEST_OF_EACH = 5


@dataclass(frozen=True)
class Skill:
    hits: int
    targets: int
    false_alarms: int
    nontargets: int

    @staticmethod
    def of(votes: VoteTable) -> "Skill":
        yes, target = votes.answer > 0, votes.truth > 0
        return Skill(*(int(rows.sum()) for rows in (yes & target, target, yes & ~target, ~target)))

    @property
    def d_prime(self) -> float | None:
        """Half a vote is added to each cell, so that a perfect record stays finite."""
        if not (self.targets and self.nontargets):
            return None
        hit_rate, false_alarm_rate = self._rates
        return float(ndtri(hit_rate) - ndtri(false_alarm_rate))

    @property
    def log_odds(self) -> float:
        """Of being right, were targets as common as not."""
        hit_rate, false_alarm_rate = self._rates
        return float(logit((hit_rate + 1 - false_alarm_rate) / 2))

    @property
    def problem(self) -> AnswerProblem:
        """By Fisher's exact test. "unproven" is what too few trials cannot tell from chance."""
        votes, yeses = self.targets + self.nontargets, self.hits + self.false_alarms
        by_chance = (votes, self.targets, yeses)
        if (d_prime := self.d_prime) is None:
            return "unproven"
        if d_prime > 0 and hypergeom.sf(self.hits - 1, *by_chance) < _SKILLED_P:
            return ""
        if hypergeom.cdf(self.hits, *by_chance) < _SWAPPED_P:
            return "swapped"
        could_vary = min(self.targets, self.nontargets) >= _FEWEST_OF_EACH
        if could_vary and max(yeses, votes - yeses) >= _ONE_ANSWER_SHARE * votes:
            return "one answer"
        return "chance" if d_prime + 1.64 * self._standard_error < _USEFUL_D_PRIME else "unproven"

    @property
    def _rates(self) -> tuple[float, float]:
        return (
            (self.hits + 0.5) / (self.targets + 1),
            (self.false_alarms + 0.5) / (self.nontargets + 1),
        )

    @property
    def _standard_error(self) -> float:
        """Of d′, after Gourevitch and Galanter (1967)."""
        variances = (
            rate * (1 - rate) * 2 * math.pi * math.exp(ndtri(rate) ** 2) / count
            for rate, count in zip(self._rates, (self.targets, self.nontargets), strict=True)
        )
        return math.sqrt(sum(variances))
