import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import pyxdf
from PIL import Image

from cbci_engine.analysis.playback import replay_decisions
from cbci_engine.analysis.review.listing import earlier_work_on
from cbci_engine.storage import xdf
from cbci_engine.storage.session.folder import read_session_log
from tests.support.operating import assert_decisions_follow_from_votes, cbci, read_csv
from tests.support.tables import as_csv, random_votes
from tests.support.virtual import draw, search


def test_the_headless_demo_leaves_a_whole_session_that_replays(tmp_path):
    (images := tmp_path / "images" / "sub").mkdir(parents=True)
    for number in range(4):
        Image.new("RGB", (64, 48), (number, 0, 0)).save(images / f"{number}.jpg")
    (images / "broken.png").write_text("no image")
    (truth := tmp_path / "truth.csv").write_text("item,truth\nsub/0.jpg,yes\nsub/1.jpg,no\n")
    out = tmp_path / "out"
    arguments = ("--members", 3, "--trials", 3, "--images", images.parent, "--truth", truth)
    done = cbci("demo", "--headless", *arguments, "--out", out)
    assert done.returncode == 0, done.stderr
    assert done.stderr.index("Skipping sub/broken.png") < done.stderr.index("sub/0.jpg:")

    listed = [(row["item"], row["truth"], row["simulated"]) for row in read_csv(out / "items.csv")]
    assert listed == [
        ("sub/0.jpg", "yes", "yes"),
        ("sub/1.jpg", "no", "yes"),
        ("sub/2.jpg", "", "yes"),
    ]
    assert_decisions_follow_from_votes(out)
    assert any("eeg" in vote["evidence"] for vote in read_csv(out / "votes.csv"))
    streams = pyxdf.load_xdf(out / "signals.xdf")[0]
    kinds = sorted(stream["info"]["type"][0] for stream in streams)
    assert kinds == ["EEG"] * 3 + ["Gaze"] * 3 + ["Markers"] * 3
    assert {len(s["time_series"]) for s in streams if s["info"]["type"] == ["Markers"]} == {6}

    entries = read_session_log(out).entries
    for replayed in (replays := list(replay_decisions(out, entries))):
        assert replayed.recomputed == replayed.logged
    assert len(replays) == 3
    assert cbci("verify", out).returncode == 0

    # The check can fail: other EEG gives other confidences.
    content = bytearray((out / "signals.xdf").read_bytes())
    for chunk in xdf.whole_chunks(out / "signals.xdf"):
        if chunk.tag == xdf.Tag.SAMPLES and chunk.stop - chunk.start > 301 * 100:
            rows = np.frombuffer(content, "9u1,73<f4", 100, chunk.stop - 301 * 100)
            rows["f1"][:, 1:33] += 30
    (out / "signals.xdf").write_bytes(content)
    checked = cbci("verify", out)
    assert (checked.returncode, "Trial 1 differs" in checked.stdout) == (1, True)


def test_decide_decides_the_last_60_items_of_a_real_table(data, tmp_path):
    rows = read_csv(data / "tables" / "valeriani.csv")
    truths = {row["item"]: row["truth"] for row in rows if row["item"] >= "item120"}
    blanked = [row | {"truth": ""} if row["item"] in truths else row for row in rows]
    lines = [",".join(rows[0]), *(",".join(row.values()) for row in blanked)]
    (table := tmp_path / "table.csv").write_text("\n".join(lines))
    assert cbci("decide", table, "--out", tmp_path / "out").returncode == 0
    items = read_csv(tmp_path / "out" / "items.csv")
    assert [item["item"] for item in items] == list(truths)
    assert {item["decision"] for item in items} == {"yes", "no"}
    assert np.mean([item["decision"] == truths[item["item"]] for item in items]) > 0.65
    assert_decisions_follow_from_votes(tmp_path / "out")


def test_the_wheel_holds_what_it_needs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[2], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    script = (
        "from cbci_engine.folders import bundled_folder as f;"
        "print(f('profiles') / 'bars.toml', f('resources') / 'style.qss', sep='\\n')"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    found = subprocess.check_output(
        [sys.executable, "-c", script], cwd=site, env=environment, text=True
    )
    assert [Path(p).is_relative_to(site) and Path(p).is_file() for p in found.splitlines()] == [
        True
    ] * 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("demo --headless --profile nothing", "no profile nothing"),
        ("demo --headless --images {}/absent", "does not exist"),
        ("demo --headless --members 1 --images {}/empty", "no readable"),
        ("demo --headless --out {}", "already holds"),
        ("run bars --headless", "has no members"),
        ("station A", "No engine is running"),
        ("decide {}/known.csv --out {}/out", "nothing to decide"),
        ("inspect {}/known.csv", "not a recording"),
        ("verify {}/empty", "not a session"),
        ("check --stream x --cap 48", "Allowed: 32 or 64"),
        ("simulate --fault 1:Cz:melted", "not a fault"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(tmp_path, arguments, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "known.csv").write_text(as_csv(random_votes("AB", 10)))
    done = cbci(*(word.replace("{}", str(tmp_path)) for word in arguments.split()))
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert cause in done.stderr.splitlines()[-1]


def test_a_demo_is_continued_with_one_more_member_through_what_its_folder_now_holds(tmp_path):
    search(tmp_path, images=6)
    options = (
        "--profile",
        "queue",
        "--images",
        tmp_path / "images",
        "--looks",
        1,
        "--no-calibrated",
    )
    session = tmp_path / "images" / "a session among its images"
    first = cbci("demo", "--headless", *options, "--members", 1, "--trials", 3, "--out", session)
    assert "3 not searched (3 unseen)" in first.stderr
    assert earlier_work_on(str(tmp_path / "images"), simulated=True).folder == session
    session = session.rename(tmp_path / "session")
    draw(tmp_path / "images" / "0.png", 99)
    shutil.move(tmp_path / "images", tmp_path / "moved")
    again = cbci(
        "demo", "--headless", "--resume", session, "--members", 2, "--images", tmp_path / "moved"
    )
    assert again.returncode == 0, again.stderr
    counts = json.loads(cbci("status", session, "--json").stdout)
    assert (counts["searched"], counts["replaced"], counts["team"]) == (6, 1, ["Sim 1", "Sim 2"])
    assert "7 decisions replay" in cbci("verify", session).stdout


def test_a_real_session_is_not_continued_by_simulated_people(session):
    done = cbci("demo", "--headless", "--resume", session)
    assert done.returncode == 2 and "is no demo" in done.stderr
