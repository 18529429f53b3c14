"""Offline commands for rapid presentation."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from console.cli.options import TakesLists
from console.cli.output import print_table, say

app = typer.Typer()


@app.command(cls=TakesLists)
def detect(
    train: Annotated[list[Path], Option(help="Recordings with target and nontarget events.")],
    score: Annotated[list[Path], Option(help="Recordings with those, or with image events.")],
    out: Annotated[Path, Option(help="The CSV to write: recording, onset, score.")],
    detector: Annotated[str | None, Option(help="ensemble, svm-e20, svm-e24 or svm-e28.")] = None,
    profile: Annotated[
        str, Option(help="Take the markers, cap, filter and detector from this.")
    ] = "rsvp",
    keep_as: Annotated[str | None, Option(help="Keep the detector as this member's.")] = None,
) -> None:
    """Train a target detector on one person's recordings, and score others."""
    from cbci_engine.analysis.recordings.detect import score_recording, training_flashes
    from cbci_engine.rsvp.calibration import calibrate_viewers
    from cbci_engine.storage import profiles
    from cbci_engine.storage.models.repository import ModelRepository
    from cbci_engine.storage.tables.sheets import write_csv
    from cbci_engine.storage.text import require_file

    for path in (*train, *score):
        require_file(path)
    if out.resolve() in {path.resolve() for path in (*train, *score)} or out.is_dir():
        raise InputError(f"--out is {out}, which is a folder or one of the recordings.")
    content = profiles.profile_content(profiles.load_profile(profiles.find_profile(profile)))
    content["task"]["kind"] = "rsvp"
    content.setdefault("markers", {"target": ["target"], "nontarget": ["nontarget"]})
    content["rsvp"]["detector"] = detector or content["rsvp"]["detector"]
    settings, member = profiles.validate_profile(content, "In the options"), keep_as or "viewer"
    listed = [each for each in settings.members if each.name.casefold() == member.casefold()]
    wearer = next(iter(listed or settings.members * (len(settings.members) == 1)), None)
    flashes = training_flashes(train, settings, wearer, say)
    bad = {member: wearer.eeg.bad} if wearer and wearer.eeg else {}
    trained = calibrate_viewers({member: flashes}, settings, bad, simulated=False)
    if trained.failures:
        raise InputError(trained.failures[member])
    calibrated, rows = trained.viewers[member], []
    names_are_unique = len({path.name for path in score}) == len(score)
    for path in score:
        name = path.name if names_are_unique else str(path)
        scored = score_recording(
            path, calibrated.viewer, settings, calibrated.reference, wearer, say
        )
        rows += [(name, round(event.onset_s, 6), *rest) for event, *rest in scored]
    out.parent.mkdir(parents=True, exist_ok=True)
    write_csv(out, ("recording", "onset", "score", "problem"), rows)
    report = calibrated.report
    if keep_as and report.above_chance:
        ModelRepository().put_viewer(member, calibrated, flashes)
    elif keep_as:
        say(f"The detector is at chance, so it is not kept for {member}.")
    state = "above chance" if report.above_chance else "at chance: do not rely on these scores"
    print(f"Cross-validated AUC {report.auc or 0.5:.3f} on {report.targets} targets, {state}.")
    say(f"Scored {len(rows)} events into {out}.")


@app.command()
def study(
    session: Annotated[Path, Argument(help="A session of rapid presentation.")],
    part: Annotated[
        list[str] | None,
        Option(help="detectors, cascades, position, fusion, teams or handedness. Repeats."),
    ] = None,
) -> None:
    """Compare the papers' methods for rapid presentation on a session's labelled bursts."""
    from cbci_engine.analysis.evaluation.rsvp_study import PARTS, Study
    from cbci_engine.analysis.playback import session_flashes
    from cbci_engine.analysis.session import SavedSession

    if unknown := set(part or ()) - set(PARTS):
        raise InputError(f"--part is {unknown.pop()}. Allowed: {', '.join(PARTS)}.")
    saved = SavedSession.sound(session)
    analyses = Study(session_flashes(session, saved.entries), saved.profile)
    for name in part or PARTS:
        say(f"Working on {name}")
        found = analyses.part(name)
        print(f"{'SIMULATED. ' * saved.state.simulated}{found.title}")
        print_table(found.header, ([_cell(value) for value in row] for row in found.rows))
        print()


def _cell(value: object) -> object:
    return "–" if value is None else f"{value:.3f}" if isinstance(value, float) else value
