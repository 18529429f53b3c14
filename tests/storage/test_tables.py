import numpy as np
import openpyxl
import pytest

from cbci_engine.errors import InputError
from cbci_engine.storage.tables import sheets
from cbci_engine.storage.tables.layout import TableOptions
from cbci_engine.storage.tables.votes import read_classifier, read_truths, read_votes

CLEAN = """member,item,answer,rt,truth,pupil
Zoë,a,yes,0.5,yes,1.25
Zoë,b,no,1.075,,
B,a,no,0.75,yes,-2
B,b,,,,
"""


def read(tmp_path, content, **options):
    (path := tmp_path / "votes.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return read_votes(path, TableOptions(**options))


def assert_is_the_clean_table(table):
    votes = table.votes
    assert (list(votes.member), list(votes.answer)) == (["Zoë", "Zoë", "B"], [1, -1, -1])
    assert (list(votes.rt_s), table.truths) == ([0.5, 1.075, 0.75], {"a": "yes", "b": None})
    np.testing.assert_equal(votes.features, {"pupil": [1.25, np.nan, -2]})


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace(",", " , ").replace("member", "MEMBER").replace("yes", "Yes"),
        "Study 4, day 2\n\n" + CLEAN.replace("\n", "\n,,,,,\n"),
        CLEAN.replace("yes", "1").replace("no", "FALSE"),
        CLEAN.replace("Zoë,b", "ZOË,b").replace("B,b,,", "B,b,NA,NA"),
        "\n".join(
            f"{line},{note}"
            for line, note in zip(CLEAN.split(), ["notes", "ok", "", "tired", ""], strict=True)
        ),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert_is_the_clean_table(read(tmp_path, content))


def test_a_workbook_reads_the_same(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for line in CLEAN.split():
        sheet.append(
            [
                float(c) if c[-1:].isdigit() else {"yes": True}.get(c, c) or None
                for c in line.split(",")
            ]
        )
    book.save(tmp_path / "votes.xlsx")
    assert_is_the_clean_table(read_votes(tmp_path / "votes.xlsx"))


def test_options_name_other_labels_columns_and_milliseconds(tmp_path):
    theirs = CLEAN.replace("yes", "ja").replace("no", "nein").replace("member", "Subject ID")
    theirs = theirs.replace("0.5", "500").replace("1.075", "1075").replace("0.75", "750")
    options = {"yes": ["JA"], "no": ["nein"], "columns": {"member": "subject id"}}
    assert_is_the_clean_table(read(tmp_path, theirs, rt_unit="ms", **options))
    with pytest.raises(InputError, match="looks like milliseconds"):
        read(tmp_path, theirs, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "C,a,no,1,no,", "row 6: the truth of a is no here, but yes in row 2"),
        (CLEAN + "b,a,no,1,,", "row 6: B votes on a again, after row 4"),
        (CLEAN + "C,a,maybe,1,,", "row 6: answer is 'maybe'"),
        (CLEAN + "C,a,no,fast,,", "row 6: rt is 'fast'"),
        (CLEAN + "C,a,no,-1,,", "row 6: rt is negative"),
        (CLEAN + 'C,a,no,1,,"1,250"', "row 6: pupil is '1,250'.*both points and commas"),
        (CLEAN + "C,a,no,0,5,,7", "row 6: more cells"),
        (CLEAN.encode() + b"\xff", "line 6: a byte that is not UTF-8"),
        (CLEAN.replace("rt", "time"), "no column named rt"),
        (CLEAN.replace("pupil", "RT"), "two columns named rt"),
        ("", "is empty"),
        (b"PK\x03\x04 not a workbook", "not a readable xlsx"),
    ],
)
def test_a_mistake_is_named_with_its_row(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"votes\.csv.*{message}"):
        read(tmp_path, content)


def test_a_column_that_gives_the_truth_away_is_left_out_unless_asked_for(tmp_path):
    rows = [f"A,i{n},{'yes' if n % 2 else 'no'},1,yes,{n % 2}" for n in range(30)]
    content = "\n".join(["member,item,answer,rt,truth,correct", *rows])
    assert "gives the truth away" in (table := read(tmp_path, content)).unused["correct"]
    assert not table.votes.features
    assert "correct" in read(tmp_path, content, use=["Correct"]).votes.features


def test_a_table_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sheets.MAX_MB * 10**6 + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_votes(path)


def test_truth_and_classifier_tables_use_the_same_reader(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "Labels\nItem;Truth;Probability\na.png;1;0,9\nb.png;;0,2\n", "utf-16"
    )
    assert read_truths(path) == {"a.png": "yes"}
    assert read_classifier(path)[0] == {"a.png": 0.9, "b.png": 0.2}
