"""Which of another program's columns are likely to be ours, as options to paste."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from cbci_engine.storage.tables.cells import MISSING, code_key

# The likeliest first. They are PsychoPy's, jsPsych's, OpenSesame's, E-Prime's and BIDS's names.
_LIKE = {
    "member": (
        r"(participant|subject|subj|sub|observer|analyst|rater|worker|user|person|pp|ppn|prolific)_?(id|idx|nr|no|number|name|pid)?",
        r"pid|name",
    ),
    "item": (
        r"(image|img|stimulus|stim|picture|pic|item|tile|file)_?(id|name|file|path)?",
        r".*(image|stim|picture).*(file|name|path)",
    ),
    "answer": (
        r"response|resp|choice|key|key_?press|button|decision|judge?ment",
        r".*\.(keys|resp)",
        r"response_.*(key|resp).*|.*_response",
    ),
    "rt": (
        r"(response|reaction|resp)_?time(_?m?s)?|rt_?(m?s|sec)|latency",
        r".*\.rt",
        r"response_time_.*|.*_rt|rt_.*",
        r"time",
    ),
    "truth": (
        r"corr(ect)?_?(ans|answer|resp|response|key)|ground_?truth|true_?\w*",
        r".*\.cresp",
        r"(is_?)?target(_?present)?|present|label|class|signal",
    ),
    "correct": (r"correct|is_?correct|acc|accuracy|corr", r".*\.(corr|acc)"),
}
_YES_LIKE = r"yes|y|true|1|target|present|old|signal|same"
_NO_LIKE = r"no|n|false|0|non?_?target|absent|new|noise|different"


def lookalike(
    ours: str, columns: Mapping[str, Sequence[str]], taken: Collection[str] = ()
) -> str | None:
    """Of several, the fullest: an instruction screen's key column has one entry."""
    for pattern in _LIKE[ours]:
        found = [name for name in columns if name not in taken and re.fullmatch(pattern, name)]
        if ours == "answer":
            found = [name for name in found if not re.search("corr|time", name)]
        if found:
            return max(
                found, key=lambda name: sum(c.casefold() not in MISSING for c in columns[name])
            )
    return None


def option(flag: str, value: str) -> str:
    """Double quotes serve in every shell, Windows' too."""
    return f"{flag} {value}" if re.fullmatch(r"[\w.=+-]+", value) else f'{flag} "{value}"'


def label_options(labels: Sequence[str], meanings: Mapping[str, int]) -> str:
    """For a column's labels, the commonest first. Any beyond two are taken to mean no answer.

    `meanings` are the signs that the user has given.
    """
    likeliest = sorted(
        labels, key=lambda each: bool(re.fullmatch(r"-\d+|9{2,}|timeout|miss.*", each))
    )
    if len(likeliest) > 2 and "0" in likeliest and {"1", "2"} <= set(likeliest):
        likeliest = [*(each for each in likeliest if each != "0"), "0"]
    pair = sorted(
        sorted(likeliest[:2]),
        key=lambda each: (
            -meanings.get(each, 0),
            bool(re.fullmatch(_NO_LIKE, each)) - bool(re.fullmatch(_YES_LIKE, each)),
        ),
    )
    named = [
        *zip(("--yes", "--no"), pair, strict=False),
        *(("--missing", each) for each in likeliest[2:5]),
    ]
    return " ".join(option(*each) for each in named)


def distinct_labels(cells: Sequence[str]) -> list[str]:
    counts = Counter(map(code_key, cells))
    return [label for label, _ in counts.most_common() if label not in MISSING]


def where_option(columns: Mapping[str, Sequence[str]], stray: int) -> str:
    """A filter that drops the row `stray`, and keeps every row whose truth is known. Or ""."""
    known = columns.get("truth") or columns.get("correct") or ()
    trials = [row for row, cell in enumerate(known) if cell.casefold() not in MISSING]
    filters = [
        (cells.count(value), f"{name}={value}")
        for name, cells in columns.items()
        if name not in _LIKE
        and trials
        and (value := cells[trials[0]]) not in ("", cells[stray])
        and all(cells[row] == value for row in trials)
    ]
    return option("--where", max(filters)[1]) if filters else ""
