"""A session's decisions in a few plain sentences. An undecided item counts as half an error."""

import math
import statistics
from collections.abc import Sequence

from cbci_engine.events import Answer, Decided, Verdict, sign
from cbci_engine.voting.team.rules import verdict

Known = Sequence[tuple[Decided, Answer]]  # decisions with their truth
_FEWEST_TO_COMPARE = 30


def error_of(decision: Verdict, truth: Answer) -> float:
    return 0.5 if decision == "undecided" else float(decision != truth)


def wilson_interval(hits: float, count: int) -> tuple[float, float]:
    """95%, for a proportion."""
    z2, share = 1.96**2, hits / count
    half = math.sqrt(z2 * (share * (1 - share) / count + z2 / (4 * count**2)))
    centre, scale = share + z2 / (2 * count), 1 + z2 / count
    return max(0.0, (centre - half) / scale), min(1.0, (centre + half) / scale)


def error_summary(known: Known) -> list[str]:
    """The weighting is judged against equal weights with the same prior and stakes.

    Against the plain majority it would get the credit for breaking ties towards the base rate.
    """
    truths = [truth for _, truth in known]
    weights = [vote.weight for final, _ in known for vote in final.votes]
    equal_weight = statistics.fmean(weights or [1.0])
    ours, plain = [final.decision for final, _ in known], [final.majority for final, _ in known]
    fair = [
        verdict(final.prior_log_odds, [sign(vote.answer) * equal_weight for vote in final.votes])
        for final, _ in known
    ]
    sentences = [
        f"On the {len(known)} of known truth, the weighted decision {_errors(ours, truths)}. "
        f"The plain majority {_errors(plain, truths)}."
    ]
    rival = "the majority"
    if fair != plain:
        rival = "that majority"
        sentences.append(f"A majority with the same prior and stakes {_errors(fair, truths)}.")
    return [*sentences, _comparison(known, fair, rival)]


def _errors(decisions: Sequence[Verdict], truths: Sequence[Answer]) -> str:
    errors = [error_of(*pair) for pair in zip(decisions, truths, strict=True)]
    low, high = wilson_interval(sum(errors), len(errors))
    text = f"erred on {statistics.fmean(errors):.1%} (95% interval {low:.1%} to {high:.1%})"
    kinds = []
    for name, kind in (("misses", "yes"), ("false alarms", "no")):
        if own := [error for error, truth in zip(errors, truths, strict=True) if truth == kind]:
            kinds.append(f"{statistics.fmean(own):.1%} {name}")
    return f"{text}, with {' and '.join(kinds)}"


def _comparison(known: Known, fair: Sequence[Verdict], rival: str) -> str:
    costs = [1 / final.threshold - 1 if truth == "yes" else 1.0 for final, truth in known]
    gains = [
        cost * (error_of(theirs, truth) - error_of(final.decision, truth))
        for (final, truth), theirs, cost in zip(known, fair, costs, strict=True)
    ]
    gain, margin = statistics.fmean(gains), math.inf
    if len(gains) >= _FEWEST_TO_COMPARE:
        margin = 1.96 * statistics.stdev(gains) / math.sqrt(len(gains))
    if not gain:
        return f"The weighting and {rival} did equally well."
    if abs(gain) <= margin:
        return f"Chance could explain the difference from {rival}."
    at_cost = "" if set(costs) == {1.0} else ", with each miss counted at its cost"
    return (
        f"Weighting {'helped' if gain > 0 else 'hurt'}, by {100 * abs(gain):.1f} ± "
        f"{100 * margin:.1f} points against {rival}{at_cost}."
    )
