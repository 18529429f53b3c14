"""Trains and keeps members' models from a lab's own recordings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cbci_engine.analysis.recordings.detect import training_flashes
from cbci_engine.analysis.recordings.votes import (
    Say,
    members_of,
    read_recorded_votes,
    require_markers,
)
from cbci_engine.conditions import utc_now
from cbci_engine.errors import InputError
from cbci_engine.events import MemberReport, ViewerReport
from cbci_engine.profile import Profile
from cbci_engine.rsvp.calibration import calibrate_viewers
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.models.returning import calibrate_returning_team
from cbci_engine.voting.config import TrainingConfig


def calibrate_from_recordings(
    paths: Sequence[Path], profile: Profile, repository: ModelRepository, say: Say
) -> list[MemberReport | ViewerReport]:
    """The models rest on these files alone, so that running it twice counts no trial twice.

    Later live calibrations of the same task build on them. A failed one is not kept.
    """
    if profile.is_rsvp:
        return [*_train_detectors(paths, profile, repository, say)]
    recorded, config = read_recorded_votes(paths, profile, say), TrainingConfig.of(profile)
    say("Training the models")
    trained = calibrate_returning_team(
        recorded.votes, utc_now(), (), config, repository, recorded.simulated
    )
    for member, (model, trials) in trained.items():
        if not model.report.problem:
            repository.keep(member, model.as_rt_only(), trials)
    return [model.as_rt_only().report for model, _ in trained.values()]


def _train_detectors(
    paths: Sequence[Path], profile: Profile, repository: ModelRepository, say: Say
) -> list[ViewerReport]:
    require_markers(profile)
    members, flashes = members_of(paths, profile), {}
    for member in {each.name: each for each in members}.values():
        own = [path for path, each in zip(paths, members, strict=True) if each == member]
        say(f"Reading {', '.join(path.name for path in own)}, as {member.name}")
        found = training_flashes(own, profile, member, say)
        # Files do not say which flashes members saw together, so none is taken as shared.
        flashes[member.name] = replace(found, showing=np.char.add(f"{member.name}/", found.showing))
    bad = {member.name: member.eeg.bad for member in members if member.eeg}
    trained = calibrate_viewers(flashes, profile, bad, simulated=False)
    for name, reason in trained.failures.items():
        raise InputError(f"{name}: {reason}")
    for name, viewer in trained.viewers.items():
        if viewer.report.above_chance:
            repository.keep(name, replace(viewer, teams=()), flashes[name])
    return [viewer.report for viewer in trained.viewers.values()]
