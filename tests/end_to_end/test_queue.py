"""The queue, and starting with no calibration, through real processes."""

from collections import Counter

import pytest
from msgspec.structs import replace
from PIL import Image

from cbci_engine import events
from cbci_engine.analysis.review.members import MEMBER_TITLES, member_rows
from cbci_engine.analysis.review.what_if import what_if
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import Calibration, Decision, Images, Member, Profile
from cbci_engine.protocol import messages
from tests.support.operating import (
    QUICK,
    assert_decisions_follow_from_votes,
    cbci,
    read_csv,
    store_models,
)


def team(names, items=30, **decision):
    task = replace(QUICK, fixation_s=0, generated_items=items)
    members = tuple(Member(name=name) for name in names)
    return Profile(task=task, members=members, decision=Decision(**decision))


def looks_of(operator):
    started = operator.logged(events.TrialStarted)
    unshown = {each.trial for each in operator.logged(events.LookReturned) if not each.was_shown}
    return [
        (s.analyst, s.item) for s in started if s.purpose == "triage" and s.trial not in unshown
    ]


def test_a_team_works_at_its_own_paces_and_the_log_replays(lab):
    store_models(profile := team("ABCD", looks=2.5, check_share=0.1))
    operator = lab.engine(profile)
    for member, wrong_every in zip("ABC", (3, 4, 5), strict=True):
        operator.seat(member, operator.answers(wrong_every))
    operator.start("triage")
    operator.until(lambda: len(operator.finals) >= 3)
    late = operator.seat("D", operator.answers(4))
    operator.finish_run()
    operator.end()

    assert max(Counter(looks_of(operator)).values()) == 1
    items, votes = (read_csv(operator.folder / name) for name in ("items.csv", "votes.csv"))
    assert len(items) == 30 and 70 <= len(votes) <= 75
    assert {(row["settled"], row["unchecked"]) for row in items} == {("yes", "no")}
    assert {row["item"]: int(row["looks"]) for row in items} == Counter(v["item"] for v in votes)
    assert_decisions_follow_from_votes(operator.folder)
    assert any(isinstance(cue, messages.Screen) and "Instr" in cue.title for cue in late.cues)

    cues = [c for c in operator.stations["A"].cues if not isinstance(c, messages.Screen)]
    shown = [cue for cue in cues if isinstance(cue, messages.Present)]
    assert len({cue.timeline for cue in shown}) == 1
    assert [cue.trial for cue in shown] == sorted({cue.trial for cue in shown})
    assert cbci("verify", operator.folder).returncode == 0

    saved = SavedSession.of(operator.folder)
    rows = [dict(zip(MEMBER_TITLES, row, strict=True)) for row in member_rows([saved])]
    checks = len(read_csv(operator.folder / "checks.csv"))
    assert sum(int(row["Triage votes"]) for row in rows) == len(votes)
    assert sum(int(row["Right"].split()[-1]) for row in rows if row["Right"] != "–") == 30 + checks
    assert sum(int(row["Later looks"].strip("–") or 0) for row in rows) == len(votes) - 30
    assert sum(map(len, saved.state.team.recent.values())) == 30 + checks
    assert what_if(saved, "majority", ()) == {row["item"]: row["majority"] for row in items}
    assert "later looks are left out" in cbci("evaluate", operator.folder).stderr


def test_breaks_absences_overrides_and_a_kill_lose_nothing_and_repeat_nothing(lab):
    store_models(profile := team("ABC", items=40, looks=2))
    operator = lab.engine(replace(profile, task=replace(profile.task, answer_within_s=0.6)))
    a, b = operator.seat("A", operator.answers(3)), operator.seat("B", lambda trial: None)
    operator.start("triage")
    operator.until(lambda: b.shown)
    b.gets_ready = False
    operator.until(lambda: "B" in operator.state.team.on_break)
    assert [member for member, _ in looks_of(operator)].count("B") == 2
    a.gets_ready = False
    a.link.send(messages.BreakAsked())
    operator.until(
        lambda: operator.status.run.stage == "waiting" and not operator.state.trials.unfinished
    )
    overridden = next(iter(operator.state.items.values())).started
    operator.link.send(messages.Override(overridden.trial, "yes", "seen on foot"))
    operator.link.send(messages.Abort())
    operator.finish_run()
    settled = {row["item"]: row["settled"] for row in read_csv(operator.folder / "items.csv")}
    assert settled.pop(overridden.item) == "yes" and set(settled.values()) == {"no"}

    a.gets_ready, before = True, len(operator.finals)
    operator.start("triage")
    operator.until(lambda: len(operator.finals) > before + 2)
    operator.process.kill()
    operator.process.wait()
    operator = lab.resume(operator.folder)
    for member in "ABC":
        operator.seat(member, operator.answers(4))
    operator.start("triage")
    operator.finish_run()
    operator.end()
    looks, items = looks_of(operator), read_csv(operator.folder / "items.csv")
    assert max(Counter(looks).values()) == 1
    assert [item for _, item in looks].count(overridden.item) <= 2
    assert len(items) == 40 and {row["settled"] for row in items} == {"yes"}
    assert 74 <= len(read_csv(operator.folder / "votes.csv")) <= 80
    assert cbci("verify", operator.folder).returncode == 0


def test_a_run_of_equal_votes_moves_the_pace_live_as_it_does_in_replay(lab, monkeypatch):
    """Each vote is weighed ahead, while those before it can still be taken back."""
    monkeypatch.setattr("tests.support.operating.scripted_rt_s", lambda trial: 0.5)
    store_models(profile := team("A", items=12, looks=1))
    operator = lab.engine(replace(profile, task=replace(profile.task, take_back_s=1.5)))
    operator.seat("A", lambda trial: "yes")
    operator.start("triage")
    operator.finish_run()
    operator.end()
    assert operator.finals[0].votes[0].pace == 1 > operator.finals[-1].votes[0].pace
    verified = cbci("verify", operator.folder)
    assert verified.returncode == 0, verified.stdout


def test_an_uncalibrated_team_starts_by_majority_and_learns_who_is_reliable(lab, tmp_path):
    (folder := tmp_path / "images").mkdir()
    for number in range(21):
        Image.new("L", (8, 8), number).save(folder / f"{number}.png")
    operator = lab.engine(replace(team("ABCD"), images=Images(folder=str(folder))))
    for member in "ABC":
        operator.seat(member, lambda trial: "yes" if trial % 3 else "no")
    operator.seat("D", lambda trial: "yes" if trial % 2 else "no")
    operator.start("triage", limit=1)
    operator.finish_run()
    operator.until(lambda: "weighs the same" in str(operator.state.alarms.get("unchecked")))
    operator.link.send(messages.Override(1, "yes", "confirmed"))
    operator.start("triage", limit=19)
    operator.finish_run()
    operator.until(lambda: len(operator.state.models.files) == 4)
    operator.start("triage")
    operator.finish_run()
    first, last = operator.finals[0], operator.finals[-1]
    assert len({vote.weight for vote in first.votes}) == 1
    assert last.votes[0].weight > 1.5 * last.votes[3].weight
    operator.until(lambda: "with the truth of 1." in operator.state.alarms["unchecked"].text)
    operator.end()
    assert {row["unchecked"] for row in read_csv(operator.folder / "items.csv")} == {"yes"}
    assert "unchecked" in " ".join(SavedSession.of(operator.folder).summary)
    assert cbci("verify", operator.folder).returncode == 0
    assert "A" not in cbci("models").stdout.split()


def test_a_queue_is_calibrated_at_each_members_pace_and_then_predicts_its_errors(lab):
    plan = Calibration(practice_trials=0, blocks=1, block_trials=24, target_share=0.5)
    operator = lab.engine(replace(team("AB", looks=2), calibration=plan))
    operator.seat("A", operator.answers(7))
    (slow := operator.seat("B", operator.answers(5))).gets_ready = False
    assert not operator.until(lambda: operator.status).forecast
    operator.start("calibration")
    operator.until(lambda: len(operator.logged(events.VoteCast)) >= 5)
    slow.gets_ready = True
    operator.until(lambda: operator.status.awaiting_choice)
    operator.link.send(messages.AcceptRtOnly())
    operator.until(lambda: any(each.looks_taken == 2 for each in operator.status.forecast))
    rows = read_csv(operator.folder / "calibration.csv")
    assert set(Counter(row["item"] for row in rows).values()) == {2}
    predicted = {each.looks: each for each in operator.status.forecast}
    assert predicted[1].items_a_minute == pytest.approx(2 * predicted[2].items_a_minute)

    assert "needs a number" in operator.refusal_of(messages.SetEffort(None, None))
    operator.link.send(messages.SetEffort(1.0, None))
    operator.start("triage", limit=6)
    operator.finish_run()
    assert len(read_csv(operator.folder / "votes.csv")) == 6


def test_a_classifier_puts_likely_targets_first_and_counts_as_evidence(lab, tmp_path):
    (folder := tmp_path / "images").mkdir()
    scores = {"a": 0.02, "b": 0.97, "c": 0.5, "d": 0.8}
    for name in scores:
        Image.new("L", (8, 8)).save(folder / f"{name}.png")
    rows = [f"v{n},{0.9 if n % 2 else 0.1},{n % 2}" for n in range(40)]
    rows += [f"{name},{score}," for name, score in scores.items()]
    (table := tmp_path / "machine.csv").write_text("\n".join(["item,probability,truth", *rows]))
    images = Images(folder=str(folder), classifier=str(table))
    operator = lab.engine(replace(team("A", looks=1), images=images))
    operator.seat("A", lambda trial: "no")
    operator.start("triage")
    operator.finish_run()
    assert [item[0] for _, item in looks_of(operator)] == list("bdca")
    assert [each.decision for each in operator.finals] == ["yes", "yes", "no", "no"]


def test_the_demo_runs_a_queue_whose_overlapping_epochs_replay(tmp_path):
    options = ("--profile", "queue", "--members", 3, "--trials", 5, "--looks", 2)
    ran = cbci("demo", *options, "--headless", "--out", tmp_path / "out")
    assert ran.returncode == 0 and "the calibration predicts" in ran.stderr
    votes = read_csv(tmp_path / "out" / "votes.csv")
    assert len(votes) == 10
    assert "10 decisions replay" in cbci("verify", tmp_path / "out").stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--looks", 0.5), "decision.looks"),
        (("--looks", "nan"), "decision.looks"),
        (("--looks", 2, "--profile", "pairs"), "cannot be a queue"),
    ],
)
def test_an_effort_that_cannot_be_met_is_refused(options, cause):
    ran = cbci("demo", "--headless", *options)
    assert ran.returncode == 2 and cause in ran.stderr
