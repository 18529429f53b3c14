"""The team's decision on one item. Live runs, replay and tables all decide here."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit

from cbci_engine.events import Decided, WeightedVote, answer_of
from cbci_engine.fusion import rules
from cbci_engine.fusion.calibration import Calibrated
from cbci_engine.fusion.group import GroupCalibration
from cbci_engine.models.member import Assessment, MemberModel
from cbci_engine.models.votes import LabelledObservation, Observation, VoteTable


class Team:
    def __init__(self, calibrated: Mapping[str, Calibrated]) -> None:
        self._calibrated = dict(calibrated)
        everyone = [calibrated[name] for name in sorted(calibrated)]
        self._newcomer = max(everyone, key=lambda each: each.report.trials).newcomer
        self._prior = float(np.mean([each.model.full.prior_log_odds for each in everyone]))
        self._group = GroupCalibration(
            float(np.mean([each.group.gain for each in everyone])),
            float(np.mean([each.group.redundancy for each in everyone])),
        )

    def model_of(self, member: str) -> MemberModel:
        return self._calibrated[member].model if member in self._calibrated else self._newcomer

    def weigh(self, table: VoteTable) -> list[WeightedVote]:
        """Each vote's confidence and weight, which depend on no other vote."""
        votes: dict[int, WeightedVote] = {}
        for member, rows in table.by_member():
            own, model = table[rows], self.model_of(member)
            assessment, refusals = model.assess(own)
            weights = rules.log_odds_weights(
                own.answer, assessment.log_odds, assessment.prior_log_odds
            )
            used, rating = _evidence_used(own, model, assessment), own.feature("rating")
            for at, row in enumerate(rows):
                votes[row] = WeightedVote(
                    member,
                    answer_of(own.answer[at]),
                    float(own.rt_s[at]),
                    confidence=float(expit(assessment.log_odds[at])),
                    weight=float(weights[at]),
                    used=used[at],
                    missing={"eeg": refusals[at]} if refusals[at] else {},
                    rating=None if np.isnan(rating[at]) else float(rating[at]),
                )
        return [votes[row] for row in range(len(table))]

    def weigh_observation(self, observation: Observation) -> WeightedVote:
        (vote,) = self.weigh(VoteTable.of([LabelledObservation(observation, "", None)]))
        vote.missing.update(observation.evidence.missing)
        return vote

    def decide(self, trial: int, votes: Sequence[WeightedVote], final: bool) -> Decided:
        signs = [1.0 if vote.answer == "yes" else -1.0 for vote in votes]
        signed = [sign * vote.weight for sign, vote in zip(signs, votes, strict=True)]
        slope = self._group.slope(len(votes)) if votes else 1.0
        return Decided(
            trial,
            final,
            decision=rules.verdict(self._prior, signed),
            probability=float(expit(slope * rules.margin(self._prior, signed))),
            prior_log_odds=self._prior,
            majority=rules.verdict(0.0, signs),
            votes=tuple(votes),
        )


def _evidence_used(
    own: VoteTable, model: MemberModel, assessment: Assessment
) -> list[tuple[str, ...]]:
    scores = {"eeg": assessment.eeg_score, "gaze": assessment.gaze_score}
    sources = {"rt": own.rt_s} | {name: scores[name] for name in model.trusted}
    sources |= {name: own.feature(name) for name in model.columns}
    present = np.isfinite(np.column_stack(list(sources.values())))
    return [tuple(name for name, has in zip(sources, row, strict=True) if has) for row in present]
