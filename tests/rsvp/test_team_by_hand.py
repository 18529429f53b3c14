"""The fusion of viewers' scores, on detectors whose numbers are set by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, logit

from cbci_engine.events import TEAM
from cbci_engine.profile import Calibration, Decision, Member, Profile, Rsvp
from cbci_engine.rsvp.calibration import ScoreScale
from cbci_engine.rsvp.team import RsvpTeam, score_weights
from cbci_engine.signals.eeg import EegEpochs

LOST = [np.nan] * 3


def viewer(separation=2.0, noise=1.0, above_chance=True, side=None, place=None, **correlations):
    report = SimpleNamespace(above_chance=above_chance)
    target = ScoreScale(0, separation * noise, noise)
    return SimpleNamespace(
        target=target, side=side, place=place, correlations=correlations, report=report
    )


def team_of(viewers, chosen=(), decision=None, **settings):
    profile = Profile(
        members=tuple(Member(name=name) for name in "ABC"),
        calibration=Calibration(target_share=0.1),
        decision=decision or Decision(),
        rsvp=Rsvp(**settings),
    )
    return RsvpTeam(viewers, profile, chosen)


def look(team, before=None, **readings):
    rows = {name: np.array([np.broadcast_to(each, 3)], float) for name, each in readings.items()}
    (found,) = team.judge(["a"], {}, rows, {"a": before} if before else {})
    return found


def test_independent_viewers_add_their_log_likelihood_ratios():
    team = team_of({"A": viewer(2), "B": viewer(1, noise=4), "C": viewer(3, above_chance=False)})
    found = look(team, A=2.5, B=8, C=0, Stranger=1)
    assert (found.evidence, found.scores) == ({"A": 3, "B": 1.5}, {"A": 2.5, "B": 2, "C": 0})
    assert found.probability == pytest.approx(expit(logit(0.1) + 4.5))
    assert (found.item, found.looks, found.decision, found.again) == ("a", 1, "yes", False)
    assert (found.right_log_odds, found.x) == (None, None)
    assert look(team_of({"A": viewer(), "B": viewer()}, chosen=["B"]), A=2, B=2).evidence == {
        "B": 2
    }


def test_correlated_viewers_count_less_and_averaging_weighs_raw_scores_equally():
    team = team_of({"A": viewer(B=0.6), "B": viewer(A=0.4)})
    assert look(team, A=2, B=2).evidence["A"] == pytest.approx(2 / 1.45, abs=1e-5)
    averaging = team_of({"A": viewer(2), "B": viewer(1, noise=3)}, fusion="scores")
    assert look(averaging, A=2, B=4.5).evidence == {"A": 0.5, "B": 1.5}
    scales = [ScoreScale(0, 2, 1), ScoreScale(0, 0.5, 1)]  # LDA would subtract the second
    assert score_weights(scales, np.array([[1, 0.8], [0.8, 1]]), False) == pytest.approx([2, 0])


def test_an_image_comes_again_while_in_doubt_or_lost_to_half_the_team():
    team = team_of({"A": viewer(), "B": viewer()}, decision=Decision(miss_cost=9), max_looks=3)
    assert [look(team, A=z, B=1).again for z in (0.2, 0.4, 1.6, 1.8)] == [False, True, True, False]
    first = look(team, A=5, B=LOST)
    second = look(team, first, A=1.5, B=LOST)
    assert (first.again, second.again, second.looks, second.evidence) == (True, True, 2, {"A": 9})
    assert not look(team, second, A=LOST, B=LOST).again
    assert (first.threshold, first.prior_log_odds) == (0.1, pytest.approx(0))
    trio = team_of(dict.fromkeys("ABC", viewer()))
    assert not look(trio, A=5, B=5, C=LOST).again


def test_sides_add_up_and_places_are_averaged_by_their_precision():
    sure = viewer(side=ScoreScale(0, 3, 1), place=ScoreScale(0, 4, 1))
    team = team_of({"A": sure, "B": viewer(side=ScoreScale(0, 1, 1), place=ScoreScale(0, 2, 1))})
    first = look(team, A=[0, 2.5, 2], B=[0, 0, 1])
    assert first.scores == {"A": 0, "B": 0}
    assert (first.right_log_odds, first.x) == pytest.approx((2.5, 10 / (20 + 0.37**-2)), abs=1e-4)
    second = look(team, first, A=[0, 2.5, 1], B=LOST)
    assert (second.right_log_odds, second.x) == pytest.approx((5.5, 14 / (36 + 0.37**-2)), abs=1e-4)


def test_an_image_that_comes_twice_in_a_burst_gets_both_showings():
    (found,) = team_of({"A": viewer()}).judge(["a", "a"], {}, {"A": np.full((2, 3), 2.0)}, {})
    assert (found.looks, found.evidence) == (2, {"A": 4})


def test_feature_fusion_scores_the_mean_of_the_epochs_that_there_are():
    def epoch(level):
        return EegEpochs(("Pz",), np.full((1, 1, 4), level, np.float32))

    def read(epochs):
        return SimpleNamespace(reliable=[[each.values.mean()] * 3 for each in epochs])

    viewers = {"A": viewer(), "B": viewer(), TEAM: viewer()}
    viewers[TEAM].viewer = SimpleNamespace(read=read)
    epochs = {"A": [epoch(1), epoch(4), None], "B": [epoch(5), None, None]}
    looks = team_of(viewers, fusion="features").judge("abc", epochs, {}, {})
    assert [each.evidence for each in looks] == [{TEAM: 4}, {TEAM: 6}, {}]
    assert look(team_of(viewers), A=2, B=2).evidence == {"A": 2, "B": 2}
