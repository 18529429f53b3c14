"""A member's whole model: decoders for EEG and gaze, feeding the team's pooled regression."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy.special import expit

from cbci_engine.arrays import Bools, Floats, Ints, filled
from cbci_engine.profile import Rule
from cbci_engine.signals import gaze
from cbci_engine.signals.evidence import BETA_POWER
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.columns import earned_columns
from cbci_engine.voting.member.confidence import (
    ConfidenceModel,
    constant_confidence,
    fit_confidence,
)
from cbci_engine.voting.member.decoders import EegDecoder, Readout, try_eeg, try_gaze
from cbci_engine.voting.member.lars import PapersModel
from cbci_engine.voting.member.machine import MachineModel
from cbci_engine.voting.member.measures import Earlier, Measures, follow_drift
from cbci_engine.voting.member.skill import Skill
from cbci_engine.voting.votes import MACHINE_LOG_ODDS, SITTING, VIEW, VoteTable

NO_COLUMNS = (*gaze.FEATURES, BETA_POWER, MACHINE_LOG_ODDS, SITTING, VIEW)  # of a table's features
_PERSONAL = ("eeg", "gaze", "rating")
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
    answer: Floats = field(default_factory=lambda: np.empty(0))  # a classifier's may be restated

    @staticmethod
    def blank(votes: int) -> "Assessment":
        return Assessment(*(np.full(votes, np.nan) for _ in fields(Assessment)))

    def fill(self, rows: Ints, part: "Assessment") -> None:
        for column in fields(self):
            getattr(self, column.name)[rows] = getattr(part, column.name)

    def __getitem__(self, rows: Ints) -> "Assessment":
        return Assessment(*(getattr(self, column.name)[rows] for column in fields(self)))

    def answered(self, table: VoteTable) -> VoteTable:
        """These votes, with the answers that the log-odds are about."""
        if len(self.answer) != len(table):
            return table
        restated = np.where(np.isnan(self.answer), table.answer, self.answer)
        return replace(table, answer=restated.astype(int))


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

    @property
    def electrodes(self) -> tuple[str, ...]:
        """Those that any of its parts reads."""
        reader = self.eeg.reader if self.eeg else self.papers and self.papers.features.reader
        return reader.cleaner.labels if reader else ()

    def evidence_under(self, rule: Rule) -> tuple[str, ...]:
        """What this rule's weights rest on."""
        if self.machine:
            return self.evidence
        if rule in PAPERS_REGRESSIONS and self.papers:
            regression = self.papers.evidence(neural_only=rule == "blend")
            return (*["rt"] * (rule == "blend"), *regression)
        if rule in ("majority", "rating"):
            return ("rating",) if rule == "rating" else ("answer",)
        if rule in ("rt", "rt-only"):
            return ("rt",) * (self.is_trained or rule == "rt")
        return tuple(dict.fromkeys((*["rt"] * (rule == "blend"), *self.evidence)))

    def serving(self, rule: Rule) -> "MemberModel":
        """Without the parts that this rule's weights and confidences never use."""
        return replace(
            self,
            eeg=self.eeg.unscored() if self.eeg and "eeg" not in self.trusted else self.eeg,
            gaze=self.gaze if "gaze" in self.trusted else None,
            papers=self.papers if rule in PAPERS_REGRESSIONS else None,
        )

    def restated(self, table: VoteTable) -> VoteTable:
        return replace(table, answer=self.machine.answers(table)) if self.machine else table

    def assess(self, table: VoteTable) -> tuple[Assessment, list[str]]:
        """Also says, for each vote, why its EEG was refused, or "". Never reads `table.truth`."""
        measures = self.measure(table)
        return self.judge(table, measures), measures.refusals

    def measure(self, table: VoteTable, earlier: Earlier | None = ()) -> Measures:
        """`table` is in the order of answering, and follows the votes in `earlier`.

        With None for those, drift is not followed, as in sessions of format 1.
        """
        absent = np.full(len(table), np.nan)
        eeg, refusals = self.eeg.score(table) if self.eeg else (absent, [""] * len(table))
        eyes = self.gaze.score(table.columns(gaze.FEATURES)) if self.gaze else absent
        scores = [s if n in self.trusted else absent for n, s in (("eeg", eeg), ("gaze", eyes))]
        measured = np.array([table.log_rt, *scores, *map(table.feature, self.columns)]).T
        names = ("rt", "eeg", "gaze", *self.columns)
        shift: Floats = np.zeros(measured.shape)
        outside: Bools = np.zeros(measured.shape, dtype=bool)
        if earlier is not None and self.is_trained and not self.machine:
            past = np.array([[vote.get(name, np.nan) for name in names] for vote in earlier])
            series = np.vstack([past.reshape(-1, len(names)), measured])
            series[self._is_too_soon(np.exp(series[:, 0])), 0] = np.nan
            centre = np.append(self.rt_only.centre, self.full.centre[1:])
            spread = np.append(self.rt_only.spread, self.full.spread[1:])
            shift, outside = follow_drift((series - centre) / spread, len(earlier))
            shift *= spread
        return Measures(names, measured, shift, outside, eeg, eyes, refusals)

    def judge(self, table: VoteTable, measures: Measures) -> Assessment:
        values, has_more = self._inputs(measures)
        quick = self.rt_only.log_odds(table.answer, measures.values[:, :1])
        full = self.full.log_odds(table.answer, values) if has_more.any() else quick
        best, prior = np.where(has_more, full, quick), self.full.prior_log_odds
        if (too_soon := self._is_too_soon(table.rt_s)).any():
            best, quick = (np.where(too_soon, table.answer * prior, each) for each in (best, quick))
        if self.machine:
            best = quick = self.machine.log_odds(table)
            prior = self.machine.prior_log_odds
        expected_f = -np.tanh(best / 2)  # for whoever has no regression of their own
        lars, neural_lars = self.papers.predict(table) if self.papers else (expected_f, expected_f)
        return Assessment(
            best,
            quick,
            np.full(len(table), prior),
            measures.eeg_score,
            measures.gaze_score,
            lars,
            neural_lars,
            filled(table.rt_s, self.usual_rt_s),
            filled(table.feature("rating"), self.usual_rating),
            table.answer.astype(float),
        )

    def explain(
        self, table: VoteTable, assessment: Assessment, measures: Measures | None = None
    ) -> list[dict[str, float]]:
        """For each vote, the parts that add up to its log-odds."""
        if self.machine:
            return [{"probability": total} for total in assessment.log_odds.tolist()]
        measures = measures or self.measure(table)
        values, has_more = self._inputs(measures)
        names = ("track record", "answer given", *measures.names)
        shares_of = {}
        if not has_more.all():
            shares_of[False] = self.rt_only.shares(table.answer, measures.values[:, :1])
        if has_more.any():
            shares_of[True] = self.full.shares(table.answer, values)
        explained = []
        for row, too_soon in enumerate(self._is_too_soon(table.rt_s)):
            shares = dict(zip(names, shares_of[bool(has_more[row])][row].tolist(), strict=False))
            if np.isnan(measures.values[row, 0]) or not self.uses_rt:
                shares["track record"] += shares.pop("rt")  # what a typical RT would have added
            if too_soon:
                shares = {"too soon to have seen": float(assessment.log_odds[row])}
            explained.append({n: round(x, 3) for n, x in shares.items() if x or too_soon})
        return explained

    @property
    def usual_rt_s(self) -> float:
        return math.exp(self.rt_only.centre[0])

    def _is_too_soon(self, rt_s: Floats) -> Bools:
        """Nobody sees an image and answers this soon, so such a vote says nothing about it."""
        return rt_s < min(_ANTICIPATION_S, self.usual_rt_s / 2)

    def _inputs(self, measures: Measures) -> tuple[Floats, Bools]:
        """What the full regression takes, and which votes have more than their RT for it."""
        values = measures.values
        if not self.uses_rt:
            values[:, 0] = np.nan
        return values, (np.isfinite(values[:, 1:]).sum(axis=1) > 0) | (not self.uses_rt)


@dataclass(frozen=True)
class TeamModel:
    members: Mapping[str, MemberModel]
    newcomer: MemberModel

    def assess(self, table: VoteTable) -> Assessment:
        """Each member's rows are taken to be in the order of answering."""
        assessment = Assessment.blank(len(table))
        for member, rows in table.by_member():
            model = self.members.get(member, self.newcomer)
            own = model.restated(table[rows])
            assessment.fill(rows, model.judge(own, model.measure(own)))
        return assessment


def untrained_model() -> MemberModel:
    """Gives every vote the papers' typical confidence of 80%, and so the same weight."""
    plain = constant_confidence(0.8)
    return MemberModel(plain, plain, (), usual_rating=1.0, is_trained=False)


def fit_team(table: VoteTable, config: TrainingConfig, rt_only: Collection[str] = ()) -> TeamModel:
    """Trains on votes that all have a truth. Members in `rt_only` get no decoders.

    Someone who swapped the buttons or gave one answer throughout would mislead the team's
    regression. They are left out of it, and their votes weigh nothing.
    """
    people = table if table.is_machine.all() else table[~table.is_machine]
    columns, uses_rt = _further_columns(people, config), "rt" in config.model.features
    scores, is_pooled = np.full((len(people), 2), np.nan), np.ones(len(people), dtype=bool)
    personal: dict[str, dict[str, Any]] = {}
    left_out: dict[str, float] = {}
    team_rating = _usual_rating(people, 1.0)
    for member, rows in people.by_member():
        own = people[rows]
        personal[member] = {"usual_rating": _usual_rating(own, team_rating)}
        if (skill := Skill.of(own)).problem in ("swapped", "one answer"):
            left_out[member], is_pooled[rows] = min(skill.log_odds, 0.0), False
        elif member not in rt_only:
            decoders, scores[rows] = fit_decoders(own, config)
            personal[member] |= decoders
        if config.rule in PAPERS_REGRESSIONS and not own.is_machine.any():
            personal[member]["papers"] = PapersModel.fit(own, config, columns)
    pool = is_pooled if is_pooled.any() else ~is_pooled
    log_rt = people.log_rt if uses_rt else np.full(len(people), np.nan)
    quick, quick_newcomer = fit_confidence(people[pool], people.log_rt[pool, None])
    columns = _earned(people[pool], columns, quick, config)
    measures = np.column_stack([log_rt, scores, people.columns(columns)])
    own_kinds = [at for at, n in enumerate(("rt", "eeg", "gaze", *columns)) if n in _PERSONAL]
    full, shared = fit_confidence(people[pool], measures[pool], own_kinds)
    for member, log_odds in left_out.items():
        quick[member], full[member] = quick_newcomer.flat(log_odds), shared.flat(log_odds)
        personal[member] |= {"uses_rt": False}
    newcomer = MemberModel(quick_newcomer, shared, columns, team_rating, uses_rt)
    members = {
        name: replace(newcomer, rt_only=quick[name], full=full[name], **own_parts)
        for name, own_parts in personal.items()
    }
    if len(machine := table[table.is_machine]):
        members[str(machine.member[0])] = replace(newcomer, machine=MachineModel.fit(machine))
    return TeamModel(members, newcomer)


def fit_decoders(own: VoteTable, config: TrainingConfig) -> tuple[dict[str, Any], Floats]:
    """A member's decoders, and the held-out (votes, 2) scores of those that are trusted."""
    decoders: dict[str, Any] = {"trusted": ()}
    scores = np.full((len(own), 2), np.nan)
    for place, (name, attempt) in enumerate({"eeg": try_eeg, "gaze": try_gaze}.items()):
        if candidate := attempt(own, config):
            decoders[name] = candidate.decoder
            if candidate.trusted:
                decoders["trusted"] += (name,)
                scores[:, place] = candidate.scores
    return decoders, scores


def _further_columns(table: VoteTable, config: TrainingConfig) -> tuple[str, ...]:
    return tuple(
        name
        for name in table.features
        if name not in NO_COLUMNS
        and ("rating" if name == "rating" else "columns") in config.model.features
    )


def _earned(
    table: VoteTable,
    columns: tuple[str, ...],
    quick: Mapping[str, ConfidenceModel],
    config: TrainingConfig,
) -> tuple[str, ...]:
    certain = ("rating", "rt_after_end", *config.model.columns)
    if not (doubtful := [name for name in columns if name not in certain]):
        return columns
    log_odds, log_rt = np.empty(len(table)), table.log_rt
    for member, rows in table.by_member():
        log_odds[rows] = quick[member].log_odds(table.answer[rows], log_rt[rows, None])
    kept = (*certain, *earned_columns(table, doubtful, expit(log_odds)))
    return tuple(name for name in columns if name in kept)


def _usual_rating(table: VoteTable, otherwise: float) -> float:
    ratings = table.feature("rating")
    return float(np.nanmean(ratings)) if np.isfinite(ratings).any() else otherwise
