"""Base rates, stakes and short calibrations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from cbci_engine.analysis.evaluation import teams
from cbci_engine.analysis.evaluation.cross_validation import HeldOut
from cbci_engine.events import WeightedVote
from cbci_engine.profile import Decision
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.calibration import calibrate_team, held_out_assessment
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import item_folds
from cbci_engine.voting.member.machine import classifier_votes
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.votes import VoteTable
from tests.support.operating import cbci
from tests.support.tables import as_csv, random_votes


def shown_from_a_folder(targets, others):
    table = random_votes("ABC", 320, target_share=0.25)
    is_target = table.truth[:320] > 0
    files = np.where(is_target, np.cumsum(is_target) % targets, np.cumsum(~is_target) % others)
    names = np.char.add(np.where(is_target, "yes/", "no/"), files.astype(str))
    return replace(table, item=np.tile(names, 3))


@pytest.mark.parametrize("folder", [(30, 30), (8, 400)])
def test_the_base_rate_counts_showings_and_not_files(folder):
    table = shown_from_a_folder(*folder)
    decided = Team(calibrate_team(table, TrainingConfig(), False)).decide(1, [], True)
    assert decided.probability == pytest.approx(np.mean(table.truth > 0), abs=0.02)


def test_a_calibration_with_repeated_images_can_be_read_but_a_doubled_table_cannot(tmp_path):
    text = as_csv(shown_from_a_folder(8, 400))
    (path := tmp_path / "calibration.csv").write_text(text + "A,new,yes,0.6,\n")
    assert cbci("decide", path, "--out", tmp_path / "o").returncode == 0
    assert "960 votes" in cbci("evaluate", path, "--size", 3).stdout
    path.write_text(text + text.partition("\n")[2])
    assert "with the same answer and RT" in cbci("evaluate", path).stderr


@pytest.mark.parametrize("weight", np.linspace(-4, 4, 9))
def test_doubt_and_sureness_are_measured_from_where_the_stakes_tip(weight):
    settings = {"close_at": 0.9, "second_look": (0.3, 0.7)}
    even = Team({}, Decision(target_share=0.5, **settings))
    rare = Team({}, Decision(target_share=0.02, miss_cost=49, **settings))
    votes = [WeightedVote("A", "yes", 1, 0.8, 4 + weight), WeightedVote("B", "no", 1, 0.8, 4.1)]
    first, second = (team.decide(1, votes, False) for team in (even, rare))
    assert (second.decision, second.uncertain) == (first.decision, first.uncertain)
    assert rare.has_heard_enough(second, 2) == even.has_heard_enough(first, 2)


def test_a_classifier_of_rare_targets_counts_below_one_half(rng):
    people = random_votes("AB", 3000, target_share=0.02)
    is_target = people.truth[:3000] > 0
    truths = dict(zip(people.item, np.where(is_target, "yes", "no"), strict=False))
    evidence = 2 * (rng.normal(size=3000) + np.where(is_target, 1, -1))
    machine = classifier_votes(
        dict(zip(truths, expit(logit(0.02) + evidence), strict=True)), truths
    )
    team = Team(calibrate_team(VoteTable.joined([people, machine]), TrainingConfig(), False))
    (vote,) = team.weigh_classifier(expit(logit(0.02) + 2.5))
    assert (vote.answer, vote.confidence < 0.5) == ("yes", True)
    assert vote.weight == pytest.approx(2.5, abs=0.5)


def crowd(seed, people=150, items=30):
    """Items differ much in ease, and in RT and rating for reasons of their own."""
    rng, table = np.random.default_rng(seed), random_votes(list(map(str, range(people))), items)

    def by_item(spread):
        return np.tile(rng.normal(0, spread, items), people)

    truth = np.tile(np.resize([1, -1], items), people)
    clarity = 1 + by_item(0.8) + rng.normal(size=len(table))
    rating = np.abs(clarity) + by_item(0.5) + rng.normal(1, 1.2, len(table))
    return replace(
        table,
        truth=truth,
        answer=np.where(clarity > 0, truth, -truth),
        rt_s=np.exp(by_item(0.25) - 0.05 * np.abs(clarity) + rng.normal(0, 0.3, len(table))),
        features={"rating": np.clip(rating.round(), 1, 5)},
    )


def ratio_to_simple_rules(tables):
    errors = []
    for table in tables:
        folds, drawn = item_folds(table, np.random.default_rng(0)), list(teams.panels(table, 5, 0))
        held = HeldOut(table, held_out_assessment(table, folds, TrainingConfig()), None)
        rules = ("log-odds", "majority", "rating" if "rating" in table.features else "majority")
        errors.append([teams.outcome(table, drawn, *held.signed(rule)).error for rule in rules])
    ours, *others = np.mean(errors, axis=0)
    return ours / min(others)


@pytest.mark.slow
def test_many_votes_on_few_items_are_not_taken_for_independent_evidence():
    assert ratio_to_simple_rules(map(crowd, range(12))) < 1.02


@pytest.mark.parametrize("name", ["valeriani", "degee", "trueblood", "fallow-scenes"])
@pytest.mark.slow
def test_real_tables_cut_to_thirty_items_do_no_worse_than_simple_rules(data, name, rng):
    table = read_votes(data / "tables" / f"{name}.csv").votes
    cuts = (np.isin(table.item, rng.permutation(np.unique(table.item))[:30]) for _ in range(10))
    assert ratio_to_simple_rules(table[rows] for rows in cuts) <= 1
