"""Votes as columns: what every model is trained on and asked about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cbci_engine.arrays import Bools, Floats, Ints, Texts, filled
from cbci_engine.events import Answer, VoteCast, sign
from cbci_engine.signals.evidence import Evidence

VIEW = "view"  # which camera a member saw: it groups votes, and is no feature
SITTING = "sitting"  # when the calibration that a vote is from began, in Unix time; no feature
SHORTEST_RT_S = 0.01  # real tables hold RTs of zero, which have no logarithm
MACHINE_LOG_ODDS = "machine_log_odds"  # of a target; only a classifier's votes have it


@dataclass(frozen=True)
class Observation:
    """One vote with its evidence. It holds no truth, and is all that live code gives a model."""

    vote: VoteCast
    evidence: Evidence = field(default_factory=Evidence)


@dataclass(frozen=True)
class LabelledObservation:
    observation: Observation
    item: str
    truth: Answer | None


@dataclass(frozen=True)
class VoteTable:
    """One row per vote. Yes is +1, no is −1, an unknown truth is 0, a missing number is NaN."""

    member: Texts
    item: Texts
    answer: Ints
    truth: Ints
    rt_s: Floats
    features: dict[str, Floats]
    eeg: NDArray[np.object_]  # an EegEpochs or None

    @staticmethod
    def of(rows: Sequence[LabelledObservation]) -> "VoteTable":
        votes = [row.observation.vote for row in rows]
        numbers = [
            row.observation.evidence.features | _measures_of(vote)
            for row, vote in zip(rows, votes, strict=True)
        ]
        names = sorted({name for each in numbers for name in each})
        return VoteTable(
            member=np.array([vote.member for vote in votes], dtype=str),
            item=np.array([row.item for row in rows], dtype=str),
            answer=np.array([sign(vote.answer) for vote in votes], dtype=int),
            truth=np.array([sign(row.truth) for row in rows], dtype=int),
            rt_s=np.array([vote.rt_s if vote.is_timed else np.nan for vote in votes], dtype=float),
            features={n: np.array([each.get(n, np.nan) for each in numbers]) for n in names},
            eeg=np.array([row.observation.evidence.eeg for row in rows], dtype=object),
        )

    @staticmethod
    def joined(tables: Sequence["VoteTable"]) -> "VoteTable":
        names = sorted({name for table in tables for name in table.features})
        plain = {
            column: np.concatenate([getattr(table, column) for table in tables])
            for column in ("member", "item", "answer", "truth", "rt_s", "eeg")
        }
        features = {n: np.concatenate([table.feature(n) for table in tables]) for n in names}
        return VoteTable(features=features, **plain)

    def __len__(self) -> int:
        return len(self.member)

    def __getitem__(self, rows: Bools | Ints | slice) -> "VoteTable":
        return VoteTable(
            self.member[rows],
            self.item[rows],
            self.answer[rows],
            self.truth[rows],
            self.rt_s[rows],
            {name: column[rows] for name, column in self.features.items()},
            self.eeg[rows],
        )

    @property
    def correct(self) -> Bools:
        return self.answer == self.truth

    @property
    def is_machine(self) -> Bools:
        return np.isfinite(self.feature(MACHINE_LOG_ODDS))

    @property
    def has_eeg(self) -> Bools:
        return np.array([epochs is not None for epochs in self.eeg], dtype=bool)

    @property
    def log_rt(self) -> Floats:
        return np.log(np.maximum(self.rt_s, SHORTEST_RT_S))

    def feature(self, name: str) -> Floats:
        if name == "rt":
            return self.rt_s
        return self.features[name] if name in self.features else np.full(len(self), np.nan)

    def columns(self, names: Sequence[str]) -> Floats:
        return np.array([self.feature(name) for name in names]).reshape(len(names), len(self)).T

    def by_member(self) -> Iterator[tuple[str, Ints]]:
        return rows_by(self.member)

    def by_item(self) -> Iterator[tuple[str, Ints]]:
        return rows_by(self.item)

    @property
    def showing(self) -> Ints:
        """A number shared by the votes on one showing of an item, at most one from each member."""
        sitting = filled(self.feature(SITTING))
        image = _codes(self.item, self.truth, sitting)
        own = _codes(image, self.member)
        order = np.argsort(own, kind="stable")
        repeat = np.empty(len(self), dtype=int)
        repeat[order] = np.arange(len(self)) - np.searchsorted(own[order], own[order])
        return _codes(image, repeat)

    def by_showing(self) -> Iterator[Ints]:
        return (rows for _, rows in rows_by(self.showing))


def _measures_of(vote: VoteCast) -> dict[str, float]:
    after_end = None if vote.sound_s is None or not vote.is_timed else vote.rt_s - vote.sound_s
    measures = {"rating": vote.rating, "rt_after_end": after_end, VIEW: vote.view}
    return {name: value for name, value in measures.items() if value is not None}


def _codes(*columns: Texts | Ints | Floats) -> Ints:
    """Numbers the distinct combinations of values from 0."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, own = np.unique(column, return_inverse=True)
        codes = codes * len(values) + own
    return np.unique(codes, return_inverse=True)[1]


def rows_by(column: Texts | Ints) -> Iterator[tuple[str, Ints]]:
    """Each value with its rows, in order of first appearance."""
    if len(column) == 1:  # a live vote, for which sorting would be the greater part
        return iter([(str(column[0]), np.arange(1))])
    values, first, codes = np.unique(column, return_index=True, return_inverse=True)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return ((str(values[code]), groups[code]) for code in np.argsort(first))
