"""Results go to standard output; progress and messages to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

from cbci_engine.errors import InputError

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
