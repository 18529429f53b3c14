"""Commands that work on saved sessions."""

import os
from pathlib import Path
from typing import Annotated, get_args

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from cbci_engine.words import counted
from console.cli.output import print_json, print_table, require_suffix, say

app = typer.Typer()

SessionFolder = Annotated[Path, Argument(help="The session's folder.")]


@app.command()
def status(
    session: SessionFolder,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say how far a job is: what has been searched, what has not, and what was found."""
    from cbci_engine.analysis.review.status import status_of_session

    found = status_of_session(session)
    if as_json:
        print_json(found.as_json())
    else:
        print("\n".join(found.in_words()))


@app.command()
def verify(
    session: SessionFolder,
    repair: Annotated[
        bool, Option("--repair", help="Trim what a crash left half-written.")
    ] = False,
) -> None:
    """Check a session's files and replay its decisions. Exits with 1 if something differs."""
    from cbci_engine.analysis.review.verify import verify_session

    result = verify_session(session, repair)
    for line in (*result.notes, *result.problems):
        print(line)
    if result.problems:
        raise typer.Exit(1)
    print(f"The session is sound, and its {result.decisions_replayed} decisions replay as logged.")


@app.command()
def report(
    session: SessionFolder,
    out: Annotated[Path, Option(help="The HTML file to write.")],
    erps: Annotated[bool, Option("--erps", help="Add the ERP views, from the signals.")] = False,
) -> None:
    """Write one self-contained page: a summary, charts, and every decision."""
    from cbci_engine.analysis.review.report import render_report
    from cbci_engine.analysis.session import SavedSession
    from cbci_engine.folders import write_whole
    from cbci_engine.storage.session.folder import damage_in

    require_suffix("--out", out, (".html", ".htm"))
    saved = SavedSession.of(session)
    page = render_report(saved, erps and not saved.altered_line)
    write_whole(out, page.encode())
    print(f"The report is {out}")
    if saved.altered_line:
        say(f"{damage_in(session, saved.altered_line)} Do not rely on the report.")
        raise typer.Exit(1)


@app.command()
def export(
    session: SessionFolder,
    bids: Annotated[Path | None, Option(help="A BIDS data set, one subject a member.")] = None,
    fif: Annotated[Path | None, Option(help="A folder of FIF files.")] = None,
    bdf: Annotated[Path | None, Option(help="A folder of BDF files.")] = None,
    csv: Annotated[Path | None, Option(help="A folder of results, events and gaze.")] = None,
    xlsx: Annotated[Path | None, Option(help="A workbook of the results, for Excel.")] = None,
    geojson: Annotated[Path | None, Option(help="A file of the located items, for a GIS.")] = None,
    coco: Annotated[
        Path | None, Option(help="A COCO file of the items that hold a target.")
    ] = None,
    images: Annotated[
        Path | None, Option(help="A folder of the images that hold a target.")
    ] = None,
    pseudonymise: Annotated[bool, Option("--pseudonymise", help="Leave out names.")] = False,
) -> None:
    """Export a session into new files, or new or empty folders."""
    from cbci_engine.analysis.export import results
    from cbci_engine.analysis.export.exporter import Exporter
    from cbci_engine.analysis.session import SavedSession
    from cbci_engine.storage.session.folder import require_unused

    if not (
        folders := [
            folder for folder in (bids, fif, bdf, csv, xlsx, geojson, coco, images) if folder
        ]
    ):
        raise InputError(
            "Name a folder with --bids, --fif, --bdf, --csv or --images, "
            "or a file with --xlsx, --geojson or --coco."
        )
    exporter = Exporter(saved := SavedSession.sound(session), pseudonymise, say)
    for folder in folders:
        require_unused(folder)
    os.umask(0o077)  # the libraries write these files, and EEG is personal data
    if bids:
        exporter.bids(bids)
    for raws, suffix in ((fif, ".fif"), (bdf, ".bdf")):
        if raws:
            exporter.raws(raws, suffix)
    if csv:
        exporter.tables(csv)
    if xlsx:
        exporter.workbook(xlsx if xlsx.suffix.lower() == ".xlsx" else xlsx / "results.xlsx")
    if geojson and (lacking := results.write_geojson(saved, exporter.records, geojson)):
        say(f"Items with no place on the map, and so left out: {lacking}.")
    left_out = results.write_coco(saved, coco) if coco else {}
    if images:
        left_out |= results.write_chosen(saved, exporter.records, images)
    for item, reason in left_out.items():
        say(f"{item} is left out: {reason}")
    if saved.coverage:
        print(saved.coverage)
    print(f"Exported to {', '.join(map(str, folders))}")


@app.command()
def truth(
    session: SessionFolder,
    table: Annotated[Path, Argument(help="A table of item and truth, or boxes.")],
) -> None:
    """Add truths that arrived after a session."""
    from cbci_engine.analysis.review.amendments import import_truth

    print(f"Imported the truth of {counted(import_truth(session, table, say), 'item')}.")


@app.command("what-if")
def what_if(
    session: SessionFolder,
    rule: Annotated[str | None, Option(help="Decide under this rule.")] = None,
    without: Annotated[list[str] | None, Option(help="Leave out this member. Repeats.")] = None,
) -> None:
    """Decide a session again, and list the decisions that would change."""
    from cbci_engine.analysis.review import what_if as analysis
    from cbci_engine.analysis.session import SavedSession
    from cbci_engine.profile import Rule

    chosen = next((each for each in get_args(Rule) if each == rule), None)
    if rule and chosen is None:
        raise InputError(f"--rule is {rule}. Allowed: {', '.join(get_args(Rule))}.")
    saved = SavedSession.sound(session)
    decisions = analysis.what_if(saved, chosen, without or ())
    print(f"{analysis.tell_outcome(saved, decisions)}\n")
    changed = [
        (item, record.final.decision, decisions[item], record.started.truth or "")
        for record in saved.records
        if record.final and decisions[item := record.started.item] != record.final.decision
    ]
    if changed:
        print_table(("item", "was", "would be", "truth"), changed)


@app.command()
def erps(
    session: SessionFolder,
    out: Annotated[Path, Option(help="The PNG, SVG or PDF to draw.")],
    channel: Annotated[str, Option(help="Whose waveforms to draw.")] = "Pz",
) -> None:
    """Draw the papers' ERP contrasts and scalp maps, and test them."""
    from cbci_engine.analysis.review.erps import draw_contrasts, session_contrasts
    from cbci_engine.analysis.session import SavedSession

    require_suffix("--out", out, (".png", ".svg", ".pdf"))
    saved = SavedSession.sound(session)
    contrasts = session_contrasts(saved)
    if channel != "Pz" and channel.casefold() not in map(str.casefold, contrasts[0].labels):
        raise InputError(f"Not every member has a clean {channel}. Try {contrasts[0].labels[0]}.")
    draw_contrasts(contrasts, channel, "SIMULATED" * saved.state.simulated).savefig(out, dpi=120)
    print("\n".join(each.finding for each in contrasts))


@app.command()
def alertness(
    session: SessionFolder,
    as_json: Annotated[bool, Option("--json", help="Print JSON, with the curves.")] = False,
) -> None:
    """Fit the four variants of the alertness model to each member, and compare them."""
    from msgspec import to_builtins

    from cbci_engine.analysis.review.alertness import review_alertness
    from cbci_engine.analysis.review.members import ALERTNESS_TITLES
    from cbci_engine.analysis.session import SavedSession

    state = SavedSession.sound(session).state
    charts, rows = review_alertness(state)
    if as_json:
        print_json({"simulated": state.simulated, "charts": to_builtins(charts), "rows": rows})
    else:
        print("SIMULATED\n" * state.simulated, end="")
        print_table(ALERTNESS_TITLES, rows)


@app.command()
def erase(
    member: Annotated[str, Argument(help="Whose signals and models to erase.")],
    session: Annotated[list[Path] | None, Option(help="Only from this one. Repeats.")] = None,
    yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False,
) -> None:
    """Erase a member's signals and models for good: from all saved sessions, unless told which."""
    from cbci_engine.analysis.review.amendments import erase_from_session, same_name
    from cbci_engine.analysis.review.listing import list_sessions
    from cbci_engine.analysis.session import SavedSession
    from cbci_engine.protocol import pairing
    from cbci_engine.storage.models.repository import ModelRepository
    from cbci_engine.storage.session.folder import saved_sessions
    from cbci_engine.storage.session.results import TablesHeld

    def is_among(names: tuple[str, ...]) -> bool:
        return any(same_name(name, member) for name in names)

    listed = [] if session else list_sessions(saved_sessions(), is_quick=False)
    folders = session or [each.folder for each in listed if is_among(each.members)]
    unread = [each for each in listed if not each.started or each.damaged_line]
    for folder in folders:
        if not is_among(SavedSession.of(folder, to_amend=True).state.members):
            raise InputError(f"{member} is not a member of {folder}.")
    for each in unread:
        say(f"{each.folder} is {each.state}. If {member} was in it, delete it by hand.")
    if not (folders or ModelRepository().holds(member)):
        raise InputError(f"Nothing is stored about {member}.")
    what = (
        f"{member}'s signals and models in {counted(len(folders), 'session')}"
        + ", and their kept model" * (not session)
    )
    if not yes:
        typer.confirm(f"Erase {what}? This cannot be undone.", abort=True, err=True)
    for folder in folders:
        try:
            erase_from_session(folder, member)
        except TablesHeld as held:  # they hold no signal, and the erasure is complete
            say(str(held))
    if not session:
        ModelRepository().erase(member)
        pairing.remember("engine", member, None)
    print(f"Erased {what}.")
