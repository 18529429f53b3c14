"""Trials in flight, from the first onset to the final decision."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from cbci_engine import events
from cbci_engine.events import Answer, Point, Purpose, VoteCast, WeightedVote
from cbci_engine.protocol import messages
from cbci_engine.service.alarms import drift_alarms, shift_alarms
from cbci_engine.service.epoch_losses import EpochLosses, plain_fault
from cbci_engine.service.mode import AwaitedSamples, Context
from cbci_engine.service.voting.alertness import AlertnessMonitor
from cbci_engine.service.voting.details import DetailSender
from cbci_engine.service.voting.learning import AgreementLearner
from cbci_engine.service.voting.training import VotingModels
from cbci_engine.signals import epochs
from cbci_engine.signals.evidence import BETA_POWER, EpochCollector, Evidence, MemberSignals
from cbci_engine.voting.votes import LabelledObservation, Observation

_SIGNAL_PATIENCE_S = 1.5  # how late samples may arrive before a vote goes without them
_CORRECTION_PATIENCE_S = 0.05
_EARLIEST_S = epochs.RESPONSE.start_s - epochs.BASELINE_S


@dataclass
class OpenTrial:
    """Holds no truth: that stays in the log, where only training and scoring look."""

    number: int
    purpose: Purpose
    expected: set[str]  # members whose answer may still come
    collectors: dict[str, EpochCollector] = field(default_factory=dict)
    signals: dict[str, MemberSignals] = field(default_factory=dict)  # they outlast a leaver's rig
    votes: dict[str, VoteCast] = field(default_factory=dict)
    sound_s: float | None = None
    views: dict[str, int] = field(default_factory=dict)
    classifier: list[WeightedVote] = field(default_factory=list)
    earlier: tuple[WeightedVote, ...] = ()
    inspecting: set[str] = field(default_factory=set)
    abstained: set[str] = field(default_factory=set)
    correctable_until_t: float = -math.inf
    on_end: Callable[[], None] | None = None  # for a queue's look
    was_recalled: bool = False  # by its station, so it was shown only if that was reported
    provisional: list[WeightedVote] = field(default_factory=list)
    weighed: dict[str, tuple[object, WeightedVote]] = field(default_factory=dict)

    @property
    def is_judged(self) -> bool:
        return self.purpose in events.JUDGED

    @property
    def awaited(self) -> AwaitedSamples:
        voters = [(member, self.collectors[member]) for member in self.votes]
        return AwaitedSamples(
            max(own.last_needed_t for _, own in voters),
            tuple((m, s, own.next_needed_t(s)) for m, own in voters for s in own.waiting_for),
        )


class Trials:
    def __init__(self, context: Context, models: VotingModels, learner: AgreementLearner) -> None:
        session, self._share_log = context.session, context.share_log
        self._session, self._rig, self._recorder = session, context.rig, context.recorder
        self._models, self._learner = models, learner
        self._server, self._details = context.server, DetailSender(context)
        self._task = session.profile.task
        self._last_number = max(session.state.trials, default=0)
        self._alertness = AlertnessMonitor(session, models, context.server)
        self._losses = EpochLosses("epochs", window=6)
        self.open: dict[int, OpenTrial] = {}
        self.classifier: dict[str, float] = {}  # item -> its probability of a target
        self.calibration: dict[str, list[LabelledObservation]] = {}

    def next_number(self) -> int:
        self._last_number += 1
        return self._last_number

    def start(self, started: events.TrialStarted, members: list[str]) -> OpenTrial:
        self._session.log(started)
        trial = self.open[started.trial] = OpenTrial(started.trial, started.purpose, set(members))
        trial.earlier = self._session.state.trials[started.trial].earlier
        if trial.is_judged and (probability := self.classifier.get(started.item)) is not None:
            self._session.log(events.ClassifierVoted(started.trial, probability))
            trial.classifier = self._models.team.weigh_classifier(probability)
        return trial

    def shown(self, number: int, member: str, stamped_t: float, late_s: float, stamp: str) -> None:
        trial = self.open.get(number)
        if trial and member in trial.expected and member not in trial.collectors:
            onset_t = stamped_t + self._task.display_latency_ms / 1000 * (trial.sound_s is None)
            self._session.log(events.StimulusShown(number, member, onset_t, late_s, stamp))
            is_modelled = trial.is_judged or trial.purpose == "calibration"
            trial.signals[member] = self._rig.members[member].signals
            trial.collectors[member] = EpochCollector(
                onset_t, self._rig.signals_of(member) * is_modelled
            )
            if trial.is_judged and self._models.cap_misfit(member):
                trial.collectors[member].give_up("eeg", "the model is for another cap")

    def answered(
        self,
        number: int,
        member: str,
        answer: Answer,
        answer_t: float,
        rating: float | None = None,
        mark: Point | None = None,
    ) -> None:
        """A member has one answer a trial, and it counts only if it came in time."""
        if (trial := self._awaiting(number, member)) is None:
            return
        trial.expected.remove(member)
        collector = trial.collectors[member]
        vote = VoteCast(
            number,
            member,
            answer,
            collector.onset_t,
            answer_t,
            rating,
            trial.sound_s,
            trial.views.get(member),
            member in trial.inspecting,
            mark if answer == "yes" and self._task.mark_target else None,
        )
        if (
            not 0
            <= vote.rt_s
            <= self._task.answer_within_s + messages.INSPECTION_S * vote.inspected
        ):
            return
        self._session.log(vote)
        collector.answer_t = answer_t
        if self._task.correction_s and not self._session.profile.markers:
            until_t = answer_t + self._task.correction_s + _CORRECTION_PATIENCE_S
            trial.correctable_until_t = max(trial.correctable_until_t, until_t)
        self._take_vote(trial, vote)

    def _awaiting(self, number: int, member: str) -> OpenTrial | None:
        trial = self.open.get(number)
        return trial if trial and member in trial.expected and member in trial.collectors else None

    def _take_back(self, number: int, member: str, at_t: float) -> None:
        """Only once, and only while the decision is not final."""
        trial = self.open.get(number)
        if not (trial and (slip := trial.votes.get(member))) or slip.corrected:
            return
        if 0 <= at_t - slip.answer_t <= self._task.correction_s:
            vote = slip.taken_back()
            self._session.log(events.VoteCorrected(number, member, vote.answer, at_t))
            self._server.cue(member, messages.Corrected(vote.answer))
            trial.provisional = [each for each in trial.provisional if each.member != member]
            trial.weighed.pop(member, None)
            self._take_vote(trial, vote)

    def _take_vote(self, trial: OpenTrial, vote: VoteCast) -> None:
        number, member = trial.number, vote.member
        trial.votes[member] = vote
        for signal in () if vote.is_timed else ("eeg", "gaze"):
            why = "the answer was corrected" if vote.corrected else "the image was inspected"
            trial.collectors[member].give_up(signal, why)
        if trial.is_judged:
            team, earlier = self._models.team, self._session.state.team.recent.get(member, ())
            trial.provisional.append(team.weigh_observation(Observation(vote), False, earlier))
            heard = [*trial.earlier, *trial.provisional, *trial.classifier]
            decided = team.decide(number, heard, final=False)
            self._session.log(decided)
            if team.has_heard_enough(decided, len(trial.votes)):
                trial.expected.clear()

    def handle_report(self, member: str, report: messages.Message) -> None:
        match report:
            case messages.Shown():
                self.shown(report.trial, member, report.onset_t, report.late_s, report.stamp)
            case messages.Answered():
                given = (report.answer, report.answer_t, report.rating, report.mark)
                self.answered(report.trial, member, *given)
                if report.taken_back_t is not None:
                    self._take_back(report.trial, member, report.taken_back_t)
            case messages.TakenBack():
                self._take_back(report.trial, member, report.at_t)
            case messages.CannotJudge() if trial := self._awaiting(report.trial, member):
                trial.expected.remove(member)
                trial.abstained.add(member)
                self._session.log(events.Abstained(report.trial, member, report.at_t))
            case messages.Inspecting() if trial := self._awaiting(report.trial, member):
                trial.inspecting.add(member)
            case messages.DetailWanted() if self._awaiting(report.trial, member):
                self._details.send(member, report)
            case messages.Hidden() if report.trial in self._session.state.trials:
                timing = (report.duration_s, report.on_time)
                self._session.log(events.StimulusEnded(report.trial, member, *timing))
                if (trial := self.open.get(report.trial)) and trial.purpose == "viewing":
                    trial.expected.discard(member)  # it takes no answer
            case messages.CutShown() if report.trial in self.open:
                at_t = report.at_t + self._task.display_latency_ms / 1000
                self._session.log(events.CutSeen(report.trial, member, report.frame, at_t))

    def alarms(self) -> Iterator[events.AlarmRaised]:
        yield from self._losses.alarms()
        yield from self._alertness.alarms()
        yield from drift_alarms(self._session.state)
        yield from shift_alarms(self._session.state)

    def invalidate(self, member: str, signal: str, reason: str) -> None:
        for trial in self.open.values():
            if collector := trial.collectors.get(member):
                collector.give_up(signal, reason)

    def is_awaiting(self, member: str) -> bool:
        """Whether a trial that the member has answered is still gathering its evidence."""
        return any(member in trial.votes for trial in self.open.values())

    def abandon_unanswered(self) -> None:
        """Trials still taking answers stay undecided, so that their items come again."""
        self.open = {number: trial for number, trial in self.open.items() if not trial.expected}

    @property
    def awaited(self) -> AwaitedSamples:
        """Nobody waits for a queue's decisions, and they fall too often to hurry for each."""
        if self._session.profile.is_queue:
            return AwaitedSamples()
        together = (t for t in self.open.values() if t.is_judged)
        closed = [t for t in together if t.votes and not t.expected]
        return min((trial.awaited for trial in closed), default=AwaitedSamples())

    def tick(self, now: float) -> None:
        for trial in list(self.open.values()):
            for member, collector in trial.collectors.items():
                self._gather(trial, member, now)
                if trial.expected:  # or else a decision may be near, and goes first
                    collector.measure_beta(trial.signals[member])
            is_over = not trial.expected and now >= trial.correctable_until_t
            if is_over and not any(trial.collectors[m].waiting_for for m in trial.votes):
                del self.open[trial.number]
                self._finish(trial)
                if trial.on_end:
                    trial.on_end()
            elif trial.is_judged:
                for member in trial.votes.keys() - trial.weighed.keys():
                    if draft := trial.collectors[member].draft():
                        self._weigh(trial, member, draft)  # ahead, while samples are awaited

    def _weigh(self, trial: OpenTrial, member: str, evidence: Evidence) -> WeightedVote:
        """Anew only if the models, the signals at hand or the member's earlier votes changed."""
        team, earlier = self._models.team, self._session.state.team.recent.get(member, ())
        basis = (team, len(evidence.missing), tuple(earlier))
        if member not in trial.weighed or trial.weighed[member][0] != basis:
            observation = Observation(trial.votes[member], evidence)
            trial.weighed[member] = (basis, team.weigh_observation(observation, True, earlier))
        return trial.weighed[member][1]

    def _gather(self, trial: OpenTrial, member: str, now: float) -> None:
        collector = trial.collectors[member]
        for signal in collector.waiting_for:
            if reason := self._rig.unusable(member, signal, collector.onset_t + _EARLIEST_S):
                collector.give_up(signal, reason)
        collector.cut_pieces(trial.signals[member])
        if collector.answer_t is not None and now > collector.last_needed_t + _SIGNAL_PATIENCE_S:
            for signal in collector.waiting_for:
                collector.give_up(signal, "signal came too late")

    def _finish(self, trial: OpenTrial) -> None:
        members = [name for name in self._session.state.members if name in trial.votes]
        if trial.purpose == "calibration":
            observations = self._observe(trial, members)
            missing = {each.vote.member: each.evidence.missing for each in observations}
            self._recorder.flush()
            self._session.log(events.EvidenceGathered(trial.number, missing))
            started = self._session.state.trials[trial.number].started
            for each in observations:
                labelled = LabelledObservation(each, started.item, started.truth)
                self.calibration.setdefault(each.vote.member, []).append(labelled)
        elif (
            trial.is_judged and self._session.profile.is_queue and not (members or trial.abstained)
        ):
            was_shown = bool(trial.collectors) or not trial.was_recalled
            self._session.log(events.LookReturned(trial.number, was_shown))
        elif trial.is_judged:
            self._recorder.flush()  # a logged decision must be replayable, even after a crash
            votes = [self._weigh(trial, m, trial.collectors[m].evidence()) for m in members]
            heard = [*trial.earlier, *votes, *trial.classifier]
            self._session.log(self._models.team.decide(trial.number, heard, final=True))
            self._share_log()
            observations = self._observe(trial, members)
            record = self._session.state.trials[trial.number]
            self._alertness.observe(record)
            self._learner.observe(record, observations)

    def _observe(self, trial: OpenTrial, members: list[str]) -> list[Observation]:
        """Completes the evidence with beta power, logs that, and notes what EEG was lost."""
        for member in members:
            trial.collectors[member].measure_beta(trial.signals[member])
        observations = [
            Observation(trial.votes[m], trial.collectors[m].evidence()) for m in members
        ]
        for each in observations:
            self._note_loss(trial, each)
        features = {each.vote.member: each.evidence.features for each in observations}
        if beta := {
            m: round(own[BETA_POWER], 4) for m, own in features.items() if BETA_POWER in own
        }:
            self._session.log(events.BetaMeasured(trial.number, beta))
        return observations

    def _note_loss(self, trial: OpenTrial, observation: Observation) -> None:
        member, evidence = observation.vote.member, observation.evidence
        missing = trial.weighed[member][1].missing if member in trial.weighed else evidence.missing
        cause = missing.get("eeg", "")
        if evidence.eeg and cause in ("", events.OUTSIDE):  # the latter has an alarm of its own
            cause = plain_fault(evidence.eeg, self._session.profile.signals.reject_uv)
        if (
            (cause or evidence.eeg)
            and observation.vote.is_timed
            and not self._models.cap_misfit(member)
        ):
            self._losses.add(member, [cause])
