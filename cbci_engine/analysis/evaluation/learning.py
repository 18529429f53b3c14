"""How a team's error falls with the length of its calibration."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cbci_engine.analysis.evaluation import teams
from cbci_engine.analysis.evaluation.cross_validation import DEFAULT, HeldOut
from cbci_engine.analysis.evaluation.findings import LearningPoint
from cbci_engine.arrays import Bools
from cbci_engine.decoding.scores import splits
from cbci_engine.profile import Rule
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import item_folds
from cbci_engine.voting.member.model import Assessment, fit_team
from cbci_engine.voting.votes import VoteTable

LENGTHS = (20, 40, 80, 160, 320)


def learning_curve(
    table: VoteTable, config: TrainingConfig, size: int, seed: int
) -> Iterator[LearningPoint]:
    """A "new team" has only so many trials each. "Newcomers" have as few, but are trained beside
    the other half of the people, who have all of theirs. Lengths that most people lack are skipped.
    """
    rng = np.random.default_rng(seed)
    folds, drawn = item_folds(table, rng), list(teams.panels(table, size, seed))
    item = np.unique(table.item, return_inverse=True)[1]
    turn = rng.permutation(item.max() + 1)[item]
    half = np.unique(table.member, return_inverse=True)[1] % 2 == 0
    available = 0.8 * np.median([len(rows) for _, rows in table.by_member()])

    def error(assessment: Assessment, rule: Rule) -> float:
        signed = HeldOut(table, assessment, np.empty(0)).signed(rule)
        return teams.outcome(table, drawn, *signed).error

    def first(count: int, train: Bools) -> Bools:
        chosen = np.zeros(len(table), dtype=bool)
        for _, rows in table.by_member():
            own = rows[train[rows]]
            chosen[own[np.argsort(turn[own])[:count]]] = True
        return chosen

    for length in (length for length in LENGTHS if length <= available):
        new_team, newcomers = Assessment.blank(len(table)), Assessment.blank(len(table))
        for train, test in splits(folds):
            short = first(length, train)
            team = fit_team(table[short], replace(config, rule="lars"))
            new_team.fill(np.flatnonzero(test), team.assess(table[test]))
            for new in (half, ~half):
                team = fit_team(table[short | (train & ~new)], config)
                newcomers.fill(np.flatnonzero(test & new), team.assess(table[test & new]))
        yield LearningPoint(length, "new team", error(new_team, DEFAULT))
        yield LearningPoint(length, "newcomers", error(newcomers, DEFAULT))
        yield LearningPoint(length, "lars", error(new_team, "lars"))
