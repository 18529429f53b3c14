import io
from collections import Counter
from dataclasses import replace as changed

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image
from scipy.io import wavfile

from cbci_engine.analysis.evaluation.cross_validation import cross_validate, evaluate
from cbci_engine.events import VoteCast
from cbci_engine.profile import Images, Member, Profile, TaskSettings
from cbci_engine.storage.profiles import find_profile, load_profile
from cbci_engine.tasks import sound
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.catalogue.speech import next_noise_share
from cbci_engine.tasks.schedule import DeferredSteps, Notice, PlannedTrial, TrialOutcome
from cbci_engine.tasks.task import screen_share
from cbci_engine.voting.config import TrainingConfig
from tests.support.tables import random_votes


def task_named(name, members="AB", images=None, **settings):
    profile = load_profile(find_profile(name))
    team = tuple(Member(name=each) for each in members)
    return task_of(
        replace(
            profile,
            task=replace(profile.task, **settings),
            images=images or profile.images,
            members=team,
        ),
        0,
    )


def played(schedule, is_right):
    """Runs an agenda as the conductor would, and returns its notices and trials."""
    schedule, outcomes, steps = list(schedule), [], []
    while schedule:
        step = schedule.pop(0)
        if isinstance(step, DeferredSteps):
            schedule[:0] = step.plan(outcomes)
            continue
        steps.append(step)
        if isinstance(step, PlannedTrial):
            wrong = "no" if step.item.truth == "yes" else "yes"
            answers = {
                m: step.item.truth if is_right(m, len(outcomes)) else wrong for m in step.timelines
            }
            outcomes.append(
                TrialOutcome(step, {m: VoteCast(0, m, a, 0, 1, 70) for m, a in answers.items()})
            )
    return steps


def test_degrees_become_a_share_of_the_screen():
    assert screen_share(
        Profile(task=TaskSettings(size_deg=90, viewing_distance_cm=20, screen_width_cm=50))
    ) == pytest.approx(0.8)


def test_matching_is_balanced_by_degree_and_timed_as_in_the_thesis(rng):
    task = task_named("matching")
    block = task.block(28, None, rng)
    assert Counter(item.name[5] for item in block) == dict.fromkeys("0123456", 4)
    for item in block:
        first, second, _ = item.media(0).pictures
        assert (first == second) == (item.truth == "yes")
    timeline = task.timeline("calibration")
    assert [step.duration_s for step in timeline.steps] == [1, 1, 0.083, 0.25, 0.1, 0.1, None]
    assert timeline.lead_s == pytest.approx(2.433)


def test_cameras_are_spread_evenly_over_the_users_own_views(tmp_path):
    for folder, names in (
        ("scenes", ["door.a.png", "door.b.png", "door.c.png"]),
        ("target", ["who.png"]),
    ):
        (tmp_path / folder).mkdir()
        for shade, name in enumerate(names):
            Image.new("L", (8, 8), 50 * shade).save(tmp_path / folder / name)
    task = task_named("faces", "ABCDEFG", Images(targets=str(tmp_path / "target")))
    (item,) = task.read_folder(tmp_path / "scenes", {"door": "yes"}).items
    (planned,) = task.trial(item, "triage", "triage")
    assert (item.truth, sorted(Counter(planned.versions.values()).values())) == ("yes", [2, 2, 3])
    assert [
        Image.open(io.BytesIO(m.pictures[0])).getpixel((0, 0)) for m in planned.render().values()
    ] == [0, 50, 100]
    assert task.opening("triage")[-1].png


def test_spread_views_beat_one_view_where_errors_go_with_the_camera():
    table = random_votes("ABCDEFGHI", 150)
    wrong = np.repeat(~table.correct.reshape(9, -1)[:3], 3, axis=0).ravel()
    features = {"view": np.repeat([0.0, 1.0, 2.0], 450)}
    table = changed(table, answer=np.where(wrong, -table.truth, table.truth), features=features)
    majority = evaluate(cross_validate(table, TrainingConfig()), ["majority"], [3]).views[0]
    assert majority.same_view == pytest.approx(wrong.mean())
    assert majority.spread_views < majority.same_view - 0.05


def test_partners_see_each_others_answer_and_the_odd_one_sits_out(rng):
    task = task_named("pairs", "ABC")
    _, second = played(
        task.trial(task.generator()("yes", rng=rng), "triage", "triage"), lambda m, n: m == "A"
    )
    assert list(second.timelines) == ["A", "B"]
    assert second.timelines["A"].steps[0].text == "You: yes, 70% sure\n\nYour partner: no, 70% sure"


def test_the_drill_restarts_on_a_mistake_and_noise_follows_each_members_accuracy(rng, monkeypatch):
    monkeypatch.setattr(sound, "can_speak", lambda: True)
    assert [next_noise_share(*case) for case in ((0, 1), (0.5, 0.85), (0.1, 0.3))] == pytest.approx(
        [0.2, 0.55, 0]
    )
    task = task_named("speech", drill_words=4)
    steps = played(task.opening("calibration"), lambda member, count: (member, count) != ("B", 2))
    assert ["".join(s.timelines) if isinstance(s, PlannedTrial) else "|" for s in steps] == [
        "|",
        "|",
        "AB",
        "AB",
        "AB",
        "|",
        "AB",
        "B",
        "B",
        "B",
    ]
    generate = task.generator()
    steps = played(
        task.blocks(3, lambda truth: generate(truth, rng=rng), rng),
        lambda member, count: member == "A",
    )
    noisy = np.reshape(
        [list(s.versions.values()) for s in steps if not isinstance(s, Notice)], (3, 40, 2)
    )
    assert noisy.sum(axis=1).tolist() == [[0, 0], [8, 0], [16, 0]]


def test_without_a_voice_tones_stand_in_and_say_so(rng, monkeypatch):
    monkeypatch.setattr(sound, "can_speak", lambda: False)
    task = task_named("speech")
    assert "espeak-ng is not installed" in task.opening("triage")[-1].text
    assert 1.5 < task.generator()("yes", rng=rng).media(1).sound_s < 3.5


def test_the_users_clips_are_read_and_damaged_ones_named(tmp_path):
    tone = np.sin(np.arange(48_000) / 10)
    wavfile.write(tmp_path / "stereo.wav", 48_000, np.column_stack([tone, tone]).astype(np.float32))
    (tmp_path / "cut.wav").write_bytes((tmp_path / "stereo.wav").read_bytes()[:8058])
    (tmp_path / "text.mp3").write_text("no sound")
    found = task_named("speech").read_folder(tmp_path, None)
    assert (found.items[0].media(0).sound_s, list(found.unreadable)) == (
        1.0,
        ["cut.wav", "text.mp3"],
    )
