"""Checks a change of team, folder or effort against a session, and logs it."""

import os
from collections.abc import Sequence
from pathlib import Path

from msgspec import to_builtins
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.errors import InputError
from cbci_engine.folders import operator_name
from cbci_engine.profile import Member, Profile
from cbci_engine.storage.profiles import profile_content, validate_profile
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.session.sources import SourceFiles
from cbci_engine.voting.team.routing import require_looks


def resume_with(
    folder: Path, team: Profile | None, images: Path | None, truth: Path | None, looks: float | None
) -> Session:
    """Opens a session again. Of `team` it takes only the members and their computers."""
    session = Session.resume(folder)
    try:
        if looks is not None:
            require_looks(looks)
            _require_queue(session)
        if images or truth:
            change_folder(session, images, truth)
        if team:
            change_team(session, team.members, team.network.peers)
        if looks is not None:
            change_effort(session, looks, sure=None)
    except InputError:
        session.close()
        raise
    return session


def change_team(session: Session, members: Sequence[Member], peers: Sequence[str]) -> None:
    """A name that differs only in its letter case is the same person, as it is for models."""
    if not members:
        raise InputError("A team needs at least one member.")
    known = {name.casefold(): name for name in session.state.members}
    team = tuple(replace(each, name=known.get(each.name.casefold(), each.name)) for each in members)
    content = profile_content(session.profile)
    content["members"] = to_builtins(team)
    content["network"] = {"peers": list(peers)}
    validate_profile(content, "The team")
    if (team, tuple(peers)) != (session.profile.members, session.profile.network.peers):
        session.log(events.TeamChanged(team, tuple(peers), operator_name()))


def change_folder(session: Session, folder: Path | None, truth: Path | None = None) -> None:
    """Points the session to where its images are now. A truth that moved with them follows."""
    before = session.profile.images
    if not before.folder:
        raise InputError("This session has no folder of images. Start a new one for a folder.")
    folder = (folder or Path(before.folder)).resolve()
    if folder != Path(before.folder):
        sources, names = SourceFiles(folder), session.state.ledger
        if names and not any(map(sources.behind, names)):
            raise InputError(
                f"{folder} holds none of this session's images, such as {next(iter(names))}. "
                "Choose the folder that they were moved to, or start a new session."
            )
    new_truth = str(truth.resolve()) if truth else _moved_truth(before.truth, before.folder, folder)
    if (str(folder), new_truth) != (before.folder, before.truth):
        session.log(events.FolderChosen(str(folder), new_truth, operator_name()))


def _moved_truth(truth: str, old_folder: str, new_folder: Path) -> str:
    if not truth or Path(truth).exists():
        return truth
    try:
        moved = (new_folder / os.path.relpath(truth, old_folder)).resolve()
    except ValueError:  # on another drive
        return truth
    return str(moved) if moved.exists() else truth


def change_effort(session: Session, looks: float | None, sure: float | None) -> None:
    _require_queue(session)
    if looks is None and sure is None:
        raise InputError("The effort needs a number of looks, or how sure to be.")
    if (looks, sure) != (session.profile.decision.looks, session.profile.decision.sure):
        session.log(events.EffortSet(looks, sure, operator_name()))


def _require_queue(session: Session) -> None:
    if not session.profile.is_queue:
        raise InputError("This session is in lock-step. Choose the queue in Setup, for a new one.")
