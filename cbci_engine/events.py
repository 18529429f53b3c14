"""What a session's log holds. The log is the record of truth; every table and page is a view of it.

Times that end in `_t` are seconds on the engine's LSL clock. A stored format must stay readable, so
a field may be added only with a default.
"""

from collections.abc import Iterable
from typing import Literal, Self

import msgspec

from cbci_engine.profile import Member

SESSION_FORMAT = 3
FOLDER_ALARM = "folder"  # the key of the alarm that the images cannot be read
OUTSIDE = "outside the calibrated range"  # a reason for leaving evidence out of a vote
UNCHECKED = "Learnt from the team's agreement, and not checked against any truth."
MAY_ERR_TOGETHER = "The probabilities are unchecked: a team that errs together looks sure."
TEAM = "the team"  # the viewer that feature averaging makes out of everyone

Answer = Literal["yes", "no"]
Verdict = Literal["yes", "no", "undecided"]
RunKind = Literal["calibration", "triage", "screening"]
Purpose = Literal[
    "practice", "drill", "calibration", "triage", "check", "second look", "second answer", "viewing"
]
JUDGED = ("triage", "check", "second look")  # the purposes for which the team decides
WORK = ("triage", "second look", "viewing")  # those whose items are in the ledger
AnswerProblem = Literal["", "unproven", "chance", "one answer", "swapped"]
ANSWER_PROBLEMS: dict[AnswerProblem, str] = {
    "swapped": "Seems to have swapped the buttons: wrong far more often than chance allows.",
    "one answer": "Gave the same answer nearly every time.",
    "chance": "Answers are no better than chance.",
    "unproven": "Too few trials to show that the answers are better than chance.",
}
SettlingReason = Literal["", "sure", "everyone asked", "cannot judge", "budget", "file unusable"]
Point = tuple[float, float]  # as shares of a picture's width and height
Problem = Literal["railed", "flat", "offset", "bridged", "noisy", "mains"]


class Record(msgspec.Struct, frozen=True):
    pass


class WeightedVote(Record, frozen=True):
    member: str
    answer: Answer
    rt_s: float | None
    confidence: float
    weight: float
    used: tuple[str, ...] = ("rt",)
    missing: dict[str, str] = {}  # kind of evidence -> why it could not be used
    rating: float | None = None
    reasons: dict[str, float] = {}  # what raised or lowered the confidence, in log-odds
    measures: dict[str, float] = {}  # besides RT; later votes are judged against their level
    pace: float = 1.0  # the member's recent RTs over those of their calibration
    inspected: bool = False  # these three as in `VoteCast`
    corrected: bool = False
    mark: Point | None = None

    @property
    def is_machine(self) -> bool:
        return self.used == ("probability",)

    @property
    def is_benched(self) -> bool:
        return "weight" in self.missing


class MemberReport(Record, frozen=True):
    """How a member's calibration went. Every AUC is cross-validated."""

    member: str
    trials: int
    errors: int
    auc: float | None
    rt_auc: float | None
    eeg_auc: float | None
    uses: tuple[str, ...]
    enough_errors: bool
    verdict: str
    more_trials_help: bool = True  # judged over the whole team
    d_prime: float | None = None
    misses: float | None = None
    false_alarms: float | None = None
    problem: AnswerProblem = ""  # with one, the calibration is not kept for later sessions
    target_share: float | None = None  # only where it was learnt from agreement

    @property
    def has_failed(self) -> bool:
        """Whether more trials of the same kind would be of no use."""
        return self.problem not in ("", "unproven")

    @property
    def is_by_agreement(self) -> bool:
        return self.target_share is not None

    @property
    def needs_choice(self) -> bool:
        """Between another block and the RT-only model."""
        return not (self.enough_errors or self.has_failed)


class ElectrodeContact(Record, frozen=True):
    label: str
    pin: str
    offset_mv: float | None
    drift_mv_per_s: float | None
    mains_uv: float | None
    noise_uv: float | None
    problems: tuple[Problem, ...] = ()
    drifting: bool = False
    bridged_to: tuple[str, ...] = ()
    impedance_kohm: float | None = None
    high_impedance: bool = False
    is_reference: bool = False
    marked_bad: bool = False

    @property
    def needs_work(self) -> bool:
        return bool(self.problems) or self.drifting or self.high_impedance


class MemberContact(Record, frozen=True):
    member: str
    channels: tuple[ElectrodeContact, ...]
    warnings: tuple[str, ...] = ()


class ViewerReport(Record, frozen=True):
    """How a member's calibration in rapid presentation went, cross-validated by burst."""

    member: str
    flashes: int
    targets: int
    auc: float | None
    side_auc: float | None
    position_r: float | None
    above_chance: bool
    verdict: str


class TeamOption(Record, frozen=True):
    members: tuple[str, ...]
    auc: float  # measured, with scores averaged
    predicted_auc: float  # by the Gaussian model of independent viewers
    best_member_auc: float
    dissimilarity: float  # in AUC points
    accepted: bool


class Cut(Record, frozen=True):
    """The first frame of a shot, with the shots on either side. Luminance runs from 0 to 1."""

    frame: int
    time_s: float
    shot_before_s: float
    shot_after_s: float
    luminance_before: float
    luminance_after: float
    motion_before: float
    motion_after: float


PixelBox = tuple[int, int, int, int]  # left, top, right and bottom


class Place(Record, frozen=True):
    """Where an item lies: in its scene, and on the map."""

    scene: str
    size: tuple[int, int]  # the scene's
    box: PixelBox
    outline: tuple[tuple[float, float], ...] = ()  # four corners' longitude and latitude, in WGS 84
    by_camera: bool = False  # the outline is only a small square around where the camera was

    @property
    def is_whole(self) -> bool:
        return self.box == (0, 0, *self.size)

    @property
    def unwrapped_outline(self) -> list[tuple[float, float]]:
        """In one piece, even across the 180th meridian."""
        return [(x - 360 * round((x - self.outline[0][0]) / 360), y) for x, y in self.outline]


class FoundItem(Record, frozen=True, array_like=True):
    """An item of the work. A generated one has neither a fingerprint nor a stamp."""

    name: str
    fingerprint: str = ""  # of its files' content
    stamp: int = 0  # of their sizes and times; while it holds, they need not be read again
    place: Place | None = None


class Look(Record, frozen=True):
    """An image after its latest showing, with the evidence of all its showings combined."""

    item: str
    looks: int
    decision: Verdict
    probability: float
    prior_log_odds: float
    scores: dict[str, float]  # each member's at this showing, in SDs above the non-targets
    evidence: dict[str, float]  # each member's share of the log-odds
    right_log_odds: float | None
    x: float | None
    x_precision: float
    again: bool
    threshold: float = 0.5  # as in `Decided`


class Event(msgspec.Struct, frozen=True, tag=True, tag_field="event"):
    pass


class SessionOpened(Event, frozen=True):
    """Opens the log, and opens it again whenever the session is resumed."""

    format: int
    version: str
    profile: str
    members: tuple[str, ...]
    seed: int  # of generated items and of orders


class SessionClosed(Event, frozen=True):
    hashes: dict[str, str] = {}  # SHA-256 of the files that this opening wrote


class FormatUpgraded(Event, frozen=True):
    """Comes before what a later release adds to an ended session. Its rules hold from here on."""

    format: int


class TeamChanged(Event, frozen=True):
    """From here on this is the whole team, in place of the profile's."""

    members: tuple[Member, ...]
    peers: tuple[str, ...]
    by: str


class FolderChosen(Event, frozen=True):
    """From here on the images and their truth are read from here, in place of the profile's."""

    folder: str
    truth: str
    by: str


class ItemsFound(Event, frozen=True):
    """What is new or different in the work. Other content under a known name is a new item."""

    items: tuple[FoundItem, ...]
    gone: tuple[str, ...] = ()


class MarkedSimulated(Event, frozen=True):
    cause: str


class RecordingStarted(Event, frozen=True):
    file: str


class StreamRecorded(Event, frozen=True):
    """From here on, stream `stream_id` of `file` holds these signals of this member."""

    member: str
    signal: str  # "eeg", "gaze" or "impedance"
    file: str
    stream_id: int


class StreamGap(Event, frozen=True):
    stream: str
    at_t: float
    length_s: float


class AlarmRaised(Event, frozen=True):
    key: str
    member: str
    text: str


class AlarmCleared(Event, frozen=True):
    key: str


class ContactChecked(Event, frozen=True):
    members: tuple[MemberContact, ...]


class ElectrodesMarked(Event, frozen=True):
    member: str
    bad: tuple[str, ...]
    by: str


class RunStarted(Event, frozen=True):
    run: RunKind
    trials: int
    extends: bool = False  # adds blocks to the calibration before it


class RunPaused(Event, frozen=True):
    reason: str


class RunResumed(Event, frozen=True):
    pass


class RunEnded(Event, frozen=True):
    run: RunKind
    aborted: bool


class ItemSkipped(Event, frozen=True):
    item: str
    reason: str
    run: RunKind | None = None  # formats 1 and 2 did not say
    is_empty: bool = False  # a tile with nothing on it, which needs no search


class FolderRead(Event, frozen=True):
    """How a folder's images are shown, and what someone should see before a run."""

    run: RunKind
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class TrialStarted(Event, frozen=True):
    trial: int
    item: str
    purpose: Purpose
    truth: Answer | None
    versions: dict[str, int] = {}  # the camera, or the level of noise, where members' differ
    cuts: tuple[Cut, ...] = ()
    place: Place | None = None
    analyst: str = ""  # in a queue, a trial is one member's look at the item
    credit: float = 0.0  # format 2 logged the queue's budget; it is now derived
    share: float = 1.0  # how much of the budget the item earns, against an average one

    @property
    def is_queued(self) -> bool:
        return bool(self.analyst)


class CutSeen(Event, frozen=True):
    trial: int
    member: str
    frame: int
    at_t: float


class StimulusShown(Event, frozen=True):
    trial: int
    member: str
    onset_t: float
    late_s: float = 0.0
    stamp: str = "marker"  # how the onset was timed


class StimulusEnded(Event, frozen=True):
    trial: int
    member: str
    duration_s: float
    on_time: bool


class VoteCast(Event, frozen=True):
    trial: int
    member: str
    answer: Answer
    onset_t: float
    answer_t: float
    rating: float | None = None
    sound_s: float | None = None  # the length of the clip that was answered
    view: int | None = None  # the camera, where the task has several
    inspected: bool = False  # the image was zoomed, moved or adjusted first
    mark: Point | None = None  # where the target was clicked
    corrected: bool = False  # never as it is logged; a `VoteCorrected` sets it

    @property
    def is_timed(self) -> bool:
        """Whether its RT and its signals are those of a plain judgement, and so say anything."""
        return not (self.inspected or self.corrected)

    def taken_back(self) -> "VoteCast":
        other = answer_of(-sign(self.answer))
        return msgspec.structs.replace(self, answer=other, mark=None, corrected=True)

    @property
    def rt_s(self) -> float:
        return self.answer_t - self.onset_t


class VoteCorrected(Event, frozen=True):
    """The member's vote was a slip, and they meant the other answer."""

    trial: int
    member: str
    answer: Answer
    at_t: float


class Abstained(Event, frozen=True):
    """The member cannot judge the item. That is no vote."""

    trial: int
    member: str
    at_t: float


class LookReturned(Event, frozen=True):
    """Ends a queue's trial that got no vote. Its item goes back."""

    trial: int
    was_shown: bool  # if not, the same member may get it again


class Settled(Event, frozen=True):
    """The queue will ask nobody else about these."""

    items: tuple[str, ...]
    reason: SettlingReason = ""  # format 2 gave none


class Reopened(Event, frozen=True):
    """The queue may ask about these again, anyone who has not answered on them."""

    items: tuple[str, ...]


class SentAgain(Event, frozen=True):
    """The operator wants these looked at again, whatever the effort."""

    items: tuple[str, ...]
    by: str


class EffortSet(Event, frozen=True):
    looks: float | None
    sure: float | None
    by: str


class BreakStarted(Event, frozen=True):
    member: str
    cause: str


class BreakEnded(Event, frozen=True):
    member: str


class LearntFromAgreement(Event, frozen=True):
    """The models that are adopted next rest on this many items, of which some had a truth."""

    items: int
    truths: int
    target_share: float = 0.5

    @property
    def in_words(self) -> str:
        told = (
            f"The weights were learnt from the team's agreement on {self.items} items, with the "
            f"truth of {self.truths}. Unless a share of targets is stated, it is taken to be "
            f"{round(100 * self.target_share, 1):g}%."
        )
        if self.target_share < 0.5:
            told += " That makes a yes rarer, so raise the cost of a miss if misses matter more."
        return told

    @classmethod
    def of(cls, items: int, truths: int, reports: Iterable[MemberReport]) -> Self:
        return cls(items, truths, next((r.target_share for r in reports if r.target_share), 0.5))


class ClassifierVoted(Event, frozen=True):
    trial: int
    probability: float


class EvidenceGathered(Event, frozen=True):
    """Ends a calibration trial, as a final decision ends any other."""

    trial: int
    missing: dict[str, dict[str, str]]  # member -> kind of evidence -> why


class StakesSet(Event, frozen=True):
    target_share: float | None
    miss_cost: float
    by: str


class Decided(Event, frozen=True):
    """The team's decision: the sign of `prior_log_odds` plus yes weights minus no weights."""

    trial: int
    final: bool
    decision: Verdict
    probability: float
    prior_log_odds: float
    majority: Verdict
    votes: tuple[WeightedVote, ...]
    uncertain: bool = False  # due for a second look
    threshold: float = 0.5  # the probability above which the stakes make yes the cheaper answer
    unchecked: bool = False  # a voter's weight rests on agreement, or on nothing

    @property
    def is_against_everyone(self) -> bool:
        """Whether the people all gave one answer, and the decision is the other."""
        counted = [vote for vote in self.votes if vote.weight]
        people = [vote for vote in counted if not vote.is_machine] or counted
        answers = {vote.answer for vote in people}
        return len(answers) == 1 and self.decision not in (*answers, "undecided")

    @property
    def lean(self) -> float:
        """The probability with the stakes taken in, so that one half is the point of doubt."""
        for_yes = self.probability * (1 - self.threshold)
        return for_yes / (for_yes + (1 - self.probability) * self.threshold)

    @property
    def doubt(self) -> float:
        """The chance that the decision is wrong, with the stakes taken in.

        It is 0.5 if no person's vote counts, or if the decision goes against them all.
        """
        is_judged = any(vote.weight and not vote.is_machine for vote in self.votes)
        if not is_judged or self.is_against_everyone:
            return 0.5
        return min(self.lean, 1 - self.lean)


class WarningAcknowledged(Event, frozen=True):
    member: str


class BurstStarted(Event, frozen=True):
    burst: int
    purpose: Purpose
    rate_hz: float
    items: tuple[str, ...]
    truths: tuple[Answer | None, ...]
    xs: tuple[float | None, ...]
    places: tuple[Place | None, ...] = ()


class BurstShown(Event, frozen=True):
    burst: int
    member: str
    onsets_t: tuple[float, ...]
    late: tuple[int, ...]  # the images that missed their frame
    stamp: str


class TargetsCounted(Event, frozen=True):
    burst: int
    member: str
    count: int


class BurstClosed(Event, frozen=True):
    burst: int
    lost: dict[str, dict[int, str]]  # member -> image -> why it has no epoch
    looks: tuple[Look, ...]


class ViewersTrained(Event, frozen=True):
    teams: tuple[TeamOption, ...]
    is_new: bool = True  # from this session's calibration, and not from stored flashes


class ViewerAdopted(Event, frozen=True):
    member: str
    file: str
    report: ViewerReport


class TeamChosen(Event, frozen=True):
    members: tuple[str, ...]
    by: str


class Reviewed(Event, frozen=True):
    item: str
    verdict: Answer | None  # None undoes the operator's verdict, however it was given
    by: str


class ModelsTrained(Event, frozen=True):
    reports: tuple[MemberReport, ...]


class ModelAdopted(Event, frozen=True):
    """From here on, this file of the session weighs the member's votes."""

    member: str
    file: str
    report: MemberReport


class CalibrationDiscarded(Event, frozen=True):
    """From here on the member has no model from this session, nor trials to add a block to."""

    member: str
    stored_too: bool  # whether what earlier sessions had kept for this task was deleted as well
    by: str


class BetaMeasured(Event, frozen=True):
    trial: int
    log_power: dict[str, float]  # by member: 15 to 24 Hz at Cz, after the image


class Benched(Event, frozen=True):
    """A benched member still answers, so that they can be seen to recover, but weighs nothing."""

    member: str
    benched: bool


class Noted(Event, frozen=True):
    text: str
    by: str
    trial: int | None = None


class TruthImported(Event, frozen=True):
    truths: dict[str, Answer]
    source: str
    by: str


class Erased(Event, frozen=True):
    member: str
    by: str
    removed: tuple[str, ...]
    hashes: dict[str, str]  # of the recordings as rewritten


class Flagged(Event, frozen=True):
    trial: int
    flagged: bool
    by: str


class Overridden(Event, frozen=True):
    trial: int
    decision: Answer
    reason: str
    by: str


AnyEvent = (
    SessionOpened
    | SessionClosed
    | FormatUpgraded
    | TeamChanged
    | FolderChosen
    | ItemsFound
    | MarkedSimulated
    | RecordingStarted
    | StreamRecorded
    | StreamGap
    | AlarmRaised
    | AlarmCleared
    | ContactChecked
    | ElectrodesMarked
    | RunStarted
    | RunPaused
    | RunResumed
    | RunEnded
    | ItemSkipped
    | FolderRead
    | TrialStarted
    | CutSeen
    | StimulusShown
    | StimulusEnded
    | VoteCast
    | VoteCorrected
    | Abstained
    | LookReturned
    | Settled
    | Reopened
    | SentAgain
    | EffortSet
    | BreakStarted
    | BreakEnded
    | LearntFromAgreement
    | ClassifierVoted
    | EvidenceGathered
    | StakesSet
    | Decided
    | WarningAcknowledged
    | BurstStarted
    | BurstShown
    | TargetsCounted
    | BurstClosed
    | ViewersTrained
    | ViewerAdopted
    | TeamChosen
    | Reviewed
    | ModelsTrained
    | ModelAdopted
    | CalibrationDiscarded
    | BetaMeasured
    | Benched
    | Noted
    | TruthImported
    | Erased
    | Flagged
    | Overridden
)

# Nearly all of a log. They concern their trial alone, so readers test for them first.
RoutineEvent = StimulusShown | StimulusEnded | VoteCast | Decided


class Entry(Record, frozen=True):
    """One line of the log."""

    seq: int
    utc: str
    event: AnyEvent


def sign(answer: Answer | None) -> int:
    return {"yes": 1, "no": -1, None: 0}[answer]


def answer_of(signed: float) -> Answer:
    return "yes" if signed > 0 else "no"
