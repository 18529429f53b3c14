"""Tables from other programs read as the plain one does, or say what to type."""

import csv
import json
import shlex
import zipfile
from dataclasses import replace

import openpyxl
import pytest

from cbci_engine.errors import InputError
from cbci_engine.profile import Profile
from cbci_engine.storage.tables.layout import TableOptions
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.model import fit_team
from tests.support.operating import cbci, read_csv
from tests.support.tables import as_csv, random_votes

VOTES = random_votes(["1", "2", "3"], 60)
UNKNOWN = {f"item{n:03d}" for n in range(50, 60)}
ROWS = list(csv.DictReader(as_csv(VOTES, UNKNOWN).splitlines()))


def write(path, rows, separator=",", encoding="utf-8", title=""):
    with path.open("w", newline="", encoding=encoding) as file:
        file.write(title)
        header = list(dict.fromkeys(key for row in rows for key in row))
        writer = csv.DictWriter(file, header, delimiter=separator)
        writer.writeheader()
        writer.writerows(rows)
    return path


def by_member():
    return {m: [row for row in ROWS if row["member"] == m] for m in ("1", "2", "3")}


def coded(word, yes="1", no="2", unknown=""):
    return {"yes": yes, "no": no, "": unknown}[word]


def is_right(row, yes=1, no=0, unknown=""):
    return (yes if row["answer"] == row["truth"] else no) if row["truth"] else unknown


def milliseconds(row):
    return round(1000 * float(row["rt"]))


def psychopy(folder):
    for member, rows in by_member().items():
        welcome = {"go.keys": "space", "go.rt": 4.2, "participant": member, "frameRate": 59.9}
        trials = [
            {
                "imageFile": row["item"],
                "corrAns": coded(row["truth"], "f", "j"),
                "trials.thisN": n,
                "image.started": 10 + 2.5 * n,
                "key_resp.keys": f"['{coded(row['answer'], 'f', 'j')}']",
                "key_resp.corr": is_right(row, unknown=0),
                "key_resp.rt": f"[{row['rt']}]",
                "participant": member,
                "frameRate": 59.9,
            }
            for n, row in enumerate(rows)
        ]
        yield write(folder / f"{member}.csv", [welcome, *trials], encoding="utf-8-sig")


def jspsych(folder):
    for member, rows in by_member().items():
        trials = [
            each
            for row in rows
            for each in (
                {"rt": "null", "stimulus": "<p>+</p>", "response": "null", "task": "fixation"},
                {"rt": milliseconds(row), "stimulus": row["item"], "task": "response"}
                | {"response": row["answer"][0], "correct": is_right(row, "true", "false")},
            )
        ]
        welcome = {"rt": 900, "stimulus": "Welcome", "response": " ", "task": ""}
        yield write(folder / f"{member}.csv", [welcome, *trials])


def opensesame(folder):
    trials = [
        {"subject_nr": row["member"], "picture": row["item"], "count_trial": n}
        | {"response": coded(row["answer"], "m", "z"), "response_time": milliseconds(row)}
        | {"correct_response": coded(row["truth"], "m", "z", "undefined")}
        | {"correct": is_right(row, unknown="undefined")}
        for n, row in enumerate(ROWS)
    ]
    yield write(folder / "all.csv", trials)


def eprime(folder):
    trials = [
        {"ExperimentName": "Boats", "Subject": row["member"], "Image": row["item"]}
        | {"Probe.ACC": is_right(row, unknown=0), "Probe.CRESP": coded(row["truth"])}
        | {"Probe.OnsetTime": 3000 * n, "Probe.RESP": coded(row["answer"])}
        | {"Probe.RT": milliseconds(row)}
        for n, row in enumerate(ROWS)
    ]
    yield write(folder / "merged.txt", trials, "\t", "utf-16", "C:\\data\\merged.emrg2\r\n")


def bids(folder):
    for member, rows in by_member().items():
        trials = [
            {"onset": 3 * n, "duration": 0.25, "stim_file": row["item"]}
            | {"response": row["answer"], "response_time": row["rt"]}
            | {"correct": is_right(row, unknown="n/a")}
            for n, row in enumerate(rows)
        ]
        rest = dict.fromkeys(trials[0], "n/a") | {"onset": 200}
        yield write(folder / f"sub-{member}_task-boats_events.tsv", [*trials, rest], "\t")


def workbook(folder):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    for member, rows in by_member().items():
        sheet = book.create_sheet(member)
        for cells in (rows[0].keys(), *(row.values() for row in rows)):
            sheet.append(list(cells)[1:])
    book.save(path := folder / "team.xlsx")
    yield path


def joined_with_codes(folder):
    rows = [
        r | {"answer": coded(r["answer"]), "truth": coded(r["truth"], unknown=-9)} for r in ROWS
    ]
    header, unanswered = {key: key for key in rows[0]}, {"item": "x", "answer": -9, "rt": -9}
    yield write(folder / "a.csv", [*rows[:60], header, *rows[60:], rows[0] | unanswered])


def decide(tmp_path, *arguments):
    out = tmp_path / f"out{len(list(tmp_path.glob('out*')))}"
    done = cbci("decide", *arguments, "--out", out)
    items = read_csv(out / "items.csv") if not done.returncode else []
    return {row["item"]: round(float(row["probability"]), 6) for row in items}, done.stderr


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return decide(folder, write(folder / "plain.csv", ROWS))[0]


@pytest.mark.parametrize(
    "program", [psychopy, jspsych, opensesame, eprime, bids, workbook, joined_with_codes]
)
def test_pasting_the_offered_options_reads_another_programs_files(tmp_path, plain, program):
    arguments = list(program(tmp_path))
    for _ in range(5):
        decided, said = decide(tmp_path, *arguments)
        if decided:
            break
        assert "Try: " in said
        arguments += shlex.split(said.partition("Try: ")[2])
    assert {item: decided.get(item) for item in plain} == plain and len(plain) == 10


def test_items_can_go_by_their_order_and_rt_may_be_absent(tmp_path, plain):
    path = write(tmp_path / "a.csv", [{k: v for k, v in r.items() if k != "item"} for r in ROWS])
    assert "Try: --column item=@order" in decide(tmp_path, path)[1].replace('"', "")
    assert [*decide(tmp_path, path, "--column", "item=@order")[0].values()] == [*plain.values()]
    path = write(tmp_path / "b.csv", [{k: v for k, v in r.items() if k != "rt"} for r in ROWS])
    decided, said = decide(tmp_path, path)
    assert len(decided) == 10 and "has no response times" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--yes 2", "Try: --yes 2 --no 1"),
        ("--yes 1 --yes 2", "Every truth is yes"),
        ("--yes 1 --no 2 --ignore ratng", "no column named ratng"),
        ("--yes 1 --no 2 --column rating=sure", "no column named sure"),
        ("--yes 1 --no 2 --use sure", "no column named sure"),
        ("--yes 1 --no 2 --where member=4", "member is never 4"),
    ],
)
def test_an_option_that_would_misread_is_refused(tmp_path, options, message):
    rows = [row | {"answer": coded(row["answer"]), "truth": coded(row["truth"])} for row in ROWS]
    decided, said = decide(tmp_path, write(tmp_path / "a.csv", rows), *options.split())
    assert not decided and message in said


def test_a_zero_is_no_answer_of_no_once_the_labels_are_named(tmp_path):
    (path := tmp_path / "a.csv").write_text("member,item,answer,rt,truth\nA,a,0,1,2\nA,b,1,1,1")
    with pytest.raises(InputError, match="answer is '0', which is neither"):
        read_votes(path, TableOptions(yes=["1"], no=["2"]))


def test_columns_that_are_no_evidence_are_named_and_change_nothing(tmp_path, plain, rng):
    rows = [
        row
        | {"Age": 20 + int(row["member"]), "size": int(row["item"][-3:]) * 7 % 13}
        | {"Clock": 1.7e9 + 3 * n, "place": n % 17, "noise": rng.random(), "confidence": n * 7 % 5}
        | {"points": is_right(row, 10, -5), "contrast": coded(row["truth"], rng.random(), 0)}
        for n, row in enumerate(ROWS)
    ]
    decided, said = decide(tmp_path, path := write(tmp_path / "a.csv", rows))
    assert decided == plain
    for words in (
        "Age (constant for each member",
        "size (constant for each item",
        "Clock, place (a clock",
        "noise (not shown to help",
        "--column rating=confidence",
        "points (all but gives the truth away",
        "contrast (all but gives the truth away",
    ):
        assert words in said
    evaluated = json.loads(cbci("evaluate", path, "--use", "points", "--json").stdout)
    assert set(evaluated["features"]) == {"rt", "points"}


def test_a_column_is_used_if_it_foretells_errors_and_noise_seldom_is(rng):
    votes = random_votes("ABCD", 150)
    features = {f"noise{n}": rng.normal(size=len(votes)) for n in range(40)}
    features["pupil"] = rng.normal(0.6 * votes.correct)
    used = fit_team(
        replace(votes, features=features), TrainingConfig.of(Profile())
    ).newcomer.columns
    assert "pupil" in used and len(used) <= 4


def test_items_that_a_classifier_has_not_scored_are_counted(tmp_path):
    truths = dict(zip(VOTES.item, VOTES.truth, strict=True))
    rows = [{"item": i, "probability": 0.5 + t / 4} for i, t in truths.items() if i not in UNKNOWN]
    scores = write(tmp_path / "m.csv", [*rows, {"item": "other", "probability": 0.5}])
    said = decide(tmp_path, write(tmp_path / "a.csv", ROWS), "--classifier", scores)[1]
    assert "10 items have no score" in said and "1 of its 51 rows match no image" in said
    assert "Decided 10 items from rt." in said


def test_a_workbook_past_the_limit_is_refused_before_it_is_parsed(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<row><c/></row>" * 1_000_002)
    with pytest.raises(InputError, match="limit of 1,000,000 rows"):
        read_votes(path)
