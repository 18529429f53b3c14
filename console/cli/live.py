"""Commands that run a session, whole or one process at a time."""

import signal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from cbci_engine.errors import InputError
from console.cli.output import say

if TYPE_CHECKING:
    from cbci_engine.service.loop import Engine
    from console.client.processes import SessionProcesses

app = typer.Typer()

ProfileName = Annotated[str | None, Argument(metavar="PROFILE", help="A TOML file, or its name.")]
Out = Annotated[Path | None, Option(help="The session's folder: new, or empty.")]
Resume = Annotated[Path | None, Option(help="Continue this session, ended or not.")]
ImageFolder = Annotated[Path | None, Option(help="The folder of images to triage.")]
Truth = Annotated[Path | None, Option(help="A table of item and truth, or boxes in any format.")]
Headless = Annotated[bool, Option("--headless", help="Triage at once, with no window.")]
Trials = Annotated[int | None, Option(min=1, max=100_000, help="How many items to triage.")]
Looks = Annotated[float | None, Option(help="Run the queue, at so many looks an item on average.")]
SessionFolder = Annotated[Path | None, Option(help="The running session to join.")]


@app.command()
def demo(
    profile: Annotated[str | None, Option(help="The task's profile. [default: bars]")] = None,
    members: Annotated[
        int | None, Option(min=1, max=32, help="Simulated members. [default: 4]")
    ] = None,
    trials: Trials = None,
    images: ImageFolder = None,
    truth: Truth = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**32, help="The same seed gives the same people.")
    ] = None,
    headless: Headless = False,
    out: Out = None,
    seat: Annotated[bool, Option("--seat", help="Vote yourself, at a real station.")] = False,
    looks: Looks = None,
    calibrated: Annotated[bool, Option(help="Whether the team arrives calibrated.")] = True,
    resume: Resume = None,
) -> None:
    """Run a simulated team through the real engine, over real LSL."""
    from console.client import launch

    if seat and headless:
        raise InputError("--seat opens a window, so it cannot go with --headless.")
    if not headless:
        require_display()
    if resume:
        _refuse_with_resume(out=out)
        first = launch.first_profile(resume)
        changes = launch.Changes(images=images, truth=truth, looks=looks)
        processes = launch.resume_demo(resume, members, seat, calibrated, changes)
        if profile or seed is not None:
            say("The demo keeps its own task and people, whatever --profile and --seed say.")
        processes.triage_limit = _demo_limit(trials, first.task.kind, headless)
    else:
        chosen = launch.load_team_profile(profile or "bars", images, truth, looks)
        if chosen.is_rsvp and not calibrated:
            raise InputError("Rapid presentation needs a calibration.")
        remark = _about_earlier_work(chosen.images.folder, "demo")
        limit = _demo_limit(trials, chosen.task.kind, headless)
        processes = launch.start_demo(chosen, members or 4, limit, seed or 0, seat, out, calibrated)
        processes.remark = remark
    _attend(processes, headless)


@app.command()
def run(
    profile: ProfileName = None,
    images: ImageFolder = None,
    truth: Truth = None,
    trials: Trials = None,
    headless: Headless = False,
    out: Out = None,
    resume: Resume = None,
    looks: Looks = None,
) -> None:
    """Run a real session: the engine, and the console attached to it."""
    from console.client import launch

    _require_one_of(profile, resume, out)
    if not headless:
        require_display()
    if resume:
        team = launch.load_team_profile(profile) if profile else None
        processes = launch.resume_session(resume, launch.Changes(team, images, truth, looks))
        if team:
            processes.remark = (
                f"The team is now {', '.join(team.member_names)}. The session keeps its own task, "
                "images and effort, whatever the profile says."
            )
    else:
        chosen = launch.load_team_profile(str(profile), images, truth, looks)
        remark = _about_earlier_work(chosen.images.folder, "run")
        processes = launch.start_session(chosen, out)
        processes.remark = remark
    processes.triage_limit, processes.starts_triage = trials, headless
    _attend(processes, headless)


@app.command()
def engine(
    profile: ProfileName = None,
    out: Out = None,
    resume: Resume = None,
    models: Annotated[Path | None, Option(help="Where members' models are kept.")] = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**32, help="For generated items and orders.")
    ] = None,
    linger: Annotated[float | None, Option(min=0, help="End after so many idle seconds.")] = None,
    images: ImageFolder = None,
    truth: Truth = None,
    looks: Looks = None,
) -> None:
    """Run the engine alone. Consoles and stations attach to it."""
    from cbci_engine.acquisition.lsl import allow_peers
    from cbci_engine.service.loop import Engine
    from cbci_engine.storage.models.repository import ModelRepository
    from cbci_engine.storage.session import folder as sessions
    from cbci_engine.storage.session.changes import resume_with
    from console.client.launch import load_team_profile, require_members

    _require_one_of(profile, resume, out)
    if resume:
        folder = sessions.require_session(resume)
        team = require_members(load_team_profile(profile)) if profile else None
        open_session = partial(resume_with, folder, team, images, truth, looks)
    else:
        chosen = require_members(load_team_profile(str(profile), images, truth, looks))
        folder = sessions.make_session_folder(out or sessions.new_session_path(chosen.name))
        open_session = partial(sessions.Session.create, folder, chosen, seed)
    with sessions.claimed(folder):
        session = open_session()
        allow_peers(session.profile.network.peers)
        print(session.folder, flush=True)
        stop_on_signals(Engine(session, ModelRepository(models), linger)).serve()


@app.command()
def simulate(
    members: Annotated[int, Option(min=1, max=32)] = 3,
    seed: Annotated[int, Option(min=0, max=2**32, help="The same seed gives the same people.")] = 0,
    host: Annotated[str, Option(help="Streams come from HOST-1, HOST-2 and so on.")] = "simulated",
    fault: Annotated[list[str] | None, Option(help="As in 1:Cz:offset or 2:stream:bursts.")] = None,
    stations: Annotated[bool, Option(help="Also answer at the members' stations.")] = True,
    seconds: Annotated[float | None, Option(min=0, help="Stop after this long.")] = None,
    session: SessionFolder = None,
    negativity: Annotated[float, Option(min=-50, max=50, help="µV after a film's cut.")] = -1.8,
    mains: Annotated[int, Option(min=50, max=60, help="The hum's frequency in Hz.")] = 50,
) -> None:
    """Publish a simulated team's EEG and gaze, and answer for it in any session that uses them."""
    from cbci_engine.simulation import team
    from cbci_engine.simulation.devices import Fault

    faults = [Fault.parse(text) for text in fault or ()]
    if strays := [each for each in faults if not 1 <= each.member <= members]:
        raise InputError(f"There is no member {strays[0].member} to plant a fault on.")
    hosts = [f"{host}-{number}" for number in range(1, members + 1)]
    say(f"Simulating the streams BioSemi and Tobii on {', '.join(hosts)}. Ctrl+C stops.")
    team.simulate(hosts, seed, faults, mains, session, stations, seconds, negativity)


@app.command(hidden=True)
def rehearse(profile: Path, models: Path, seed: int = 0) -> None:
    """Give a demo's simulated team its models."""
    from cbci_engine.simulation.calibration import store_simulated_models
    from cbci_engine.storage.models.repository import ModelRepository
    from cbci_engine.storage.profiles import load_profile

    store_simulated_models(load_profile(profile), seed, ModelRepository(models))


def open_console(processes: "SessionProcesses | None" = None) -> None:
    require_display()
    from console.window import run_console

    run_console(processes)


def require_display() -> None:
    from console.client.display import display_problem

    if problem := display_problem():
        raise InputError(problem)


def stop_on_signals(engine: "Engine") -> "Engine":
    """Ctrl+C ends the loop between two ticks, so that the session closes whole."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: engine.stop())
    return engine


def _attend(processes: "SessionProcesses", headless: bool) -> None:
    from console.cli.headless import triage_headless

    if processes.remark:
        say(processes.remark)
    try:
        if headless:
            triage_headless(processes)
        else:
            open_console(processes)
    finally:
        processes.stop()


def _require_one_of(profile: str | None, resume: Path | None, out: Path | None) -> None:
    if resume:
        _refuse_with_resume(out)
    elif not profile:
        raise InputError("Name a profile, or a session to --resume.")


def _refuse_with_resume(out: Path | None) -> None:
    if out:
        raise InputError("A resumed session keeps its own folder, so leave out --out.")


def _demo_limit(trials: int | None, task: str, headless: bool) -> int | None:
    """With nobody to end it, a demo stops soon."""
    return trials or ({"rsvp": 100, "film": 1}.get(task, 20) if headless else None)


def _about_earlier_work(images: str, command: str) -> str:
    from cbci_engine.analysis.review.listing import earlier_work_on

    if (earlier := earlier_work_on(images, simulated=command == "demo")) is None:
        return ""
    return (
        f"{earlier.about_its_work()} This one starts afresh. To continue that one instead, end "
        f'this and run: cbci {command} --resume "{earlier.folder}"'
    )
