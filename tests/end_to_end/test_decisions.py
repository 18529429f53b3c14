"""Rules, stakes, second looks, check items and a classifier, live and on tables."""

import json

from msgspec.structs import replace
from PIL import Image

from cbci_engine import events
from cbci_engine.profile import Calibration, Decision, Images, Member, Profile
from cbci_engine.protocol import messages
from tests.support.operating import (
    QUICK,
    assert_decisions_follow_from_votes,
    cbci,
    read_csv,
    store_models,
)
from tests.support.tables import as_csv, random_votes

PAIR = Profile(task=QUICK, members=(Member(name="A"), Member(name="B")))


def test_ties_get_a_second_look_under_new_stakes_and_checks_stay_out_of_the_results(lab):
    store_models(PAIR)
    operator = lab.engine(replace(PAIR, decision=Decision(rule="majority", check_share=0.5)))
    operator.seat("A")
    operator.seat("B", lambda trial: "no")
    operator.start("triage", limit=3)
    operator.finish_run()
    assert [record.final.decision for record in operator.state.second_looks.values()] == [
        "undecided"
    ] * 3
    assert len(operator.state.team.checks["A"]) == 3

    operator.link.send(messages.SetStakes(None, 5.0))
    operator.link.send(messages.StartTriage(second_look=True))
    operator.until(lambda: len(operator.logged(events.RunEnded)) == 2)
    assert "No item is due" in operator.refusal_of(messages.StartTriage(second_look=True))
    operator.end()
    items = read_csv(operator.folder / "items.csv")
    assert [(i["decision"], i["probability"], i["second_look"]) for i in items] == [
        ("yes", "0.5", "done")
    ] * 3
    assert len(read_csv(operator.folder / "checks.csv")) == 6
    assert_decisions_follow_from_votes(operator.folder)
    assert cbci("verify", operator.folder).returncode == 0


def test_a_classifier_votes_and_a_sure_team_does_not_wait(lab, tmp_path):
    (tmp_path / "images").mkdir()
    Image.new("L", (8, 8)).save(tmp_path / "images" / "a.png")
    rows = [f"v{n},{0.9 if n % 2 else 0.1},{n % 2}" for n in range(40)]
    (table := tmp_path / "machine.csv").write_text(
        "\n".join(["item,probability,truth", "a,0.9,no", *rows])
    )
    images = Images(folder=str(tmp_path / "images"), classifier=str(table))
    store_models(PAIR)
    operator = lab.engine(replace(PAIR, images=images, decision=Decision(close_at=0.9)))
    operator.seat("A")
    slow = operator.seat("B", lambda trial: None)
    operator.start("triage")
    operator.finish_run()
    assert [(vote.member, vote.answer) for vote in operator.finals[0].votes] == [
        ("A", "yes"),
        ("classifier", "yes"),
    ]
    assert (
        operator.state.models.reports["classifier"].trials,
        messages.Dismiss(1) in slow.cues,
    ) == (
        40,
        True,
    )
    operator.end()
    assert cbci("verify", operator.folder).returncode == 0


def test_a_returning_member_builds_on_their_trials_and_a_cut_calibration_is_restored(lab):
    profile = replace(PAIR, calibration=Calibration(practice_trials=0, blocks=1, block_trials=12))
    store_models(replace(profile, members=profile.members[:1]))
    operator = lab.engine(profile)
    for member in "AB":
        operator.seat(member, lambda trial: "yes" if trial <= 4 else None)
    operator.start("calibration")
    operator.until(lambda: len(operator.logged(events.EvidenceGathered)) == 4)
    operator.process.kill()
    operator.process.wait()

    resumed = lab.resume(operator.folder)
    for member in "AB":
        resumed.seat(member, resumed.answers())
    resumed.until(lambda: all(member.seated for member in resumed.status.members))
    resumed.until(lambda: resumed.status.can_extend and not resumed.status.blockers["calibration"])
    resumed.link.send(messages.ExtendCalibration())
    resumed.until(lambda: resumed.logged(events.ModelsTrained))
    assert [report.trials for report in resumed.state.models.reports.values()] == [120 + 16, 16]
    resumed.end()
    findings = json.loads(cbci("evaluate", operator.folder, "--json").stdout)
    assert (findings["people"], findings["items"]) == (2, 16)


def test_decide_takes_a_rule_and_the_fastest_k(tmp_path):
    table = random_votes("ABCD", 40)
    (path := tmp_path / "t.csv").write_text(as_csv(table, unknown={"item039"}))
    assert (
        cbci("decide", path, "--out", tmp_path / "o", "--rule", "lars", "--fastest", 2).returncode
        == 0
    )
    heard = sorted(float(vote["rt"]) for vote in read_csv(tmp_path / "o" / "votes.csv"))
    assert heard == sorted(table.rt_s[table.item == "item039"])[:2]
    assert_decisions_follow_from_votes(tmp_path / "o")
    done = cbci("evaluate", path, "--rule", "blend", "--plot", tmp_path / "plot.png")
    assert all(rule in done.stdout for rule in ("blend", "majority", "rt-only"))
    assert Image.open(tmp_path / "plot.png").convert("L").getextrema() == (0, 255)
