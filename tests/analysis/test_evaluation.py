from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from cbci_engine.analysis.evaluation import learning, teams
from cbci_engine.analysis.evaluation.cross_validation import RATIO_SIZES, cross_validate, evaluate
from cbci_engine.analysis.evaluation.learning import learning_curve
from cbci_engine.analysis.evaluation.sources import read_sources
from cbci_engine.errors import InputError
from cbci_engine.storage.tables.layout import TableOptions
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.config import TrainingConfig
from tests.support.tables import as_csv, random_votes


def error_of(findings, rule, size):
    return next(each.error for each in findings.results if (each.rule, each.size) == (rule, size))


def test_team_errors_match_a_count_by_hand(rng):
    table = random_votes("ABCDE", 20)
    signed, prior = table.answer * rng.integers(1, 3, 100), np.zeros(100)
    towards_truth = (signed * table.truth).reshape(5, 20)

    def by_hand(people):
        sums = [towards_truth[list(team)].sum(axis=0) for team in combinations(people, 2)]
        return [np.mean((each < 0) + 0.5 * (each == 0)) for each in sums]

    outcome = teams.outcome(table, list(teams.panels(table, 2, 0)), signed, prior)
    assert outcome.error == pytest.approx(np.mean(by_hand(range(5))))
    assert outcome.without_each[0] == pytest.approx(np.mean(by_hand(range(1, 5))))
    np.testing.assert_allclose(
        teams.standing_team_errors(table, signed, prior, 2, 0), by_hand(range(5))
    )


def test_the_interval_for_one_person_is_students():
    errors = np.array([0.1, 0.2, 0.15, 0.3, 0.25])
    without_each = (errors.sum() - errors) / 4
    assert teams.jackknife_margin(without_each, 1) == pytest.approx(
        2.7764 * errors.std(ddof=1) / 5**0.5, abs=1e-5
    )


@pytest.mark.slow
def test_weighting_gains_where_rt_tells_and_nothing_once_labels_are_shuffled(rng):
    table = random_votes("ABCDEF", 300, eeg_labels=("Cz", "Pz", "Oz", "Fz"))
    real = evaluate(cross_validate(table, TrainingConfig()), sizes=[2, 4])
    assert error_of(real, "log-odds", 2) < error_of(real, "majority", 2) - 0.05
    assert next(c for c in real.comparisons if c.against == "majority").p_wilcoxon < 0.01
    for size in (2, 4):  # this EEG is noise, and must cost under half a point
        assert error_of(real, "log-odds", size) - error_of(real, "rt-only", size) < 0.005
    by_k = [each for each in real.stopping if each.method == "fastest k"]
    assert by_k[-1].error == pytest.approx(error_of(real, "log-odds", 4))
    assert by_k[0].time_s == pytest.approx(
        np.mean([table.rt_s.reshape(6, -1)[list(t)].min(axis=0) for t in combinations(range(6), 4)])
    )

    table = table[np.isin(table.member, list("ABC"))]
    right = np.concatenate([rng.permutation(table.correct[rows]) for _, rows in table.by_member()])
    shuffled = replace(table, answer=np.where(right, table.truth, -table.truth))
    null = evaluate(cross_validate(shuffled, TrainingConfig()), sizes=[2, 3])
    for size in (2, 3):
        assert error_of(null, "log-odds", size) > error_of(null, "majority-prior", size) - 0.015


@pytest.mark.parametrize("chronological", [False, True])
def test_a_vote_is_judged_without_its_own_outcome(chronological):
    table = random_votes("ABC", 60, eeg_labels=("Cz", "Pz", "Oz"))
    changed = replace(
        table,
        answer=np.where(
            (table.item == "item059") & (table.member == "A"), -table.answer, table.answer
        ),
    )
    before, after = (
        cross_validate(each, TrainingConfig(), chronological) for each in (table, changed)
    )
    others = (before.table.member != "A") & ((before.table.item == "item059") | chronological)
    np.testing.assert_array_equal(
        before.assessment.log_odds[others], after.assessment.log_odds[others]
    )
    np.testing.assert_array_equal(before.group[others], after.group[others])
    assert len(before.table) == (144 if chronological else 180)


def test_newcomers_gain_from_the_teams_trials(monkeypatch):
    monkeypatch.setattr(learning, "LENGTHS", (4, 400))
    curves = [
        {
            p.method: p.error
            for p in learning_curve(random_votes("ABCDEF", 150, seed), TrainingConfig(), 2, 0)
        }
        for seed in range(4)
    ]
    new_team, newcomers = (np.mean([each[m] for each in curves]) for m in ("new team", "newcomers"))
    assert newcomers < new_team - 0.015


def test_separate_recordings_of_the_same_items_are_combined(tmp_path):
    table = random_votes("AB", 12)
    for name in "AB":
        (tmp_path / f"{name}.csv").write_text(
            as_csv(table[table.member == name]).replace("B,", "A,")
        )
    paths = [tmp_path / "A.csv", tmp_path / "B.csv"]
    assert set(read_sources(paths, TableOptions()).votes.member) == {"A", "A (2)"}
    paths[1].write_text(as_csv(replace(table, truth=-table.truth)))
    with pytest.raises(InputError, match="unlike in another source"):
        read_sources(paths, TableOptions())


@pytest.mark.parametrize(
    ("name", "target"), [("valeriani", 0.97), ("degee", 0.82), ("balzus-pseudo-groups", 0.5)]
)
@pytest.mark.slow
def test_the_default_beats_the_papers_on_real_people(data, name, target):
    held = cross_validate(read_votes(data / "tables" / f"{name}.csv").votes, TrainingConfig())
    findings = evaluate(held, ["lars", "rating"] if name == "valeriani" else ["lars"], RATIO_SIZES)
    assert findings.error_ratio <= target
    assert sum(b.share * abs(b.claimed - b.observed) for b in findings.team_reliability) < 0.03
