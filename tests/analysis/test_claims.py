"""Intervals, tests and summaries claim no more and no less than the data show."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from cbci_engine.analysis.decide import decide_table
from cbci_engine.analysis.evaluation.cross_validation import HeldOut, cross_validate, evaluate
from cbci_engine.analysis.evaluation.sources import read_sources
from cbci_engine.analysis.review import erps
from cbci_engine.analysis.review.trials import team_summary
from cbci_engine.profile import Profile
from cbci_engine.signals.montage import CAPS
from cbci_engine.storage.tables.layout import TableOptions
from cbci_engine.storage.tables.votes import InputTable
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.model import TeamModel, untrained_model
from tests.support.tables import as_csv, random_votes


def summary_of(table, calibration_items):
    names = np.unique(table.item)
    truths = dict(zip(table.item, np.where(table.truth > 0, "yes", "no"), strict=True))
    is_known = np.isin(table.item, names[:calibration_items])
    votes = replace(table, truth=table.truth * is_known)
    hidden = truths | dict.fromkeys(names[calibration_items:])
    records, _ = decide_table(InputTable(votes, hidden, False), Profile())
    for record in records:
        started = record.started
        record.started = type(started)(started.trial, started.item, "triage", truths[started.item])
    return " ".join(team_summary(records))


def test_the_base_rate_alone_is_no_gain_from_weighting(rng):
    table = random_votes("AB", 1000, error=0.22, target_share=0.25)
    summary = summary_of(replace(table, rt_s=rng.lognormal(0, 0.3, 2000)), 320)
    assert "helped" not in summary
    assert (summary.count("misses"), summary.count("false alarms")) == (3, 3)


def test_a_real_gain_from_weighting_is_called_one():
    assert "Weighting helped" in summary_of(
        random_votes("ABC", 1000, error=[0.03, 0.35, 0.35]), 320
    )


def test_the_interval_covers_other_people_on_other_items():
    untrained, covered = TeamModel({}, untrained_model()), 0
    spread = np.sqrt(1 + 0.8**2 + 0.15**2)
    for seed in range(60):
        rng, table = np.random.default_rng(seed), random_votes(list("ABCDEFGHIJKL"), 60, seed)
        clarity = 1 + np.tile(rng.normal(0, 0.8, 60), 12) + np.repeat(rng.normal(0, 0.15, 12), 60)
        right = clarity + rng.normal(size=720) > 0
        table = replace(table, answer=np.where(right, table.truth, -table.truth))
        held = HeldOut(table, untrained.assess(table), np.tile([1.0, 0.1], (720, 1)))
        result = evaluate(held, ["majority"], [1]).results[0]
        covered += abs(result.error - norm.sf(1 / spread)) < result.error_margin
    assert covered >= 54


def test_a_missing_rt_is_the_slowest():
    table = random_votes("ABC", 100, error=[0.0, 0.0, 0.5])
    table = replace(table, rt_s=np.where(table.member == "C", np.nan, table.rt_s))
    stopping = evaluate(cross_validate(table, TrainingConfig()), sizes=[3]).stopping
    fastest = [each for each in stopping if each.method == "fastest k, majority"]
    assert fastest[0].error == 0
    assert fastest[2].time_s == pytest.approx(fastest[1].time_s)


@pytest.mark.parametrize("effect", [0, 10])
def test_a_focal_effect_is_found_across_ten_members_and_none_is_invented(rng, effect):
    members = [rng.normal(size=(2, 9, 64, 48)) for _ in range(10)]
    for each in members:
        each[0, :, 30, 20] += effect
    (found,) = erps.contrast("", ("", ""), CAPS[64], np.arange(48), members)
    assert found.by_member[30, 20] == bool(effect)
    assert found.by_member.sum() <= 6 * bool(effect)


def test_unnamed_trials_of_different_days_are_different_items(tmp_path):
    for day, member in enumerate("AB"):
        text = as_csv(random_votes(member, 20, seed=day)).replace("item0", "trial-000")
        (tmp_path / f"{member}.csv").write_text(text)
    votes = read_sources(sorted(tmp_path.glob("*.csv")), TableOptions()).votes
    assert len(set(votes.item)) == 40
