"""Readies a machine classifier's table, or a detector's boxes, to vote in a live triage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cbci_engine.errors import InputError
from cbci_engine.events import Answer
from cbci_engine.imagery.boxes import Labels
from cbci_engine.profile import CLASSIFIER, Profile
from cbci_engine.storage.items import FoundItems, find_items
from cbci_engine.storage.tables.labels import coco_names, read_labels
from cbci_engine.storage.tables.votes import about_unscored, read_classifier
from cbci_engine.tasks.labelling import detector_scores
from cbci_engine.tasks.names import match_rows, some_of
from cbci_engine.voting.calibration import CalibratedMember, calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.machine import MIN_CLASSIFIER_ITEMS, classifier_votes


@dataclass(frozen=True)
class Classifier:
    probabilities: dict[str, float]
    calibrated: CalibratedMember
    warnings: Sequence[str] = ()


def load_classifier(profile: Profile, to_triage: FoundItems) -> Classifier:
    """Calibrates on items of known truth, and never on one that is to be triaged."""
    images = profile.images
    names = coco_names(Path(images.truth)) | coco_names(Path(images.calibration_truth))
    if labels := read_labels(Path(images.classifier), names=names):
        return _from_boxes(profile, labels, to_triage)
    path, items = Path(images.classifier), [item.name for item in to_triage.items]
    probabilities, truths = read_classifier(path)
    rows = match_rows(items, {row: row for row in probabilities}, str(path)).values if items else {}
    triaged = set(rows.values())
    labelled = {row: truth for row, truth in truths.items() if truth and row not in triaged}
    unlabelled = {row: p for row, p in probabilities.items() if row not in labelled}
    by_item = unlabelled | {item: probabilities[row] for item, row in rows.items()}
    calibrated = _calibrated(profile, probabilities, labelled)
    return Classifier(by_item, calibrated, about_unscored(path, items, rows))


def _from_boxes(profile: Profile, labels: Labels, to_triage: FoundItems) -> Classifier:
    if not labels.marks or any(mark.score is None for mark in labels.marks):
        raise InputError(f"{labels.title} needs a score for each of its boxes, to act as a member.")
    labelled = profile.images.calibration_folder and find_items(profile, "calibration", 0).folder
    if not (labelled and to_triage.folder):
        raise InputError(
            f"{labels.title} holds boxes, and needs a labelled folder to be calibrated on."
        )
    scenes = [
        {i.place.scene for i in each.items if i.place} for each in (labelled, to_triage.folder)
    ]
    if (shared := scenes[0] & scenes[1]) and not (labels.on_map and profile.images.has_two_folders):
        raise InputError(
            f"Both folders hold {some_of(sorted(shared))}, "
            f"so {labels.title} cannot be calibrated apart from the work."
        )
    known, scores = (detector_scores(each, labels) for each in (labelled, to_triage.folder))
    truths = {item.name: item.truth for item in labelled.items if item.truth}
    unscored = about_unscored(
        Path(labels.title), [item.name for item in to_triage.items], scores[0]
    )
    return Classifier(
        scores[0], _calibrated(profile, known[0], truths), [*known[1], *scores[1], *unscored]
    )


def _calibrated(
    profile: Profile, probabilities: Mapping[str, float], truths: Mapping[str, Answer]
) -> CalibratedMember:
    if len(votes := classifier_votes(probabilities, truths)) < MIN_CLASSIFIER_ITEMS:
        raise InputError(
            f"{profile.images.classifier} needs a truth for {MIN_CLASSIFIER_ITEMS} or more images "
            "outside the triage folder, to calibrate the classifier on."
        )
    return calibrate_team(votes, TrainingConfig.of(profile), False)[CLASSIFIER]
