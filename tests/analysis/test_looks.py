"""Spending looks where they are needed, and deciding with no truth."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from cbci_engine.analysis.evaluation.cross_validation import cross_validate
from cbci_engine.analysis.evaluation.looks import error_by_looks
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.agreement import calibrate_by_agreement
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.routing import looks_taken
from tests.benchmarks.looks import without_truth
from tests.support.operating import assert_decisions_follow_from_votes, cbci, read_csv
from tests.support.tables import as_csv, random_votes

SEVEN = random_votes("ABCDEFG", 300, target_share=0.15)
UNKNOWN = {f"item{n:03d}" for n in range(150, 300)}
UNEVEN = random_votes("ABCDE", 400, error=[0.05, 0.1, 0.35, 0.4, 0.45])


def decide(tmp_path, text, *options):
    out = tmp_path / f"out{len(list(tmp_path.glob('out*')))}"
    (path := tmp_path / "votes.csv").write_text(text)
    return cbci("decide", path, "--out", out, *options), out


def errors(table, out, column):
    truths = dict(zip(table.item, np.where(table.truth > 0, "yes", "no"), strict=True))
    return np.mean([row[column] != truths[row["item"]] for row in read_csv(out / "items.csv")])


@pytest.mark.parametrize("budget", [10, 30, 55, 90, 500])
def test_the_looks_are_those_of_always_serving_the_most_doubtful_item(rng, budget):
    leans = rng.normal(size=(30, 5)).cumsum(axis=1)
    leans[::4, 2:] = np.nan
    taken = np.zeros(30, dtype=int)
    for _ in range(budget):
        if waiting := [i for i in range(30) if taken[i] < np.isfinite(leans[i]).sum()]:
            taken[min(waiting, key=lambda i: abs(leans[i, taken[i] - 1]) if taken[i] else -1)] += 1
    assert np.array_equal(looks_taken(leans, budget), taken)


def test_the_queue_beats_its_rivals_at_their_effort_and_means_what_it_claims(tmp_path):
    (path := tmp_path / "votes.csv").write_text(as_csv(SEVEN))
    options = ("--size", 3, "--json", "--plot", tmp_path / "a.png")
    findings = json.loads(cbci("evaluate", path, "--looks", 3, *options).stdout)
    at = {(each["method"], round(each["looks"], 2)): each["error"] for each in findings["looks"]}
    trios = {each["rule"]: each["error"] for each in findings["results"]}
    assert at["majority", 3] == pytest.approx(trios["majority"], abs=0.005)
    assert at["weighted", 3] == pytest.approx(trios["log-odds"], abs=0.005)
    assert at["queue", 1] == at["weighted", 1] and at["queue", 3] < 0.7 * at["weighted", 3]
    lead = findings["looks"][-1]  # a random walk that is right three times in four
    assert (lead["method"], lead["looks"]) == ("lead by two", pytest.approx(3.1, abs=0.2))
    bins = findings["queue_reliability"]
    assert sum(b["share"] * abs(b["claimed"] - b["observed"]) for b in bins) < 0.03
    assert "these items have 7 on offer" in cbci("evaluate", path, "--looks", 8).stderr


def test_decide_takes_votes_in_row_order_and_never_sees_the_answers_of_the_rest(tmp_path):
    _, out = decide(tmp_path, as_csv(SEVEN, UNKNOWN), "--looks", 2.5)
    votes = read_csv(out / "votes.csv")
    heard = {item: "".join(v["member"] for v in votes if v["item"] == item) for item in UNKNOWN}
    assert len(votes) == 375 and all(own and "ABCDEFG".startswith(own) for own in heard.values())
    assert_decisions_follow_from_votes(out)
    is_left = [
        i in UNKNOWN and m not in heard[i] for m, i in zip(SEVEN.member, SEVEN.item, strict=True)
    ]
    changed = replace(SEVEN, answer=np.where(is_left, -SEVEN.answer, SEVEN.answer))
    _, again = decide(tmp_path, as_csv(changed, UNKNOWN), "--looks", 2.5)
    assert read_csv(again / "votes.csv") == votes


def test_costly_misses_move_the_looks_to_items_that_seem_empty(tmp_path):
    def looks_after_a_no(cost):
        _, out = decide(tmp_path, as_csv(SEVEN, UNKNOWN), "--looks", 2, "--miss-cost", cost)
        votes = read_csv(out / "votes.csv")
        cleared = {v["item"] for v in votes if (v["member"], v["answer"]) == ("A", "no")}
        return sum(vote["item"] in cleared for vote in votes)

    assert looks_after_a_no(20) > 1.2 * looks_after_a_no(1)


def test_with_no_truth_the_team_learns_who_is_reliable_and_says_that_it_is_unchecked(tmp_path):
    text = "\n".join(line.rpartition(",")[0] for line in as_csv(UNEVEN).splitlines())
    done, out = decide(tmp_path, text)
    assert "has no truths" in done.stderr and "probabilities are unchecked" in done.stderr
    assert errors(UNEVEN, out, "decision") < 0.6 * errors(UNEVEN, out, "majority")
    assert "--looks needs 5 items with a truth" in decide(tmp_path, text, "--looks", 2)[0].stderr
    pair = as_csv(UNEVEN[UNEVEN.member < "C"], set(UNEVEN.item))
    assert "20 items with 3 or more votes" in decide(tmp_path, pair)[0].stderr


def test_with_no_truth_the_share_of_targets_that_is_taken_is_said(tmp_path):
    said = decide(tmp_path, as_csv(SEVEN, set(SEVEN.item)))[0].stderr
    share = re.search(
        r"it is taken to be ([\d.]+)%. That makes a yes rarer", " ".join(said.split())
    )
    assert float(share[1]) == pytest.approx(15, abs=6)


def test_agreement_finds_that_errors_are_slow_and_a_truth_overrules_it():
    blind = calibrate_by_agreement(replace(UNEVEN, truth=0 * UNEVEN.truth), TrainingConfig(), False)
    assert all(each.model.rt_only.coefficients[3] < -0.4 for each in blind.values())
    told = calibrate_by_agreement(
        replace(UNEVEN, truth=np.tile(UNEVEN.answer[-400:], 5)), TrainingConfig(), False
    )
    assert told["E"].report.errors == 0 < blind["E"].report.errors


@pytest.mark.parametrize(("name", "most"), [("trueblood", 0.09), ("valeriani", 0.282)])
@pytest.mark.slow
def test_real_people_at_three_looks_and_with_no_truth(data, rng, name, most):
    table = read_votes(data / "tables" / f"{name}.csv").votes
    results, _ = error_by_looks(cross_validate(table, TrainingConfig()), 3, 0)
    assert next(r.error for r in results if (r.method, r.looks) == ("queue", 3)) <= most
    majority, ours, _ = without_truth(table, rng, 15)[0]
    assert ours < majority


def test_a_profiles_effort_that_the_votes_cannot_offer_is_passed_over(tmp_path):
    (path := tmp_path / "pair.csv").write_text(as_csv(random_votes("AB", 40)))
    done = cbci("evaluate", path, "--profile", "queue")
    assert done.returncode == 0 and "effort of 2.5 looks is not evaluated" in done.stderr
    assert "have 2 on offer" in cbci("evaluate", path, "--looks", 2.5).stderr
