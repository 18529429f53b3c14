"""Error against effort, when an item goes to another analyst only while it is in doubt."""

import numpy as np
from scipy.special import expit

from cbci_engine.analysis.evaluation.cross_validation import DEFAULT, HeldOut, reliability
from cbci_engine.analysis.evaluation.findings import LooksResult, ReliabilityBin
from cbci_engine.analysis.evaluation.teams import errors_of
from cbci_engine.arrays import Floats, Ints
from cbci_engine.errors import InputError
from cbci_engine.profile import MOST_LOOKS, Rule
from cbci_engine.voting.team.group import GroupCalibration
from cbci_engine.voting.team.routing import looks_taken

_ORDERS = 60_000  # of voters, over all items
_CURVE = (1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5)


def looks_on_offer(held: HeldOut) -> float:
    """The mean over the items that anyone answered."""
    voters = np.bincount(held.table.showing[~held.table.is_machine])
    return float(np.minimum(voters[voters > 0], MOST_LOOKS).mean())


def error_by_looks(
    held: HeldOut, asked: float, seed: int
) -> tuple[tuple[LooksResult, ...], tuple[ReliabilityBin, ...]]:
    """Each method's points, and how reliable the queue's probabilities are at the effort asked for.

    Each item's people come in random order. A classifier's vote is free, and always counts.
    """
    rows, machine = _orders(held, np.random.default_rng(seed))
    offered, truth = (rows >= 0).sum(axis=1), held.table.truth[rows[:, 0]]
    if (most := looks_on_offer(held)) < asked:
        raise InputError(f"--looks is {asked:g}, and these items have {most:.3g} on offer.")

    def sums(rule: Rule) -> Floats:
        signed, prior = held.signed(rule)
        start = prior[rows[:, 0]] + np.where(machine >= 0, signed[machine], 0)
        return np.where(rows >= 0, signed[rows], np.nan).cumsum(axis=1) + start[:, None]

    def last(running: Floats, taken: Ints) -> Floats:
        return running[np.arange(len(rows)), taken - 1] * truth

    def result(method: str, running: Floats, taken: Ints) -> LooksResult:
        errors = errors_of(last(running, taken))
        rates = (errors[truth > 0], errors[truth < 0])
        return LooksResult(
            method,
            float(taken.mean()),
            float(errors.mean(dtype=float)),
            *(float(e.mean(dtype=float)) if len(e) else None for e in rates),
        )

    gain, redundancy = held.group[rows[:, 0]].T[..., None]
    has_weight = held.signed(DEFAULT)[0] != 0
    voters = has_weight[rows].cumsum(axis=1) + (has_weight[machine] & (machine >= 0))[:, None]
    leans, lead = sums(DEFAULT) * GroupCalibration(gain, redundancy).slope(voters), sums("majority")
    efforts = sorted({asked, *(each for each in _CURVE if each <= most)})
    queued = {each: looks_taken(leans, round(each * len(rows))) for each in efforts}
    results = [result("queue", leans, taken) for taken in queued.values()]
    for method, running in (("weighted", leans), ("majority", lead)):
        sizes = range(1, int(min(max(efforts), most)) + 1)
        results += [result(method, running, np.minimum(size, offered)) for size in sizes]
    is_ahead = np.abs(lead) >= 2
    taken = np.where(is_ahead.any(axis=1), is_ahead.argmax(axis=1) + 1, offered)
    final = last(leans, queued[asked])
    bins = reliability(expit(np.abs(final)), 1 - errors_of(final))
    return (*results, result("lead by two", lead, taken)), bins


def _orders(held: HeldOut, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """(orders, looks) of people's rows, and each order's row of the classifier. −1 is none."""
    is_machine, orders, machines = held.table.is_machine, [], []
    showings = [rows for rows in held.table.by_showing() if not is_machine[rows].all()]
    draws = max(1, _ORDERS // len(showings))
    for rows in showings:
        drawn = rng.permuted(np.tile(rows[~is_machine[rows]], (draws, 1)), axis=1)[:, :MOST_LOOKS]
        orders.append(np.pad(drawn, [(0, 0), (0, MOST_LOOKS - drawn.shape[1])], constant_values=-1))
        machines.append(rows[is_machine[rows]].max(initial=-1))
    return np.vstack(orders), np.repeat(machines, draws)
