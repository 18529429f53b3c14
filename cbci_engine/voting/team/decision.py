"""The team's decision on one item. Live runs, replay and tables all decide here."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from msgspec.structs import replace
from scipy.special import expit, logit

from cbci_engine.arrays import Floats, Ints
from cbci_engine.events import SESSION_FORMAT, Decided, WeightedVote, answer_of, sign
from cbci_engine.profile import Decision
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.member.machine import classifier_votes
from cbci_engine.voting.member.model import Assessment, MemberModel, untrained_model
from cbci_engine.voting.team import rules
from cbci_engine.voting.team.basis import bases_of
from cbci_engine.voting.team.group import GroupCalibration
from cbci_engine.voting.votes import SHORTEST_RT_S, LabelledObservation, Observation, VoteTable


class Team:
    def __init__(
        self,
        calibrated: Mapping[str, CalibratedMember],
        settings: Decision | None = None,
        benched: Collection[str] = (),
        session_format: int = SESSION_FORMAT,
    ):
        """An old session replays under its own rules.

        Format 1 followed no drift, and up to format 2 a vote of no weight counted as a voter.
        """
        self._format = session_format
        self._settings, self._is_format_1 = settings or Decision(), session_format == 1
        self._weight_curves = {
            member: each.weight_curve
            for member, each in calibrated.items()
            if each.config.rule == self._settings.rule
        }
        self._models = {
            m: each.model.serving(self._settings.rule) for m, each in calibrated.items()
        }
        self._benched = set(benched)
        everyone = [calibrated[name] for name in sorted(calibrated)]
        people = [each for each in everyone if not each.model.machine]
        checked = [each for each in people if not each.report.is_by_agreement]
        self._is_checked = {m: not each.report.is_by_agreement for m, each in calibrated.items()}
        self._is_newcomer_checked = bool(checked)
        # Format 1 let an uncalibrated team borrow the shared model of its classifier.
        lenders = checked or people or everyone * self._is_format_1
        most_trained = max(lenders, key=lambda each: each.report.trials, default=None)
        self._newcomer = most_trained.newcomer if most_trained else untrained_model()
        people = lenders or everyone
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
        """Each vote's confidence and weight. They rest on that member's earlier rows, whose level
        they are measured against, and on no other vote.
        """
        votes: dict[int, WeightedVote] = {}
        for member, rows in table.by_member():
            votes.update(zip(rows, self._weigh_own(member, table[rows], (), explain), strict=True))
        return [votes[row] for row in range(len(table))]

    def weigh_observation(
        self, observation: Observation, explain: bool = True, earlier: Sequence[WeightedVote] = ()
    ) -> WeightedVote:
        """`earlier` are the member's latest votes, oldest first."""
        table = VoteTable.of([LabelledObservation(observation, "", None)])
        (vote,) = self._weigh_own(observation.vote.member, table, earlier, explain)
        vote.missing.update(observation.evidence.missing)
        cast = observation.vote
        how = {"inspected": cast.inspected, "corrected": cast.corrected, "mark": cast.mark}
        return replace(vote, rt_s=cast.rt_s, **how)

    def weigh_classifier(self, probability: float | None) -> list[WeightedVote]:
        if probability is None:
            return []
        return self.weigh(classifier_votes({"": probability}, {"": None}))

    def decide(self, trial: int, votes: Sequence[WeightedVote], final: bool) -> Decided:
        """The probability is `slope` times the summed weights, moved to the expected share of
        targets. The stakes are divided by that slope as they enter the sum, so the team says yes
        exactly when that is the cheaper bet. A vote of no weight is no voter.
        """
        settings, base = self._settings, self._base_log_odds
        counted = [vote for vote in votes if vote.weight or self._format <= 2]
        signed = [sign(vote.answer) * vote.weight for vote in counted]
        slope = float(self._group.slope(len(counted))) if counted else 1.0
        shift = self._shift
        prior_log_odds = base + (shift + math.log(settings.miss_cost)) / slope
        decision = rules.verdict_of(prior_log_odds, votes, self._format)
        decided = Decided(
            trial=trial,
            final=final,
            decision=decision,
            probability=float(expit(slope * rules.margin(base, signed) + shift)),
            prior_log_odds=prior_log_odds,
            majority=rules.verdict(0.0, [sign(vote.answer) for vote in votes]),
            votes=tuple(votes),
            threshold=1 / (1 + settings.miss_cost),
            unchecked=not all(
                self._is_checked.get(vote.member, self._is_newcomer_checked) for vote in votes
            ),
        )
        low, high = settings.second_look
        is_doubtful = decision == "undecided" or not counted or low < decided.lean < high
        if votes and (is_doubtful or decided.is_against_everyone):
            return replace(decided, uncertain=True)
        return decided

    def leans(self, signed_sums: Floats, voters: Ints) -> Floats:
        """The log-odds of `Decided.lean`, for many items at once."""
        evidence = self._group.slope(voters) * (self._base_log_odds + signed_sums)
        return evidence + self._shift + math.log(self._settings.miss_cost)

    def classifier_leans(self, votes: VoteTable) -> Floats:
        """`leans` from a classifier's votes alone."""
        model = self._models[str(votes.member[0])]
        own = model.restated(votes)
        weights = rules.weights(self._settings.rule, own.answer, model.assess(own)[0])
        return self.leans(own.answer * weights, np.ones(len(own), dtype=int))

    @property
    def _shift(self) -> float:
        share = self._settings.target_share
        return 0.0 if share is None else float(logit(share)) - self._base_log_odds

    def has_heard_enough(self, provisional: Decided, people: int) -> bool:
        """Whether the trial may close without the slower members."""
        settings, sureness = self._settings, abs(provisional.lean - 0.5) + 0.5
        by_count = settings.fastest is not None and people >= settings.fastest
        return by_count or (settings.close_at is not None and sureness >= settings.close_at)

    def _weigh_own(
        self, member: str, own: VoteTable, earlier: Sequence[WeightedVote], explain: bool
    ) -> list[WeightedVote]:
        rule, model = self._settings.rule, self._models.get(member, self._newcomer)
        if self._is_format_1:
            measures = model.measure(own, None)
        else:
            own = model.restated(own)
            measures = model.measure(own, [_measures_of(vote) for vote in earlier])
        assessment = model.judge(own, measures)
        weights = rules.weights(rule, own.answer, assessment)
        confidence = expit(self._log_odds_right(member, model, assessment, weights))
        is_benched, explains = member in self._benched, explain and rule == "log-odds"
        reasons = model.explain(own, assessment, measures) if explains else [{}] * len(own)
        rating, bases = own.feature("rating"), bases_of(own, model, measures, rule)
        return [
            WeightedVote(
                member,
                answer_of(own.answer[row]),
                _known(own.rt_s[row]),
                float(confidence[row]),
                0.0 if is_benched else float(weights[row]),
                used=used,
                missing=missing | ({"weight": "benched"} if is_benched else {}),
                rating=_known(rating[row]),
                reasons=reasons[row],
                measures=measures.besides_rt(row),
                pace=round(math.exp(measures.shift[row, 0]), 2),
            )
            for row, (used, missing) in enumerate(bases)
        ]

    def _log_odds_right(
        self, member: str, model: MemberModel, assessment: Assessment, weights: Floats
    ) -> Floats:
        """From the same evidence as the weights, so that what is shown is what decides."""
        rule = self._settings.rule
        if rule == "rt-only":
            return assessment.rt_log_odds
        if rule == "log-odds" or self._is_format_1:
            return assessment.log_odds
        track_record = (float(model.rt_only.coefficients[0]), 0.0)
        intercept, slope = self._weight_curves.get(member) or track_record
        return intercept + slope * rules.log_weights(weights)


def _known(value: Floats) -> float | None:
    return None if np.isnan(value) else float(value)


def _measures_of(vote: WeightedVote) -> dict[str, float]:
    if vote.rt_s is None or vote.inspected or vote.corrected:
        return vote.measures
    return vote.measures | {"rt": math.log(max(vote.rt_s, SHORTEST_RT_S))}
