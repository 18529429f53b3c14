"""How every possible team would have done. A tie counts as half an error."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
from scipy import stats

from cbci_engine.arrays import Floats, Ints, filled
from cbci_engine.voting.team.rules import TIE
from cbci_engine.voting.votes import VoteTable

MAX_TEAMS = 2000
_MIN_SHARED_ITEMS = 10
_ITEMS_AT_ONCE = 200


def choose_teams(people: int, size: int, rng: np.random.Generator) -> Ints:
    """(teams, size), each in ascending order: all there are, or a sample."""
    if comb(people, size) <= MAX_TEAMS:
        return np.array(list(combinations(range(people), size)))
    return np.sort(rng.random((MAX_TEAMS, people)).argpartition(size - 1)[:, :size])


def errors_of(towards_truth: Floats) -> Floats:
    return (towards_truth < -TIE) + np.float32(0.5) * (np.abs(towards_truth) <= TIE)


@dataclass(frozen=True)
class Panel:
    """Items that have equally many voters, with the teams drawn among them."""

    rows: Ints  # (voters, items) into the table, fastest voter first
    teams: Ints  # (teams, size) into the voters

    @property
    def membership(self) -> Floats:
        return _membership(self.teams, len(self.rows))

    def waits_s(self, table: VoteTable) -> Floats:
        """(voters, items). A vote with no RT takes as long as the item's slowest that has one."""
        return np.maximum.accumulate(filled(table.rt_s[self.rows]), axis=0)


def panels(table: VoteTable, size: int, seed: int) -> Iterator[Panel]:
    """Teams are drawn among each item's own voters, as not everyone sees every item."""
    by_count: defaultdict[int, list[Ints]] = defaultdict(list)
    # As live, a classifier is heard at once, and a vote with no RT last.
    turn = np.where(table.is_machine, -np.inf, filled(table.rt_s, np.inf))
    for rows in table.by_showing():
        if len(rows) >= size:
            by_count[len(rows)].append(rows[np.argsort(turn[rows], kind="stable")])
    for count, items in by_count.items():
        rng = np.random.default_rng([seed, count, size])
        for start in range(0, len(items), _ITEMS_AT_ONCE):
            yield Panel(
                np.array(items[start : start + _ITEMS_AT_ONCE]).T, choose_teams(count, size, rng)
            )


@dataclass(frozen=True)
class RuleErrors:
    """One rule's mean error on each item, and overall without each person in turn."""

    item_errors: Floats
    item_truths: Ints
    without_each: Floats
    items: Ints | None = None  # the same number for each showing of one image

    def less(self, other: "RuleErrors") -> "RuleErrors":
        errors, without = (
            self.item_errors - other.item_errors,
            self.without_each - other.without_each,
        )
        return RuleErrors(errors, self.item_truths, without, self.items)

    def margin(self, size: int) -> float | None:
        """Half of a 95% interval for other people on other items of the same kind."""
        items = np.arange(len(self.item_errors)) if self.items is None else self.items
        totals = np.bincount(
            np.unique(items, return_inverse=True)[1], self.item_errors - self.error
        )
        if (over_people := jackknife_margin(self.without_each, size)) is None or len(totals) < 2:
            return None
        standard_error = np.sqrt(len(totals) * totals.var(ddof=1)) / len(items)
        return float(np.hypot(over_people, stats.t.ppf(0.975, len(totals) - 1) * standard_error))

    @property
    def error(self) -> float:
        return float(self.item_errors.mean())

    def error_on(self, truth: int) -> float | None:
        errors = self.item_errors[self.item_truths == truth]
        return float(errors.mean()) if len(errors) else None


def outcome(table: VoteTable, drawn: list[Panel], signed: Floats, prior: Floats) -> RuleErrors:
    member = np.unique(table.member, return_inverse=True)[1]
    change, item_errors = np.zeros(member.max() + 1), []
    for panel in drawn:
        membership, first = panel.membership, panel.rows[0]
        errors = errors_of((membership @ signed[panel.rows] + prior[first]) * table.truth[first])
        item_errors.append(mean := errors.mean(axis=0, dtype=float))
        absent = (1 - membership).T
        with np.errstate(invalid="ignore"):  # NaN where no team is left without that voter
            without = (absent @ errors) / absent.sum(axis=1, keepdims=True)
        np.add.at(change, member[panel.rows], np.nan_to_num(without - mean))
    every = np.concatenate(item_errors)
    firsts = np.concatenate([panel.rows[0] for panel in drawn])
    items = np.unique(table.item[firsts], return_inverse=True)[1]
    return RuleErrors(every, table.truth[firsts], every.mean() + change / len(every), items)


def jackknife_margin(without_each: Floats, size: int) -> float | None:
    """Half of a 95% interval. Teams overlap, so it is people that are left out, not teams."""
    if (people := len(without_each)) < size + 2:
        return None
    return float(stats.t.ppf(0.975, people - 1) * np.sqrt((people - 1) * without_each.var()))


def decision_time_s(table: VoteTable, drawn: list[Panel]) -> float:
    """The mean wait for a team's slowest voter."""
    waits = [panel.waits_s(table)[panel.teams[:, -1]].mean(axis=0) for panel in drawn]
    return float(np.concatenate(waits).mean())


def standing_team_errors(
    table: VoteTable, signed: Floats, prior: Floats, size: int, seed: int
) -> Floats:
    """The error of each fixed team of people, on the items that all of them answered."""
    member = np.unique(table.member, return_inverse=True)[1]
    item = table.showing
    towards_truth, voted = np.zeros((2, member.max() + 1, item.max() + 1))
    towards_truth[member, item], voted[member, item] = signed * table.truth, 1
    item_prior = np.zeros(item.max() + 1)
    item_prior[item] = prior * table.truth
    teams = _membership(choose_teams(len(voted), size, np.random.default_rng(seed)), len(voted))
    wrong, shared = np.zeros((2, len(teams)))
    for start in range(0, len(item_prior), 10 * _ITEMS_AT_ONCE):
        part = slice(start, start + 10 * _ITEMS_AT_ONCE)
        complete = teams @ voted[:, part] == size
        wrong += (errors_of(teams @ towards_truth[:, part] + item_prior[part]) * complete).sum(
            axis=1
        )
        shared += complete.sum(axis=1)
    return wrong[shared >= _MIN_SHARED_ITEMS] / shared[shared >= _MIN_SHARED_ITEMS]


def _membership(teams: Ints, people: int) -> Floats:
    membership = np.zeros((len(teams), people))
    np.put_along_axis(membership, teams, 1.0, axis=1)
    return membership
