"""Predicts a queue's errors and speed at each effort, from the calibration's held-out votes."""

from collections.abc import Mapping, Sequence

import numpy as np

from cbci_engine.arrays import Floats, Ints
from cbci_engine.profile import MOST_LOOKS, Decision
from cbci_engine.protocol.messages import Forecast, Timeline
from cbci_engine.voting.calibration import CalibratedMember, HeldOutVotes
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.routing import looks_taken, until_sure, usual_efforts

_DRAWS = 8000
_RATING_S = 1.5  # a guess, as ratings are not timed


def forecast(
    models: Mapping[str, CalibratedMember], settings: Decision, timeline: Timeline, gap_s: float
) -> tuple[Forecast, ...]:
    """The usual efforts, and the one in `settings`. Members with no calibration are left out.

    Members err together on the items that they shared. Those who were calibrated apart are taken
    to be independent, which promises too much.
    """
    held = [(each.held_out, bool(each.model.machine)) for each in models.values() if each.held_out]
    held = [(own, is_machine) for own, is_machine in held if np.ptp(own.truth)]
    if not (people := [own for own, is_machine in held if not is_machine]):
        return ()
    rng, machines = np.random.default_rng(0), [own for own, is_machine in held if is_machine]
    share = settings.target_share or float(np.mean(np.concatenate([p.truth for p in people]) > 0))
    targets = min(max(round(_DRAWS * share), 1), _DRAWS - 1)
    truth = rng.permutation(np.repeat([1, -1], [targets, _DRAWS - targets]))
    votes = rng.permuted(_drawn(people, truth, rng), axis=1)[:, :MOST_LOOKS]
    free = _drawn(machines, truth, rng).sum(axis=1, keepdims=True) if machines else 0.0
    voters = (votes != 0).cumsum(axis=1) + len(machines)
    leans = Team(models, settings).leans(votes.cumsum(axis=1) + free, voters)
    between_s = timeline.lead_s + gap_s + _RATING_S * bool(timeline.rating_within_s)
    looks_a_minute = sum(
        60 / (between_s + float(np.nanmean(np.maximum(own.rt_s, timeline.timed_s))))
        for own in people
    )

    def at(looks: float | None, sure: float | None) -> Forecast:
        budget = leans.size if looks is None else round(looks * len(leans))
        taken = looks_taken(until_sure(leans, sure), budget)
        errors = (1 - np.sign(leans[np.arange(len(leans)), taken - 1]) * truth) / 2
        misses, false_alarms = (float(errors[truth == kind].mean()) for kind in (1, -1))
        spent = float(taken.mean())
        return Forecast(
            looks, sure, spent, float(errors.mean()), misses, false_alarms, looks_a_minute / spent
        )

    return tuple(at(*effort) for effort in usual_efforts(len(people), settings))


def _drawn(members: Sequence[HeldOutVotes], truth: Ints, rng: np.random.Generator) -> Floats:
    """(draws, members) of signed weights: on the drawn item, or else on another of its truth."""
    drawn = np.empty((len(truth), len(members)))
    for kind in (1, -1):
        items = np.unique(np.concatenate([own.item[own.truth == kind] for own in members]))
        picked = rng.integers(len(items), size=(truth == kind).sum())
        for place, own in enumerate(members):
            weights = own.signed_weight[own.truth == kind]
            by_item = np.full(len(items), np.nan)
            by_item[np.searchsorted(items, own.item[own.truth == kind])] = weights
            others = rng.choice(weights, len(picked))
            drawn[truth == kind, place] = np.where(
                np.isnan(by_item[picked]), others, by_item[picked]
            )
    return drawn
