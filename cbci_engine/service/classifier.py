"""Readies a machine classifier's table to vote in a live triage."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cbci_engine.errors import InputError
from cbci_engine.fusion.calibration import Calibrated, calibrate_team
from cbci_engine.models.machine import MIN_CLASSIFIER_ITEMS, classifier_votes
from cbci_engine.models.recipe import Recipe
from cbci_engine.profile import CLASSIFIER, Profile
from cbci_engine.storage.tables import read_classifier
from cbci_engine.tasks.names import match_names


@dataclass(frozen=True)
class Classifier:
    probabilities: dict[str, float]
    calibrated: Calibrated


def load_classifier(profile: Profile, to_triage: Sequence[str]) -> Classifier:
    """Calibrates on the table's rows that have a truth, never on an item that is to be triaged."""
    path = Path(profile.images.classifier)
    probabilities, truths = read_classifier(path)
    rows = (
        match_names(to_triage, {row: row for row in probabilities}, str(path)) if to_triage else {}
    )
    triaged = set(rows.values())
    labelled = {row: truth for row, truth in truths.items() if truth and row not in triaged}
    votes = classifier_votes(probabilities, labelled)
    if len(votes) < MIN_CLASSIFIER_ITEMS:
        raise InputError(
            f"{path} needs a truth for {MIN_CLASSIFIER_ITEMS} or more images outside the triage "
            "folder, to calibrate the classifier on."
        )
    unlabelled = {row: p for row, p in probabilities.items() if row not in labelled}
    by_item = unlabelled | {item: probabilities[row] for item, row in rows.items()}
    return Classifier(by_item, calibrate_team(votes, Recipe.of(profile), False)[CLASSIFIER])
