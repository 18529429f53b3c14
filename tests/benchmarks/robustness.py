"""Real people's answers with their pace changed, and with the tables cut short."""

from dataclasses import replace

import numpy as np

from cbci_engine.analysis.evaluation import teams
from cbci_engine.analysis.evaluation.cross_validation import HeldOut
from cbci_engine.decoding.scores import splits
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import item_folds
from cbci_engine.voting.member.model import Assessment, fit_team
from tests.support.data import DATA

FACTORS = (1, 1.5, 2, 3)
CUTS = 20


def run():
    for path in sorted(DATA.glob("tables/*.csv")):
        table, rng = read_votes(path).votes, np.random.default_rng(0)
        others, targets = (np.unique(table.item[table.truth == truth]) for truth in (-1, 1))
        rare = table[np.isin(table.item, [*others, *rng.permutation(targets)[: len(others) // 3]])]
        print(f"{path.stem}, teams of three, error and misses in percent")
        for folds in (5, 40):
            held = _held_out(rare, rng, FACTORS, folds)
            cells = [_rates(held[0], "majority"), *(_rates(each, "log-odds") for each in held)]
            print(f"  a quarter targets, {folds} runs: majority, then RTs × {FACTORS}: {cells}")
        rules = ("log-odds", "majority", *["rating"] * ("rating" in table.features))
        for count in (30, 45):
            errors = []
            for _ in range(CUTS):
                cut = table[np.isin(table.item, rng.permutation(np.unique(table.item))[:count])]
                (held,) = _held_out(cut, rng, (1,), 5)
                errors.append([_outcome(held, rule).error for rule in rules])
            worse = sum(ours > min(simple) for ours, *simple in errors)
            means = dict(zip(rules, (100 * np.mean(errors, axis=0)).round(2).tolist(), strict=True))
            print(
                f"  {count} items: {means}; worse than the best of them in {worse} of {CUTS} cuts"
            )


def _held_out(table, rng, factors, folds):
    """Each fold is a run of its own, in which the pace is not known at first."""
    assessments = [Assessment.blank(len(table)) for _ in factors]
    for train, test in splits(item_folds(table, rng, folds)):
        team, fresh = fit_team(table[train], TrainingConfig()), table[test]
        for assessment, factor in zip(assessments, factors, strict=True):
            slowed = replace(fresh, rt_s=factor * fresh.rt_s)
            assessment.fill(np.flatnonzero(test), team.assess(slowed))
    return [HeldOut(table, each, None) for each in assessments]


def _outcome(held, rule):
    return teams.outcome(held.table, list(teams.panels(held.table, 3, 0)), *held.signed(rule))


def _rates(held, rule):
    outcome = _outcome(held, rule)
    return f"{100 * outcome.error:.1f} ({100 * outcome.error_on(1):.1f})"
