"""Commands that make, list and forget members' models, with no window."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError, explain
from console.cli.options import TakesLists
from console.cli.output import print_reports, print_table, say

if TYPE_CHECKING:
    from cbci_engine.events import MemberReport, ViewerReport
    from cbci_engine.storage.models.repository import Stored

app = typer.Typer()


@app.command(cls=TakesLists)
def calibrate(
    profile: Annotated[str, Argument(help="A TOML file, or its name.")],
    out: Annotated[Path | None, Option(help="The session's folder: new, or empty.")] = None,
    recordings: Annotated[
        list[Path] | None,
        Option("--from", metavar="RECORDING...", help="Train on these files, one member each."),
    ] = None,
) -> None:
    """Calibrate with no window, live or from recordings, and keep the members' models."""
    from console.client.launch import load_team_profile, start_session

    chosen = load_team_profile(profile)
    if recordings and out:
        raise InputError("--out is for a live calibration. Recordings make no session.")
    if recordings:
        from cbci_engine.analysis.recordings.training import calibrate_from_recordings
        from cbci_engine.storage.models.repository import ModelRepository

        _conclude(calibrate_from_recordings(recordings, chosen, ModelRepository(), say))
        return
    from console.cli.headless import calibrate_headless

    processes = start_session(chosen, out)
    try:
        reports = calibrate_headless(processes)
    finally:
        processes.stop()
    say(f"The session is in {processes.session}.")
    _conclude(reports, chosen.member_names)


@app.command()
def models() -> None:
    """List the models that are kept, with the task, the cap and the date of each."""
    from cbci_engine.storage.models.repository import ModelRepository

    rows = []
    for model in ModelRepository().everything():
        if isinstance(model, InputError):
            say(explain(model))
            continue
        task, cap = model.origin.task, len(model.cap or model.origin.electrodes_read)
        about = (task or "unknown", task.question if task else "", cap or "–")
        rows.append((model.report.member, _name_of(model), *about, model.date[:10] or "unknown"))
    if rows:
        print_table(("member", "model", "task", "question", "electrodes", "date"), rows)
    else:
        say("No model is kept yet. `cbci calibrate` makes them.")


@app.command()
def forget(
    member: Annotated[str, Argument(help="Whose model to forget.")],
    model: Annotated[str, Argument(help="Its name, as `cbci models` gives it.")],
) -> None:
    """Delete one kept model and the trials behind it. Sessions keep their own copies."""
    from cbci_engine.rsvp.calibration import CalibratedViewer
    from cbci_engine.storage.models.repository import ModelRepository
    from cbci_engine.voting.calibration import CalibratedMember

    repository = ModelRepository()
    kept = {
        _name_of(each): each
        for simulated in (False, True)
        for each in (
            *repository.models(member, CalibratedMember, simulated),
            *repository.models(member, CalibratedViewer, simulated),
        )
        if not isinstance(each, InputError)
    }
    if model not in kept:
        raise InputError(f"{member} has no model {model}. Theirs: {', '.join(kept) or 'none'}.")
    repository.forget(member, kept[model])
    print(f"Forgot {member}'s model {model}.")


def _name_of(model: "Stored") -> str:
    unknown = "earlier-detector" if hasattr(model, "viewer") else "earlier-model"
    return "simulated-" * model.simulated + (task.key if (task := model.origin.task) else unknown)


def _conclude(reports: "list[MemberReport | ViewerReport]", team: Iterable[str] = ()) -> None:
    """Exits with 1 unless everyone has a model that is kept."""
    from cbci_engine.events import MemberReport

    voters = [each for each in reports if isinstance(each, MemberReport)]
    viewers = [each for each in reports if not isinstance(each, MemberReport)]
    if voters:
        print_reports(voters)
    if viewers:
        rows = ((v.member, v.flashes, v.targets, f"{v.auc or 0.5:.2f}", v.verdict) for v in viewers)
        print_table(("member", "images", "targets", "auc", "verdict"), rows)
    kept = [v.member for v in voters if not v.problem] + [
        v.member for v in viewers if v.above_chance
    ]
    everyone = dict.fromkeys([*team, *(each.member for each in reports)])
    if kept:
        say(f"Kept the models of {', '.join(kept)}.")
    if lacking := [member for member in everyone if member not in kept]:
        say(f"Nothing new is kept for {', '.join(lacking)}.")
        raise typer.Exit(1)
