"""The ways to start a session."""

import secrets
import tempfile
from pathlib import Path

from msgspec.structs import replace

from cbci_engine.errors import InputError
from cbci_engine.profile import MAX_MEMBERS, Member, Profile
from cbci_engine.protocol import link
from cbci_engine.simulation.members import simulated_member
from cbci_engine.storage.profiles import (
    find_profile,
    load_profile,
    profile_content,
    validate_profile,
    write_profile,
)
from cbci_engine.storage.session.folder import new_session_path, read_session_log, require_unused
from cbci_engine.storage.text import require_file
from console.client.processes import ChildProcess, SessionProcesses

VISITOR = "You"
_LINGER_S = 1800
_DEMO_LINGER_S = 20


def load_team_profile(
    name: str, folder: Path | None = None, truth: Path | None = None, looks: float | None = None
) -> Profile:
    profile = load_profile(find_profile(name))
    if looks is not None:
        content = profile_content(profile)
        content["decision"] |= {"looks": looks, "sure": None}
        profile = validate_profile(content, "--looks")
    images = profile.images
    if folder:
        if not folder.is_dir():
            raise InputError(f"The image folder {folder} does not exist.")
        images = replace(images, folder=str(folder.resolve()), truth="")
    if truth:
        if not truth.is_dir():  # of YOLO or Pascal VOC labels
            require_file(truth)
        if not images.folder:
            raise InputError("A truth table needs its images. Name their folder with --images.")
        images = replace(images, truth=str(truth.resolve()))
    return replace(profile, images=images)


def require_members(profile: Profile) -> Profile:
    if not profile.members:
        raise InputError(
            f"The profile {profile.name} has no members. Add them on the console's Setup page, "
            "or try it with `cbci demo --profile`."
        )
    return profile


def start_session(profile: Profile, out: Path | None = None) -> SessionProcesses:
    processes, profile_path = _prepare(require_members(profile), out)
    processes.engine = ChildProcess(
        "engine", profile_path, "--out", processes.session, "--linger", _LINGER_S
    )
    return processes


def resume_session(session: Path) -> SessionProcesses:
    """Attaches to the session's engine if it still runs, and otherwise starts one."""
    read_session_log(session)
    processes = SessionProcesses(session)
    if link.engine_of(session) is None:
        processes.engine = ChildProcess(
            "engine", "--resume", processes.session, "--linger", _LINGER_S
        )
    return processes


def start_demo(
    profile: Profile,
    members: int,
    trials: int | None = None,
    seed: int = 0,
    seat: bool = False,
    out: Path | None = None,
    is_calibrated: bool = True,
) -> SessionProcesses:
    if members + seat > MAX_MEMBERS:
        raise InputError(f"A team has at most {MAX_MEMBERS} members.")
    host = f"demo-{secrets.token_hex(3)}"  # two demos at once must not hear each other
    team = [simulated_member(f"Sim {n}", f"{host}-{n}") for n in range(1, members + 1)]
    team += [Member(name=VISITOR)] * seat
    task = replace(profile.task, generated_items=max(trials or 0, profile.task.generated_items))
    task = replace(task, drill_words=0)  # the team arrives calibrated, and so drilled
    name = f"demo {profile.name}"[:60]
    demo = replace(profile, name=name, task=task, members=tuple(team), markers=None)
    processes, profile_path = _prepare(demo, out)
    models = profile_path.with_name("models")
    processes.starts_triage, processes.triage_limit = True, trials
    processes.seats_to_open = [VISITOR] * seat
    if is_calibrated:
        processes.calibrator = ChildProcess("rehearse", profile_path, models, "--seed", seed)
    processes.simulator = ChildProcess(
        *("simulate", "--members", members, "--host", host, "--seed", seed),
        *("--session", processes.session, "--mains", profile.contact.mains_hz),
    )
    processes.engine = ChildProcess(
        *("engine", profile_path, "--out", processes.session, "--models", models),
        *("--seed", seed, "--linger", _DEMO_LINGER_S),
    )
    return processes


def _prepare(profile: Profile, out: Path | None) -> tuple[SessionProcesses, Path]:
    processes = SessionProcesses(out or new_session_path(profile.name))
    require_unused(processes.session)
    processes.scratch = tempfile.TemporaryDirectory(prefix="cbci-")
    write_profile(profile, path := Path(processes.scratch.name, "profile.toml"))
    return processes, path
