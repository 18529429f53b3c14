"""Names what each vote's weight rests on, and why anything was left out."""

from collections.abc import Iterator

import numpy as np

from cbci_engine.arrays import Bools
from cbci_engine.events import OUTSIDE
from cbci_engine.profile import Rule
from cbci_engine.signals import gaze
from cbci_engine.voting.member.measures import Measures
from cbci_engine.voting.member.model import PAPERS_REGRESSIONS, MemberModel
from cbci_engine.voting.team import rules
from cbci_engine.voting.votes import VoteTable

TRACK_RECORD = "track record"


def bases_of(
    own: VoteTable, model: MemberModel, measures: Measures, rule: Rule
) -> Iterator[tuple[tuple[str, ...], dict[str, str]]]:
    """For each vote, its `used` and its `missing`."""
    kinds, refusals = model.evidence_under(rule), measures.refusals
    has_regression = rule in PAPERS_REGRESSIONS and model.papers is not None
    if model.papers and (reader := model.papers.features.reader) and model.eeg is None:
        refusals = reader.read(own)[2]
    follows_drift = rules.is_log_odds(rule) or (rule == "lars" and not has_regression)
    outside = dict(zip(measures.names, measures.outside.T & follows_drift, strict=True))
    present = {kind: _is_present(own, kind, refusals) for kind in kinds}
    for row, refusal in enumerate(refusals):
        missing = {kind: OUTSIDE for kind in kinds if kind in outside and outside[kind][row]}
        used = tuple(kind for kind in kinds if present[kind][row] and kind not in missing)
        otherwise = (TRACK_RECORD,) if model.is_trained else ()
        yield used or otherwise, missing | ({"eeg": refusal} if refusal else {})


def _is_present(own: VoteTable, kind: str, refusals: list[str]) -> Bools:
    match kind:
        case "answer" | "probability":
            return np.ones(len(own), dtype=bool)
        case "eeg":
            return own.has_eeg & np.array([not refusal for refusal in refusals])
        case "gaze":
            return np.all(np.isfinite(own.columns(gaze.FEATURES)), axis=1)
    return np.isfinite(own.feature(kind))
