"""Shows what analysts would see of a folder, before anyone sits down."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from cbci_engine.words import counted
from console.cli.output import say

app = typer.Typer()
_SAY_EVERY = 500
_PREVIEWS, _PREVIEW_SIDE = 8, 208


@app.command()
def preview(
    folder: Annotated[Path, Argument(help="The images.")],
    out: Annotated[Path, Option(help="A new or empty folder for the PNGs.")],
    profile: Annotated[str, Option(help="Take the tiles, bands and stretch from this.")] = "images",
    truth: Annotated[
        Path | None, Option(help="A table or boxes, to list each item's truth.")
    ] = None,
) -> None:
    """Write each item as a station would show it, and name what is skipped."""
    from cbci_engine.folders import make_private_folder, write_whole
    from cbci_engine.imagery.picture import EmptyTile
    from cbci_engine.storage import items, profiles
    from cbci_engine.storage.session.folder import require_unused
    from cbci_engine.storage.session.place_cells import PLACE_COLUMNS, place_cells
    from cbci_engine.storage.tables.sheets import write_csv
    from cbci_engine.tasks.bursts import LONGEST_SIDE
    from cbci_engine.tasks.catalogue import task_of

    require_unused(out)
    if out.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{out} lies inside {folder}, where its pictures would be triaged too.")
    settings = profiles.load_profile(profiles.find_profile(profile))
    images, task = settings.images, task_of(settings, 0)

    def is_this(named: str) -> bool:
        return bool(named) and Path(named).resolve() == folder.resolve()

    if is_this(images.calibration_folder) and not truth:
        found = items.labelled_folder(task, images)
    else:
        found = items.read_with_truth(
            task, str(folder), str(truth or images.truth * is_this(images.folder))
        )
    skipped, empty, rows = dict(found.unreadable), [], []
    for done, item in enumerate(found.items, start=1):
        try:
            png = item.png(LONGEST_SIDE if settings.is_rsvp else None)
        except EmptyTile:
            empty.append(item.name)
            continue
        except InputError as error:
            skipped[item.name] = str(error)
            continue
        make_private_folder((path := out / f"{item.name}.png").parent)
        write_whole(path, png)
        rows.append((item.name, item.truth, item.x, *place_cells(item.place)))
        if not done % _SAY_EVERY:
            say(f"{done} of {len(found.items)}")
    lines = [f"Skipped {name}: {why}." for name, why in skipped.items()]
    lines += [f"Empty tiles skipped in large scenes: {len(empty)}."] * bool(empty)
    print(
        *found.notes,
        *found.warnings,
        *lines,
        sep="\n",
        end="\n" * bool(found.notes or found.warnings or lines),
    )
    if not rows:
        raise InputError(f"Nothing in {folder} can be shown.")
    write_csv(out / "items.csv", ("item", "truth", "x", *PLACE_COLUMNS), rows)
    print(f"Wrote {counted(len(rows), 'picture')} to {out}.")


@app.command(hidden=True)
def summarise(profile: Path) -> None:
    """Say, as JSON for the Setup page, what a profile's folders hold."""
    import msgspec

    from cbci_engine.storage.folder_summary import summarise
    from cbci_engine.storage.profiles import load_profile

    settings = load_profile(profile)
    summaries = {"triage": summarise(settings, "triage", _PREVIEWS, _PREVIEW_SIDE)}
    if settings.images.calibration_folder:
        summaries["calibration"] = summarise(settings, "calibration", 0, _PREVIEW_SIDE)
    print(msgspec.json.encode(summaries).decode())
