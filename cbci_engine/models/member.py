"""A member's whole model: decoders for EEG and gaze, feeding the team's pooled regression."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cbci_engine.arrays import Bools, Floats, Ints, filled
from cbci_engine.models.confidence import (
    MAX_LOG_ODDS,
    ConfidenceModel,
    constant_confidence,
    fit_confidence,
)
from cbci_engine.models.decoders import EegDecoder, Readout, try_eeg, try_gaze
from cbci_engine.models.lars import PapersModel
from cbci_engine.models.machine import MachineModel
from cbci_engine.models.recipe import Recipe
from cbci_engine.models.votes import MACHINE_LOG_ODDS, VIEW, VoteTable
from cbci_engine.profile import Rule
from cbci_engine.signals import gaze
from cbci_engine.signals.evidence import BETA_POWER

PAPERS_REGRESSIONS = ("lars", "blend")
_ANTICIPATION_S = 0.1


@dataclass(frozen=True)
class Assessment:
    """What the models make of some votes, one value per vote."""

    log_odds: Floats  # that the answer is right
    rt_log_odds: Floats  # the same from the answer and its RT alone
    prior_log_odds: Floats  # of a target, as the model was trained
    eeg_score: Floats  # NaN without a usable epoch
    gaze_score: Floats
    lars: Floats  # the papers' f: −1 for right, +1 for wrong
    neural_lars: Floats
    rt_s: Floats  # these two as measured, or else as is usual for the member
    rating: Floats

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
    usual_rating: float
    uses_rt: bool = True
    eeg: EegDecoder | None = None
    gaze: Readout | None = None
    trusted: tuple[str, ...] = ()  # of "eeg" and "gaze"
    papers: PapersModel | None = None
    machine: MachineModel | None = None
    is_trained: bool = True

    @property
    def evidence(self) -> tuple[str, ...]:
        """What this member's confidence rests on, where all of it is at hand."""
        if self.machine:
            return ("probability",)
        return (*["rt"] * (self.uses_rt and self.is_trained), *self.trusted, *self.columns)

    def serving(self, rule: Rule) -> "MemberModel":
        """Without the parts that this rule's weights and confidences never use."""
        return replace(
            self,
            eeg=self.eeg.unscored() if self.eeg and "eeg" not in self.trusted else self.eeg,
            gaze=self.gaze if "gaze" in self.trusted else None,
            papers=self.papers if rule in PAPERS_REGRESSIONS else None,
        )

    def assess(self, table: VoteTable) -> tuple[Assessment, list[str]]:
        """Also says, for each vote, why its EEG was refused, or "". Never reads `table.truth`."""
        absent = np.full(len(table), np.nan)
        eeg, reasons = self.eeg.score(table) if self.eeg else (absent, [""] * len(table))
        eyes = self.gaze.score(table.columns(gaze.FEATURES)) if self.gaze else absent
        measures, has_more = self._measures(table, eeg, eyes)
        quick = self.rt_only.log_odds(table.answer, table.log_rt[:, None])
        full = self.full.log_odds(table.answer, measures) if has_more.any() else quick
        best = np.where(has_more, full, quick)
        prior, usual_rt_s = self.full.prior_log_odds, math.exp(self.rt_only.centre[0])
        # Nobody sees an image and answers this soon, so such a vote says nothing about it.
        too_soon = table.rt_s < min(_ANTICIPATION_S, usual_rt_s / 2)
        if too_soon.any():
            best, quick = (np.where(too_soon, table.answer * prior, each) for each in (best, quick))
        if self.machine:
            best = quick = self.machine.log_odds(table)
            prior = self.machine.prior_log_odds
        expected_f = -np.tanh(best / 2)  # for whoever has no regression of their own
        lars, neural_lars = self.papers.predict(table) if self.papers else (expected_f, expected_f)
        rt_s = filled(table.rt_s, usual_rt_s)
        rating = filled(table.feature("rating"), self.usual_rating)
        priors = np.full(len(table), prior)
        return Assessment(best, quick, priors, eeg, eyes, lars, neural_lars, rt_s, rating), reasons

    def explain(self, table: VoteTable, assessment: Assessment) -> list[dict[str, float]]:
        """For each vote, the parts that add up to its log-odds."""
        measures, has_more = self._measures(table, assessment.eeg_score, assessment.gaze_score)
        names = ("track record", "answer given", "rt", "eeg", "gaze", *self.columns)
        shares_of = {}
        if not has_more.all():
            shares_of[False] = self.rt_only.shares(table.answer, table.log_rt[:, None])
        if has_more.any():
            shares_of[True] = self.full.shares(table.answer, measures)
        explained = []
        for row, total in enumerate(assessment.log_odds.tolist()):
            shares = shares_of[bool(has_more[row])][row].tolist()
            if abs(sum(shares) - total) > 1e-6 and abs(total) < MAX_LOG_ODDS:
                explained.append(
                    {"probability" if self.machine else "too soon to have seen": total}
                )
            else:
                explained.append({n: round(x, 3) for n, x in zip(names, shares, strict=False) if x})
        return explained

    def _measures(self, table: VoteTable, eeg: Floats, eyes: Floats) -> tuple[Floats, Bools]:
        """What the full regression takes, and which votes have more than their RT for it."""
        absent = np.full(len(table), np.nan)
        scores = [s if n in self.trusted else absent for n, s in (("eeg", eeg), ("gaze", eyes))]
        log_rt = table.log_rt if self.uses_rt else absent
        measures = np.array([log_rt, *scores, *map(table.feature, self.columns)]).T
        return measures, (np.isfinite(measures[:, 1:]).sum(axis=1) > 0) | (not self.uses_rt)


@dataclass(frozen=True)
class TeamModel:
    members: Mapping[str, MemberModel]
    newcomer: MemberModel

    def assess(self, table: VoteTable) -> Assessment:
        assessment = Assessment.blank(len(table))
        for member, rows in table.by_member():
            assessment.fill(rows, self.members.get(member, self.newcomer).assess(table[rows])[0])
        return assessment


def untrained_model() -> MemberModel:
    """Gives every vote the papers' typical confidence of 80%, and so the same weight."""
    plain = constant_confidence(0.8)
    return MemberModel(plain, plain, (), usual_rating=1.0, is_trained=False)


def fit_team(table: VoteTable, recipe: Recipe, rt_only: Collection[str] = ()) -> TeamModel:
    """Trains on votes that all have a truth. Members in `rt_only` get no decoders."""
    people = table if table.is_machine.all() else table[~table.is_machine]
    columns, uses_rt = _further_columns(people, recipe), "rt" in recipe.model.features
    scores = np.full((len(people), 2), np.nan)
    personal: dict[str, dict[str, Any]] = {}
    team_rating = _usual_rating(people, 1.0)
    for member, rows in people.by_member():
        own = people[rows]
        personal[member] = {"usual_rating": _usual_rating(own, team_rating)}
        if member not in rt_only:
            decoders, scores[rows] = _fit_decoders(own, recipe)
            personal[member] |= decoders
        if recipe.rule in PAPERS_REGRESSIONS and not own.is_machine.any():
            personal[member]["papers"] = PapersModel.fit(own, recipe, columns)
    log_rt = people.log_rt if uses_rt else np.full(len(people), np.nan)
    quick, quick_newcomer = fit_confidence(people, people.log_rt[:, None])
    full, shared = fit_confidence(
        people, np.column_stack([log_rt, scores, people.columns(columns)])
    )
    newcomer = MemberModel(quick_newcomer, shared, columns, team_rating, uses_rt)
    members = {
        name: replace(newcomer, rt_only=quick[name], full=full[name], **personal[name])
        for name in full
    }
    if len(machine := table[table.is_machine]):
        members[str(machine.member[0])] = replace(newcomer, machine=MachineModel.fit(machine))
    return TeamModel(members, newcomer)


def _fit_decoders(own: VoteTable, recipe: Recipe) -> tuple[dict[str, Any], Floats]:
    """A member's decoders, and the held-out (votes, 2) scores of those that are trusted."""
    decoders: dict[str, Any] = {"trusted": ()}
    scores = np.full((len(own), 2), np.nan)
    for place, (name, attempt) in enumerate({"eeg": try_eeg, "gaze": try_gaze}.items()):
        if candidate := attempt(own, recipe):
            decoders[name] = candidate.decoder
            if candidate.trusted:
                decoders["trusted"] += (name,)
                scores[:, place] = candidate.scores
    return decoders, scores


def _further_columns(table: VoteTable, recipe: Recipe) -> tuple[str, ...]:
    return tuple(
        name
        for name in table.features
        if name not in (*gaze.FEATURES, BETA_POWER, MACHINE_LOG_ODDS, VIEW)
        and ("rating" if name == "rating" else "columns") in recipe.model.features
    )


def _usual_rating(table: VoteTable, otherwise: float) -> float:
    ratings = table.feature("rating")
    return float(np.nanmean(ratings)) if np.isfinite(ratings).any() else otherwise
