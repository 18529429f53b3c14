"""People who are no longer as they were in calibration."""

from dataclasses import replace

import numpy as np
import pytest

from cbci_engine.events import VoteCast, WeightedVote
from cbci_engine.profile import Decision
from cbci_engine.simulation.people import Person, Scene
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.votes import Observation
from tests.support.operating import cbci, read_csv
from tests.support.tables import as_csv, random_votes, team_errors


def with_pupil(table, shift=0.0):
    pupil = np.random.default_rng(len(table)).normal(table.correct + shift)
    return replace(table, features={"pupil": pupil})


@pytest.fixture(scope="module")
def calibrated():
    return calibrate_team(
        with_pupil(random_votes("ABCD", 240, target_share=0.25)), TrainingConfig(), False
    )


@pytest.mark.parametrize("factor", [0.5, 1.5, 2, 3, 8])
def test_another_pace_costs_next_to_nothing(calibrated, factor):
    table, team = random_votes("ABCD", 600, seed=1, target_share=0.25), Team(calibrated)
    usual, majority = team_errors(team, table)
    shifted = team_errors(team, replace(table, rt_s=table.rt_s * factor))[0]
    assert shifted < min(usual + 0.015, majority)


def test_a_change_of_pace_in_mid_run_is_followed_there_and_back(calibrated):
    table = random_votes("A", 300, seed=1)
    slowed = replace(table, rt_s=table.rt_s * np.repeat([1, 3, 1], 100))
    pace = np.array([vote.pace for vote in Team(calibrated).weigh(slowed)])
    assert np.median(pace[:100]) == np.median(pace[205:]) == 1
    np.testing.assert_allclose(pace[105:200], 3, rtol=0.3)


def test_simulated_people_who_take_three_times_as_long_beat_their_majority(rng):
    people = [Person(rng) for _ in range(4)]

    def sitting(name, count, pace):
        scenes = [Scene.of(f"{name}{n}", None, 0) for n in range(count)]
        judged = [person.judge(scene, rng, pace) for person in people for scene in scenes]
        return replace(
            random_votes("ABCD", count),
            answer=np.array([1 if each.answer == "yes" else -1 for each in judged]),
            truth=np.tile([1 if scene.truth == "yes" else -1 for scene in scenes], 4),
            rt_s=np.array([each.rt_s for each in judged]),
        )

    team = Team(calibrate_team(sitting("calibration", 320, 1), TrainingConfig(), True))
    ours, majority = team_errors(team, sitting("triage", 1000, 3))
    assert ours < majority


@pytest.mark.parametrize("name", ["valeriani", "degee", "trueblood", "fallow-scenes"])
@pytest.mark.slow
def test_real_people_who_take_three_times_as_long_beat_their_majority(data, name, rng):
    table = read_votes(data / "tables" / f"{name}.csv").votes
    others, targets = (np.unique(table.item[table.truth == truth]) for truth in (-1, 1))
    items = rng.permutation([*others, *targets[: len(others) // 3]])
    known = table[np.isin(table.item, items[::2])]
    fresh = table[np.isin(table.item, items[1::2])]
    fresh = fresh[np.sort(np.concatenate([rng.permutation(r)[:4] for _, r in fresh.by_item()]))]
    team = Team(calibrate_team(known, TrainingConfig(), False))
    ours, majority = team_errors(team, replace(fresh, rt_s=3 * fresh.rt_s))
    assert ours <= majority


def test_a_measure_that_has_shifted_since_calibration_is_followed_too(calibrated):
    table, team = random_votes("ABCD", 600, seed=1, target_share=0.25), Team(calibrated)
    usual, shifted = (team_errors(team, with_pupil(table, shift))[0] for shift in (0, -3))
    assert shifted < usual + 0.015


def test_evidence_outside_the_calibrated_range_gives_way_to_the_track_record(calibrated):
    team = Team(calibrated)
    votes = [team.weigh_observation(Observation(VoteCast(1, m, "yes", 0, 4.0))) for m in "ABCD"]
    assert team.decide(1, votes, True).decision == "yes"
    assert {(vote.used, *vote.missing.items()) for vote in votes} == {
        (("track record",), ("rt", "outside the calibrated range"))
    }
    rescaled = team.weigh(with_pupil(random_votes("A", 60, seed=1), shift=50))
    assert {(vote.used, *vote.missing) for vote in rescaled} == {(("rt",), "pupil")}


def test_a_vote_rests_on_no_later_one_and_is_the_same_live_as_in_a_table(calibrated):
    table, team = random_votes("A", 70, seed=1), Team(calibrated)
    table = replace(table, rt_s=table.rt_s * np.repeat([2.5, 1], 35))
    live = []
    for answer, rt_s in zip(table.answer, table.rt_s, strict=True):
        vote = VoteCast(1, "A", "yes" if answer > 0 else "no", 0, rt_s)
        live.append(team.weigh_observation(Observation(vote), False, live[-48:]))
    np.testing.assert_allclose([v.weight for v in live], [v.weight for v in team.weigh(table)])


def test_a_decision_against_everyone_goes_to_a_second_look(calibrated):
    team = Team(calibrated, Decision(target_share=0.01))
    votes = [WeightedVote(member, "yes", 0.7, 0.5, 0.2) for member in "ABCD"]
    decided = team.decide(1, votes, True)
    assert (decided.decision, decided.probability < 0.1, decided.uncertain) == ("no", True, True)
    assert not team.decide(1, [*votes, WeightedVote("E", "no", 0.7, 0.8, 1)], True).uncertain


def test_decide_follows_the_pace_and_says_so(tmp_path):
    table = random_votes("ABC", 300, target_share=0.25)
    unknown = np.unique(table.item)[1::2]
    table = replace(table, rt_s=table.rt_s * np.where(np.isin(table.item, unknown), 3, 1))
    (path := tmp_path / "t.csv").write_text(as_csv(table, set(unknown)))
    done = cbci("decide", path, "--out", tmp_path / "o")
    items = read_csv(tmp_path / "o" / "items.csv")
    assert np.mean([item["decision"] == "yes" for item in items]) > 0.15
    assert "A, B, C: Answers much more slowly than in calibration" in done.stderr
    assert float(read_csv(tmp_path / "o" / "votes.csv")[-1]["pace"]) == pytest.approx(3, rel=0.2)
