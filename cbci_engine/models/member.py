"""A member's whole model: decoders for EEG and gaze, feeding the team's pooled regression."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cbci_engine.arrays import Floats, Ints
from cbci_engine.models.confidence import ConfidenceModel, fit_confidence
from cbci_engine.models.decoders import EegDecoder, Readout, try_eeg, try_gaze
from cbci_engine.models.recipe import Recipe
from cbci_engine.models.votes import VoteTable
from cbci_engine.signals import gaze


@dataclass(frozen=True)
class Assessment:
    """What the models make of some votes, one value per vote."""

    log_odds: Floats  # that the answer is right
    rt_log_odds: Floats  # the same from RT alone
    prior_log_odds: Floats  # of a target, as the model was trained
    eeg_score: Floats  # NaN without a usable epoch
    gaze_score: Floats

    @staticmethod
    def blank(votes: int) -> "Assessment":
        return Assessment(*(np.full(votes, np.nan) for _ in fields(Assessment)))

    def fill(self, rows: Ints, part: "Assessment") -> None:
        for column in fields(self):
            getattr(self, column.name)[rows] = getattr(part, column.name)

    def __getitem__(self, rows: Ints) -> "Assessment":
        return Assessment(*(getattr(self, column.name)[rows] for column in fields(self)))


@dataclass(frozen=True)
class MemberModel:
    rt_only: ConfidenceModel
    full: ConfidenceModel
    columns: tuple[str, ...]  # further measures, such as a rating
    eeg: EegDecoder | None = None
    gaze: Readout | None = None
    trusted: tuple[str, ...] = ()  # of "eeg" and "gaze"

    def assess(self, table: VoteTable) -> tuple[Assessment, list[str]]:
        """Also says, for each vote, why its EEG was refused, or "". Never reads `table.truth`."""
        absent = np.full(len(table), np.nan)
        eeg, reasons = self.eeg.score(table) if self.eeg else (absent, [""] * len(table))
        eyes = self.gaze.score(table.columns(gaze.FEATURES)) if self.gaze else absent
        scores = [s if n in self.trusted else absent for n, s in (("eeg", eeg), ("gaze", eyes))]
        measures = np.column_stack([table.log_rt, *scores, table.columns(self.columns)])
        quick = self.rt_only.log_odds(table.answer, measures[:, :1])
        has_more = np.isfinite(measures[:, 1:]).any(axis=1)
        best = np.where(has_more, self.full.log_odds(table.answer, measures), quick)
        prior = np.full(len(table), self.full.prior_log_odds)
        return Assessment(best, quick, prior, eeg, eyes), reasons


@dataclass(frozen=True)
class TeamModel:
    members: Mapping[str, MemberModel]
    newcomer: MemberModel

    def assess(self, table: VoteTable) -> Assessment:
        assessment = Assessment.blank(len(table))
        for member, rows in table.by_member():
            assessment.fill(rows, self.members.get(member, self.newcomer).assess(table[rows])[0])
        return assessment


def fit_team(table: VoteTable, recipe: Recipe, rt_only: Collection[str] = ()) -> TeamModel:
    """Trains on votes that all have a truth. Members in `rt_only` get no decoders."""
    columns = tuple(name for name in table.features if name not in gaze.FEATURES)
    scores = np.full((len(table), 2), np.nan)
    decoders: dict[str, dict[str, Any]] = {}
    for member, rows in table.by_member():
        if member in rt_only:
            continue
        own = table[rows]
        tried = {"eeg": try_eeg(own, recipe, recipe.bad.get(member, ())), "gaze": try_gaze(own)}
        for place, candidate in enumerate(tried.values()):
            if candidate and candidate.trusted:
                scores[rows, place] = candidate.scores
        decoders[member] = {name: found.decoder for name, found in tried.items() if found}
        decoders[member]["trusted"] = tuple(n for n, c in tried.items() if c and c.trusted)
    measures = np.column_stack([table.log_rt, scores, table.columns(columns)])
    quick, quick_newcomer = fit_confidence(table, measures[:, :1])
    full, newcomer = fit_confidence(table, measures)
    members = {
        name: MemberModel(quick[name], full[name], columns, **decoders.get(name, {}))
        for name in full
    }
    return TeamModel(members, MemberModel(quick_newcomer, newcomer, columns))
