"""The team's decision on one item. Live runs, replay and tables all decide here."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.special import expit, logit

from cbci_engine.arrays import Floats
from cbci_engine.events import Decided, WeightedVote, answer_of, sign
from cbci_engine.fusion import rules
from cbci_engine.fusion.calibration import Calibrated
from cbci_engine.fusion.group import GroupCalibration
from cbci_engine.models.machine import classifier_votes
from cbci_engine.models.member import Assessment, MemberModel, untrained_model
from cbci_engine.models.votes import MACHINE_LOG_ODDS, LabelledObservation, Observation, VoteTable
from cbci_engine.profile import Decision


class Team:
    def __init__(
        self,
        calibrated: Mapping[str, Calibrated],
        settings: Decision | None = None,
        benched: Collection[str] = (),
    ):
        self._settings = settings or Decision()
        self._models = {
            m: each.model.serving(self._settings.rule) for m, each in calibrated.items()
        }
        self._benched = set(benched)
        everyone = [calibrated[name] for name in sorted(calibrated)]
        people = [each for each in everyone if not each.model.machine] or everyone
        most_trained = max(people, key=lambda each: each.report.trials, default=None)
        self._newcomer = most_trained.newcomer if most_trained else untrained_model()
        priors = [each.model.full.prior_log_odds for each in people] or [0.0]
        groups = [each.group for each in people] or [GroupCalibration()]
        self._base_log_odds = (
            float(np.mean(priors)) if rules.is_log_odds(self._settings.rule) else 0.0
        )
        self._group = GroupCalibration(
            float(np.mean([group.gain for group in groups])),
            float(np.mean([group.redundancy for group in groups])),
        )

    def weigh(self, table: VoteTable, explain: bool = False) -> list[WeightedVote]:
        """Each vote's confidence and weight, which depend on no other vote."""
        votes: dict[int, WeightedVote] = {}
        rule = self._settings.rule
        for member, rows in table.by_member():
            own, model = table[rows], self._models.get(member, self._newcomer)
            assessment, refusals = model.assess(own)
            weights = rules.weights(rule, own.answer, assessment) * (member not in self._benched)
            bench = {"weight": "benched"} if member in self._benched else {}
            reasons = model.explain(own, assessment) if explain and rule != "rt-only" else None
            confidence = expit(assessment.rt_log_odds if rule == "rt-only" else assessment.log_odds)
            used, rating = _evidence_used(own, model, assessment), own.feature("rating")
            for at, row in enumerate(rows):
                votes[row] = WeightedVote(
                    member,
                    answer_of(own.answer[at]),
                    _known(own.rt_s[at]),
                    float(confidence[at]),
                    float(weights[at]),
                    used=used[at][:1] if rule == "rt-only" else used[at],
                    missing=({"eeg": refusals[at]} if refusals[at] else {}) | bench,
                    rating=_known(rating[at]),
                    reasons=reasons[at] if reasons else {},
                )
        return [votes[row] for row in range(len(table))]

    def weigh_observation(self, observation: Observation, explain: bool = True) -> WeightedVote:
        (vote,) = self.weigh(VoteTable.of([LabelledObservation(observation, "", None)]), explain)
        vote.missing.update(observation.evidence.missing)
        return vote

    def weigh_classifier(self, probability: float | None) -> list[WeightedVote]:
        if probability is None:
            return []
        return self.weigh(classifier_votes({"": probability}, {"": None}))

    def decide(self, trial: int, votes: Sequence[WeightedVote], final: bool) -> Decided:
        """The probability is `slope` times the summed weights, moved to the expected share of
        targets. The stakes are divided by that slope as they enter the sum, so the team says yes
        exactly when that is the cheaper bet.
        """
        settings, base = self._settings, self._base_log_odds
        signed = [sign(vote.answer) * vote.weight for vote in votes]
        slope = float(self._group.slope(len(votes))) if votes else 1.0
        shift = 0.0 if settings.target_share is None else float(logit(settings.target_share)) - base
        prior_log_odds = base + (shift + math.log(settings.miss_cost)) / slope
        probability = float(expit(slope * rules.margin(base, signed) + shift))
        decision = rules.verdict(prior_log_odds, signed)
        low, high = settings.second_look
        return Decided(
            trial,
            final,
            decision,
            probability,
            prior_log_odds,
            majority=rules.verdict(0.0, [sign(vote.answer) for vote in votes]),
            votes=tuple(votes),
            uncertain=bool(votes) and (decision == "undecided" or low < probability < high),
        )

    def has_heard_enough(self, provisional: Decided, people: int) -> bool:
        """Whether the trial may close without the slower members."""
        settings, sureness = self._settings, abs(provisional.probability - 0.5) + 0.5
        by_count = settings.fastest is not None and people >= settings.fastest
        return by_count or (settings.close_at is not None and sureness >= settings.close_at)


def _known(value: Floats) -> float | None:
    return None if np.isnan(value) else float(value)


def _evidence_used(
    own: VoteTable, model: MemberModel, assessment: Assessment
) -> list[tuple[str, ...]]:
    derived = {
        "eeg": assessment.eeg_score,
        "gaze": assessment.gaze_score,
        "probability": own.feature(MACHINE_LOG_ODDS),
    }
    present = {name: np.isfinite(derived.get(name, own.feature(name))) for name in model.evidence}
    return [tuple(name for name in present if present[name][row]) for row in range(len(own))]
