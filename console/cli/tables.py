"""Commands that work on tables of votes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from console.cli.output import print_table, say

if TYPE_CHECKING:
    from cbci_engine.profile import Profile
    from cbci_engine.storage.tables import TableOptions

app = typer.Typer()

Yes = Annotated[list[str] | None, Option("--yes", help="Another label for yes. Repeats.")]
No = Annotated[list[str] | None, Option("--no", help="Another label for no. Repeats.")]
Columns = Annotated[list[str] | None, Option("--column", help="As in member=Subject. Repeats.")]
Ignore = Annotated[list[str] | None, Option(help="A column that is no feature. Repeats.")]
RtUnit = Annotated[str | None, Option(help="s or ms.")]
Encoding = Annotated[str | None, Option(help="A code page other than Western, as in cp1250.")]
Settings = Annotated[str | None, Option(help="Take the model and the rule from this profile.")]


@app.command()
def decide(
    table: Annotated[Path, Argument(help="Columns: member, item, answer, rt, truth.")],
    out: Annotated[Path, Option(help="Where items.csv and votes.csv go.")],
    profile: Settings = None,
    yes: Yes = None,
    no: No = None,
    column: Columns = None,
    ignore: Ignore = None,
    rt_unit: RtUnit = None,
    encoding: Encoding = None,
) -> None:
    """Calibrate on the items that have a truth, and decide the others."""
    from cbci_engine.folders import make_private_folder
    from cbci_engine.storage.results import write_results
    from cbci_engine.storage.tables import read_votes

    if taken := [name for name in ("items.csv", "votes.csv") if (out / name).exists()]:
        raise InputError(f"{out / taken[0]} exists already. Choose another folder.")
    settings = _settings(profile)
    votes = read_votes(table, _table_options(yes, no, column, ignore, rt_unit, encoding))
    from cbci_engine.analysis.decide import decide_table

    records, reports = decide_table(votes, settings)
    write_results(make_private_folder(out), records, votes.simulated)
    print_table(
        ("member", "trials", "errors", "auc"),
        ((r.member, r.trials, r.errors, "-" if r.auc is None else f"{r.auc:.2f}") for r in reports),
    )
    features = ", ".join(["rt", *votes.votes.features])
    say(f"Decided {len(records)} items from {features}. The tables are in {out}.")


def _settings(profile: str | None) -> "Profile":
    from cbci_engine.profile import Profile
    from cbci_engine.storage.profiles import find_profile, load_profile

    return load_profile(find_profile(profile)) if profile else Profile()


def _table_options(
    yes: list[str] | None,
    no: list[str] | None,
    columns: list[str] | None,
    ignore: list[str] | None,
    rt_unit: str | None,
    encoding: str | None,
) -> "TableOptions":
    from cbci_engine.storage.tables import TableOptions

    if rt_unit not in (None, "s", "ms"):
        raise InputError(f"--rt-unit is {rt_unit}. Allowed: s or ms.")
    if both := {label.casefold() for label in yes or ()} & {label.casefold() for label in no or ()}:
        raise InputError(f"The label {both.pop()} cannot mean both yes and no.")
    ours = ("member", "item", "answer", "rt", "truth", "rating")
    renamed = {}
    for pair in columns or ():
        name, _, theirs = pair.partition("=")
        if name not in ours or not theirs:
            raise InputError(
                f"--column is {pair}. Write NAME=YOURS; NAME is one of {', '.join(ours)}."
            )
        renamed[name] = theirs
    return TableOptions(yes or (), no or (), renamed, ignore or (), rt_unit, encoding)
