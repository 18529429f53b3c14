"""Each part of a vote's explanation is what that evidence really adds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from tests.support.tables import random_votes


@pytest.fixture(scope="module")
def table():
    votes = random_votes("AB", 300, error=[0.1, 0.3], target_share=0.2)
    return replace(votes, features={"rating": np.random.default_rng(1).normal(3 + votes.correct)})


@pytest.fixture(scope="module")
def calibrated(table):
    return calibrate_team(table, TrainingConfig(), False)


def explained(calibrated, table, member="A", answer=1, rt_s=None, rating=np.nan):
    one = table[table.member == member][:1]
    rt_s = calibrated[member].model.usual_rt_s if rt_s is None else rt_s
    features = {"rating": np.array([rating])}
    one = replace(one, answer=np.array([answer]), rt_s=np.array([rt_s]), features=features)
    (vote,) = Team(calibrated).weigh(one, explain=True)
    assert sum(vote.reasons.values()) == pytest.approx(logit(vote.confidence), abs=0.003)
    return vote


@pytest.mark.parametrize(
    ("part", "lower", "higher"),
    [
        ("rt", {"rt_s": 1.1}, {"rt_s": 0.55}),
        ("rt", {"rt_s": 1.1, "rating": 4}, {"rt_s": 0.55, "rating": 4}),
        ("rating", {"rating": 2}, {"rating": 5}),
    ],
)
def test_changing_one_measure_changes_its_own_part_alone(calibrated, table, part, lower, higher):
    low, high = (explained(calibrated, table, **each) for each in (lower, higher))
    gain = logit(high.confidence) - logit(low.confidence)
    assert high.reasons.pop(part) - low.reasons.pop(part) == pytest.approx(gain, abs=0.002)
    assert gain > 0.5 and high.reasons == low.reasons


def test_the_track_record_is_the_members_and_a_rare_answer_counts_against_it(calibrated, table):
    yes, no = (explained(calibrated, table, answer=sign).reasons for sign in (1, -1))
    assert yes["track record"] == no["track record"]
    assert yes["answer given"] == -no["answer given"] == pytest.approx(logit(0.2), abs=0.4)
    assert yes["track record"] > explained(calibrated, table, "B").reasons["track record"] + 0.7


def test_a_vote_without_an_rt_or_before_seeing_blames_no_rt(calibrated, table):
    assert "rt" not in explained(calibrated, table, rt_s=np.nan).reasons
    assert [*explained(calibrated, table, rt_s=0.03).reasons] == ["too soon to have seen"]
