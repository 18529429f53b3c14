"""What is said about a member, and about a vote, is what is so."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import spearmanr

from cbci_engine.profile import Decision
from cbci_engine.storage.profiles import bundled_profiles, load_profile
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from tests.support.operating import cbci
from tests.support.tables import as_csv, random_votes


def with_answers(table, **answers):
    answer = table.answer.copy()
    for member, own in answers.items():
        answer[table.member == member] = own
    return replace(table, answer=answer)


def test_a_guesser_who_knows_the_base_rate_is_named_and_not_praised(rng):
    verdicts = []
    for seed in range(20):
        table = random_votes("AB", 160, seed, target_share=0.25)
        table = with_answers(table, A=np.where(rng.random(160) < 0.25, 1, -1))
        verdicts.append(calibrate_team(table, TrainingConfig(), False)["A"].report.verdict)
    assert sum("no better than chance" in verdict for verdict in verdicts) >= 17
    assert sum(verdict.startswith(("Fair", "Good")) for verdict in verdicts) <= 1


def test_the_auc_gives_no_credit_for_the_answer_itself(rng):
    table = random_votes("A", 2000, target_share=0.2)
    table = replace(table, rt_s=rng.lognormal(size=2000))
    assert calibrate_team(table, TrainingConfig(), False)["A"].report.auc == pytest.approx(
        0.5, abs=0.05
    )


def test_decide_names_whoever_is_no_use_and_gives_them_no_say(tmp_path, rng):
    table = random_votes(["Fine", "Also", "Swap", "Naysayer", "Coin"], 240, target_share=0.25)
    swapped = -table.answer[table.member == "Swap"]
    table = with_answers(table, Swap=swapped, Naysayer=-1, Coin=rng.choice([-1, 1], 240))
    (path := tmp_path / "t.csv").write_text(as_csv(table, set(table.item[200:240])))
    said = cbci("decide", path, "--out", tmp_path / "o").stderr
    for words in ("Swap: Seems to have swapped", "Naysayer: Gave the same", "Coin: Answers are no"):
        assert words in said
    assert "Fine:" not in said
    votes = Team(calibrate_team(table, TrainingConfig(), False)).weigh(table)
    assert {vote.weight for vote in votes if vote.member in ("Swap", "Naysayer")} == {0}


@pytest.mark.parametrize("rule", ["lars", "blend"])
def test_under_a_papers_rule_what_is_shown_is_what_decided(rule):
    table = random_votes("A", 120, eeg_labels=("Cz", "Pz", "Oz", "Fz"))
    calibrated = calibrate_team(table, TrainingConfig(rule=rule), False)
    team, report = Team(calibrated, Decision(rule=rule)), calibrated["A"].report
    votes, blind = (team.weigh(t, True) for t in (table, replace(table, eeg=np.full(120, None))))
    assert [vote.weight for vote in votes] != [vote.weight for vote in blind]
    assert ("eeg" in votes[0].used, "eeg" in report.uses, "eeg" in blind[0].used) == (
        True,
        True,
        False,
    )
    assert "left out" not in report.verdict
    assert spearmanr([v.weight for v in votes], [v.confidence for v in votes])[0] > 0.999
    assert not votes[0].reasons


def test_under_the_majority_no_vote_claims_evidence():
    table = random_votes("A", 120, eeg_labels=("Cz", "Pz", "Oz", "Fz"), eeg_effect=1.0)
    calibrated = calibrate_team(table, TrainingConfig(rule="majority"), False)
    votes = Team(calibrated, Decision(rule="majority")).weigh(table)
    assert {(vote.used, round(vote.confidence, 9)) for vote in votes} == {
        (("answer",), round(votes[0].confidence, 9))
    }
    assert votes[0].confidence == pytest.approx(table.correct.mean(), abs=0.02)


def test_bundled_profiles_use_the_default_rule():
    assert {load_profile(path).decision.rule for path in bundled_profiles()} == {"log-odds"}
