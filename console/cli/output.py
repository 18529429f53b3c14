"""Results go to standard output; progress and messages to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from cbci_engine.errors import InputError

if TYPE_CHECKING:
    from cbci_engine.events import MemberReport

Json = Annotated[bool, Option("--json", help="Print JSON.")]


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(content: object) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def require_suffix(option: str, path: Path, allowed: tuple[str, ...]) -> None:
    """Also makes the folder that the file is to go into."""
    if path.suffix.lower() not in allowed:
        raise InputError(f"{option} is {path}. It must end in {' or '.join(allowed)}.")
    path.parent.mkdir(parents=True, exist_ok=True)


def print_reports(reports: "Sequence[MemberReport]") -> None:
    def figure(value: float | None) -> str:
        return "-" if value is None else f"{value:z.2f}"

    print_table(
        ("member", "trials", "errors", "auc", "rt_auc", "eeg_auc", "d_prime", "verdict"),
        (
            (
                r.member,
                r.trials,
                r.errors,
                *map(figure, (r.auc, r.rt_auc, r.eeg_auc, r.d_prime)),
                r.verdict,
            )
            for r in reports
        ),
    )
