"""Commands that work on finished sessions."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

app = typer.Typer()

SessionFolder = Annotated[Path, Argument(help="The session's folder.")]


@app.command()
def verify(
    session: SessionFolder,
    repair: Annotated[
        bool, Option("--repair", help="Trim what a crash left half-written.")
    ] = False,
) -> None:
    """Check a session's files and replay its decisions. Exits with 1 if something differs."""
    from cbci_engine.analysis.verify import verify_session

    result = verify_session(session, repair)
    for line in (*result.notes, *result.problems):
        print(line)
    if result.problems:
        raise typer.Exit(1)
    print(f"The session is sound, and its {result.decisions_replayed} decisions replay as logged.")
