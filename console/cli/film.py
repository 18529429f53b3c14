"""Commands for film."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from console.cli.output import Json, print_json, print_table, require_suffix

app = typer.Typer(name="film", help="Find a video's cuts, and analyse the responses to them.")


@app.command()
def cuts(video: Annotated[Path, Argument(help="A video file.")], as_json: Json = False) -> None:
    """List the first frame of each shot after the first, counted from 0."""
    from cbci_engine.storage.text import require_file
    from cbci_engine.tasks.video import import_av, survey

    require_file(video)
    import_av()
    try:
        found = [(cut.frame, round(cut.time_s, 4)) for cut in survey(video).cuts()]
    except InputError as error:
        raise InputError(f"{video}: {error}.") from None
    if as_json:
        print_json({"cuts": [{"frame": frame, "time": time_s} for frame, time_s in found]})
    else:
        print_table(("frame", "time"), found)


@app.command()
def analyse(
    sessions: Annotated[list[Path], Argument(help="Sessions of the profile film.")],
    out: Annotated[Path | None, Option(help="The HTML report to write.")] = None,
    clicks: Annotated[Path | None, Option(help="Where people looked, in place of gaze.")] = None,
    as_json: Json = False,
) -> None:
    """Measure the negativity after each cut, band power, coherence and shifts of attention."""
    from msgspec import to_builtins

    from cbci_engine.analysis.film.attention import read_clicks
    from cbci_engine.analysis.film.report import analyse_film, in_words, render_film_report
    from cbci_engine.folders import write_whole

    if out:
        require_suffix("--out", out, (".html", ".htm"))
    found = analyse_film(sessions, read_clicks(clicks) if clicks else None)
    if out:
        write_whole(out, render_film_report(found).encode())
    if as_json:
        print_json(to_builtins(found))
        return
    print(f"{'SIMULATED. ' * found.simulated}After a cut: {in_words(found.negativity)}.")
    print(f"A second before it: {in_words(found.control)}.\n")
    print_table(
        ("clip", "negativity"), ((clip, in_words(own)) for clip, own in found.clips.items())
    )
