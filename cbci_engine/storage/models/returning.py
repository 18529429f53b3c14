"""Calibrates a team on a new run together with what is kept of its earlier ones."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

import numpy as np

from cbci_engine.errors import InputError
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.markers import is_unnamed
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.voting.calibration import MIN_ITEMS, CalibratedMember, Progress, calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.skill import Skill
from cbci_engine.voting.votes import SITTING, VoteTable

_REMEMBERED_TRIALS = 640


def calibrate_returning_team(
    run: VoteTable,
    began: str,
    team: Iterable[str],
    config: TrainingConfig,
    repository: ModelRepository,
    simulated: bool,
    progress: Progress = lambda done: None,
) -> dict[str, tuple[CalibratedMember, VoteTable]]:
    """The model of each member of `run`, with the trials behind it. Nothing is stored.

    `began` is the run's time in ISO form. The kept trials of `team` on the same task count too,
    present or not. A member's failed run is judged alone, so that good ones cannot hide it.
    """
    if len(np.unique(run.item)) < MIN_ITEMS:
        raise InputError(f"Under {MIN_ITEMS} trials were answered. Add a block to train on.")
    sitting = datetime.fromisoformat(began).timestamp()
    run = replace(
        run,
        item=np.array([f"{began}/{item}" if is_unnamed(item) else item for item in run.item]),
        features=run.features | {SITTING: np.full(len(run), sitting)},
    )
    present = {member: run[rows] for member, rows in run.by_member()}
    earlier = []
    for member in team if config.model.remember else ():
        own = present.get(member)
        if own is None or Skill.of(own).problem in ("", "unproven"):
            kept = _kept_trials(member, own, config, repository, simulated)
            # Blocks that are added to a run must not count its first ones twice.
            if kept and len(kept := kept[~np.isin(kept.feature(SITTING), run.feature(SITTING))]):
                earlier.append(kept[-_REMEMBERED_TRIALS:])
    table = VoteTable.joined([*earlier, run])
    trained = calibrate_team(table, config, simulated, progress)
    return {
        member: (replace(trained[member], date=began), table[rows])
        for member, rows in table.by_member()
        if member in present
    }


def without_eeg(table: VoteTable) -> VoteTable:
    return replace(table, eeg=np.full(len(table), None))


def _kept_trials(
    member: str,
    today: VoteTable | None,
    config: TrainingConfig,
    repository: ModelRepository,
    simulated: bool,
) -> VoteTable | None:
    """Their EEG counts only if it was cut the same way, and came from the same cap."""
    for model in repository.models(member, CalibratedMember, simulated):
        if isinstance(model, CalibratedMember) and model.config.task and config.task:
            if model.config.task.key != config.task.key:
                continue
            try:
                kept = repository.votes_behind(member, model)
            except InputError:
                return None  # a new calibration replaces damaged files
            if kept is None or not model.config.cuts_like(config):
                return kept and without_eeg(kept)
            if today is None or not today.has_eeg.any():
                return kept
            cap = _cap_of(today.eeg[today.has_eeg][-1])
            same = [each if each and _cap_of(each) == cap else None for each in kept.eeg]
            return replace(kept, eeg=np.array(same, dtype=object))
    return None


def _cap_of(epochs: EegEpochs) -> tuple[set[str], str]:
    return set(epochs.labels), epochs.reference
