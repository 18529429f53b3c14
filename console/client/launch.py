"""The ways to start a session, and to continue one."""

import dataclasses
import secrets
import tempfile
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from cbci_engine.analysis.review.listing import progress_of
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
from cbci_engine.storage.session.folder import (
    LOG,
    PROFILE,
    damage_in,
    new_session_path,
    remember_session,
    require_session,
    require_unused,
)
from cbci_engine.storage.text import require_file
from console.client.processes import ChildProcess, SessionProcesses

VISITOR = "You"
_DEMO_HOST = "demo-"
_LINGER_S = 1800
_DEMO_LINGER_S = 20


def load_team_profile(
    name: str, folder: Path | None = None, truth: Path | None = None, looks: float | None = None
) -> Profile:
    profile = load_profile(find_profile(name))
    if looks is not None:
        profile = _with_looks(profile, looks)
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


def _with_looks(profile: Profile, looks: float) -> Profile:
    content = profile_content(profile)
    content["decision"] |= {"looks": looks, "sure": None}
    return validate_profile(content, "--looks")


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


@dataclass(frozen=True)
class Changes:
    """What is different when a session is continued."""

    team: Profile | None = None  # its members and their computers
    images: Path | None = None
    truth: Path | None = None
    looks: float | None = None


def first_profile(session: Path) -> Profile:
    """The one that the session began with."""
    return load_profile(require_session(session) / PROFILE)


def resume_session(session: Path, changes: Changes | None = None) -> SessionProcesses:
    """Attaches to the session's engine if it still runs, and otherwise starts one."""
    changes = changes or Changes()
    processes = _prepare_to_resume(session, changes)
    if link.engine_of(session) is None:
        processes.engine = _resuming_engine(processes, changes, "--linger", _LINGER_S)
    elif changes != Changes():
        raise InputError(f"{session} is still running. Make the change in its console.")
    return processes


def continue_session(session: Path, team: Profile | None = None) -> SessionProcesses:
    """A demo gets its simulated people back."""
    first = first_profile(session)
    if team is None and _is_demo(first) and link.engine_of(session) is None:
        return resume_demo(session, seat=VISITOR in first.member_names)
    return resume_session(session, Changes(team=team))


def start_demo(
    profile: Profile,
    members: int,
    trials: int | None = None,
    seed: int = 0,
    seat: bool = False,
    out: Path | None = None,
    is_calibrated: bool = True,
) -> SessionProcesses:
    task = replace(profile.task, generated_items=max(trials or 0, profile.task.generated_items))
    task = replace(task, drill_words=0)  # the team arrives calibrated, and so drilled
    demo = replace(profile, name=f"demo {profile.name}"[:60], task=task, markers=None)
    demo, host = _with_simulated_team(demo, members, seat)
    processes, profile_path = _prepare(demo, out)
    processes.triage_limit = trials
    models = _simulate(processes, demo, host, seed, is_calibrated)
    processes.engine = ChildProcess(
        *("engine", profile_path, "--out", processes.session, "--models", models),
        *("--seed", seed, "--linger", _DEMO_LINGER_S),
    )
    return processes


def resume_demo(
    session: Path,
    members: int | None = None,
    seat: bool = False,
    is_calibrated: bool = True,
    changes: Changes | None = None,
) -> SessionProcesses:
    """The same people come back. If they are calibrated, so do any newcomers arrive."""
    first = first_profile(session)
    if not _is_demo(first):
        raise InputError(f"{session} is no demo. Continue it with `cbci run --resume`.")
    if link.engine_of(session):
        raise InputError(f"{session} is still running. End it first.")
    progress, damaged_line = progress_of(session)
    if damaged_line or progress is None:
        raise InputError(damage_in(session, damaged_line or 1))
    count = members or sum(name != VISITOR for name in progress.team)
    demo, host = _with_simulated_team(first, count, seat)
    changes = dataclasses.replace(changes or Changes(), team=demo)
    processes = _prepare_to_resume(session, changes)
    has_newcomers = set(demo.member_names) - {VISITOR} > set(progress.members) - {VISITOR}
    rehearses = is_calibrated and has_newcomers and progress.is_calibrated
    models = _simulate(processes, demo, host, progress.seed, rehearses)
    options = ("--models", models, "--linger", _DEMO_LINGER_S)
    processes.engine = _resuming_engine(processes, changes, *options)
    return processes


def _is_demo(profile: Profile) -> bool:
    return any(m.eeg and m.eeg.host.startswith(_DEMO_HOST) for m in profile.members)


def _with_simulated_team(profile: Profile, members: int, seat: bool) -> tuple[Profile, str]:
    """Also gives their streams' host. Two demos at once must not hear each other."""
    if members + seat > MAX_MEMBERS:
        raise InputError(f"A team has at most {MAX_MEMBERS} members.")
    host = f"{_DEMO_HOST}{secrets.token_hex(3)}"
    team = [simulated_member(f"Sim {n}", f"{host}-{n}") for n in range(1, members + 1)]
    if seat:
        team.append(Member(name=VISITOR))
    return replace(profile, members=tuple(team)), host


def _simulate(
    processes: SessionProcesses, demo: Profile, host: str, seed: int, rehearses: bool
) -> Path:
    """Starts the simulated people. Returns the folder that gets their models."""
    profile_path = _scratch_profile(processes, demo)
    models = profile_path.with_name("models")
    processes.starts_triage = True
    processes.seats_to_open = [name for name in demo.member_names if name == VISITOR]
    if rehearses:
        processes.calibrator = ChildProcess("rehearse", profile_path, models, "--seed", seed)
    count = len(demo.members) - len(processes.seats_to_open)
    processes.simulator = ChildProcess(
        *("simulate", "--members", count, "--host", host, "--seed", seed),
        *("--session", processes.session, "--mains", demo.contact.mains_hz),
    )
    return models


def _prepare_to_resume(session: Path, changes: Changes) -> SessionProcesses:
    """Refuses at once what the engine could refuse only after reading the whole log."""
    first = first_profile(session)
    if changes.looks is not None:
        _with_looks(first, changes.looks)
    if changes.images and not changes.images.is_dir():
        raise InputError(f"The image folder {changes.images} does not exist.")
    if changes.truth and not changes.truth.is_dir():
        require_file(changes.truth)
    if changes.team:
        require_members(changes.team)
    processes = SessionProcesses(session)
    processes.earlier_length = (session / LOG).stat().st_size
    return processes


def _resuming_engine(processes: SessionProcesses, changes: Changes, *more: object) -> ChildProcess:
    arguments: list[object] = ["--resume", processes.session, *more]
    if changes.team:
        arguments.append(_scratch_profile(processes, changes.team))
    for flag, path in (("--images", changes.images), ("--truth", changes.truth)):
        if path:
            arguments += [flag, path.resolve()]
    if changes.looks is not None:
        arguments += ["--looks", changes.looks]
    return ChildProcess("engine", *arguments)


def _prepare(profile: Profile, out: Path | None) -> tuple[SessionProcesses, Path]:
    processes = SessionProcesses(out or new_session_path(profile.name))
    require_unused(processes.session)
    if out:
        remember_session(out)
    return processes, _scratch_profile(processes, profile)


def _scratch_profile(processes: SessionProcesses, profile: Profile) -> Path:
    """A file from which the session's processes can read it."""
    if processes.scratch is None:
        processes.scratch = tempfile.TemporaryDirectory(prefix="cbci-")
        write_profile(profile, Path(processes.scratch.name, PROFILE))
    return Path(processes.scratch.name, PROFILE)
