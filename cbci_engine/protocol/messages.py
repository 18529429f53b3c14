"""The typed protocol between the engine, consoles and stations."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from cbci_engine.events import Answer, Entry, MemberContact, Record, RunKind
from cbci_engine.profile import Cost, Looks, Member, Profile, Share, Source, Sureness

HEARTBEAT_S = 0.25
SILENCE_S = 1.5
TRACES_EVERY_S = 0.2
LARGE_PICTURE = 900
SOUND_RATE_HZ = 22050
INSPECTION_S = 120.0  # how much longer an analyst who zooms may take

Stamp = Literal["frame swap", "window flush", "sound start", "simulated"]
Finite = Annotated[float, Meta(ge=-1e12, le=1e12)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Region = tuple[Fraction, Fraction, Fraction, Fraction]  # of a picture: left, top, right and bottom


class Message(msgspec.Struct, frozen=True, tag=True):
    pass


class Goodbye(Message, frozen=True):
    """The engine has closed its session."""


# From a console to the engine


class Attach(Message, frozen=True):
    """A console's heartbeat, with how much of the log it holds."""

    entries_held: Annotated[int, Meta(ge=0)]
    wants_displays: bool
    is_operator: bool  # an engine that no operator attends closes by itself in the end
    watches_contact: bool = False  # a technician is at work, and needs the check often


class StartCalibration(Message, frozen=True):
    pass


class ExtendCalibration(Message, frozen=True):
    blocks: Annotated[int, Meta(ge=1, le=50)] = 1


class AcceptRtOnly(Message, frozen=True):
    pass


class DiscardCalibration(Message, frozen=True):
    member: str
    stored_too: bool = False  # also forgets what earlier sessions kept for this task


class StartTriage(Message, frozen=True):
    limit: Annotated[int, Meta(ge=1)] | None = None
    second_look: bool = False


class StartScreening(Message, frozen=True):
    limit: Annotated[int, Meta(ge=1)] | None = None


class ChooseTeam(Message, frozen=True):
    members: Annotated[tuple[str, ...], Meta(min_length=1)]


class ReviewItem(Message, frozen=True):
    item: str
    verdict: Answer | None


class SetStakes(Message, frozen=True):
    target_share: Share | None
    miss_cost: Cost


class SetEffort(Message, frozen=True):
    looks: Looks | None
    sure: Sureness | None


class SetTeam(Message, frozen=True):
    members: tuple[Member, ...]


class ChooseFolder(Message, frozen=True):
    """Where the session's images have been moved to."""

    folder: str


class SendAgain(Message, frozen=True):
    items: tuple[str, ...]


class StartRecording(Message, frozen=True):
    pass


class Pause(Message, frozen=True):
    pass


class Resume(Message, frozen=True):
    """Ends a pause, a break or the instructions."""


class Abort(Message, frozen=True):
    pass


class Flag(Message, frozen=True):
    trial: int
    flagged: bool


class Override(Message, frozen=True):
    trial: int
    decision: Answer
    reason: Annotated[str, Meta(max_length=2000)]


class MarkElectrode(Message, frozen=True):
    member: str
    label: str
    bad: bool


class FetchPicture(Message, frozen=True):
    item: str
    longest_side: Annotated[int, Meta(ge=16, le=2560)] = LARGE_PICTURE


class FetchCharts(Message, frozen=True):
    member: str


class Pair(Message, frozen=True):
    member: str
    address: str | None  # None unpairs


class Shutdown(Message, frozen=True):
    pass


Command = (
    Attach
    | StartCalibration
    | ExtendCalibration
    | AcceptRtOnly
    | DiscardCalibration
    | StartTriage
    | StartScreening
    | ChooseTeam
    | ReviewItem
    | SetStakes
    | SetEffort
    | SetTeam
    | ChooseFolder
    | SendAgain
    | StartRecording
    | Pause
    | Resume
    | Abort
    | Flag
    | Override
    | MarkElectrode
    | FetchPicture
    | FetchCharts
    | Pair
    | Shutdown
)


# From the engine to a console


class StreamStatus(Record, frozen=True):
    signal: str
    name: str
    state: Literal["searching", "live", "silent", "faulty"]
    nominal_hz: float = 0.0
    true_hz: float | None = None
    lag_s: float | None = None
    lost_samples: int = 0


class SeenMarker(Record, frozen=True):
    label: str
    meaning: str  # a key of [markers], or ""
    count: int
    last_t: float


class MemberStatus(Record, frozen=True):
    name: str
    seated: bool
    has_model: bool
    streams: tuple[StreamStatus, ...]
    electrodes_to_fix: int | None
    paired_at: str = ""
    calibrated_on: str = ""  # the date and the task of their model
    markers: tuple[SeenMarker, ...] = ()


class RunStatus(Record, frozen=True):
    kind: RunKind
    stage: Literal["waiting", "running", "paused"]
    text: str
    done: int
    total: int


class Forecast(Record, frozen=True):
    """What the calibration predicts for a queue at one effort."""

    looks: float | None
    sure: float | None
    looks_taken: float
    error: float
    misses: float
    false_alarms: float
    items_a_minute: float


class Status(Message, frozen=True):
    now_t: float
    members: tuple[MemberStatus, ...]
    recording: bool
    run: RunStatus | None
    busy: str  # the background work under way, if any
    blockers: dict[RunKind, str]  # why a run cannot start
    lacks_items: tuple[RunKind, ...]  # runs whose blocker no waiting will clear
    items_left: int | None
    can_extend: bool
    awaiting_choice: tuple[str, ...]  # members whose calibration had too few errors
    dropped_messages: int = 0
    forecast: tuple[Forecast, ...] = ()
    work_version: int = 0  # rises whenever the folder has been read again

    @property
    def main_run(self) -> RunKind:
        return "screening" if "screening" in self.blockers else "triage"


class Welcome(Message, frozen=True):
    """Comes again whenever the team or the folder changes."""

    profile: Profile
    session: str


class Logged(Message, frozen=True):
    entries: tuple[Entry, ...]


class Trace(Record, frozen=True):
    """Display-rate samples: `times` as float64, `values` as float32 of (samples, labels)."""

    member: str
    signal: Literal["eeg", "gaze"]
    labels: tuple[str, ...]
    times: bytes
    values: bytes


class Traces(Message, frozen=True):
    traces: tuple[Trace, ...]


class Marker(Message, frozen=True):
    member: str
    label: str
    at_t: float


class Contacts(Message, frozen=True):
    """A member's contact check, with the spectrum of its window as float32 of (bins, channels)."""

    contact: MemberContact
    bin_hz: float
    spectrum_db: bytes


class ItemPicture(Message, frozen=True):
    item: str
    longest_side: int
    png: bytes


class CalibrationCharts(Record, frozen=True):
    """A member's calibration as pictures. Whatever it lacks is empty."""

    right_counts: tuple[int, ...]  # of held-out confidence, in equal bins from 0 to 1
    wrong_counts: tuple[int, ...]
    learning: tuple[tuple[int, float], ...]  # trials trained on, and the held-out AUC
    channel: str = ""  # of the mean waves around the answer
    times_s: tuple[float, ...] = ()
    right_uv: tuple[float, ...] = ()
    wrong_uv: tuple[float, ...] = ()
    peak_s: float = 0.0
    scalp_uv: dict[str, float] = msgspec.field(
        default_factory=dict
    )  # wrong minus right, at that peak


class MemberCharts(Message, frozen=True):
    """Never logged, since a log could not give them up when a member's signals are erased."""

    member: str
    charts: CalibrationCharts | None


class Paired(Message, frozen=True):
    instructions: str


class Refused(Message, frozen=True):
    text: str


Update = (
    Status
    | Welcome
    | Logged
    | Traces
    | Marker
    | Contacts
    | ItemPicture
    | MemberCharts
    | Paired
    | Refused
    | Goodbye
)


# From the engine to a station. Nothing here names an item: a file's name can give its truth away.


class Step(Record, frozen=True):
    show: Literal["fixation", "blank", "picture", "mask", "text", "sound", "film"]
    duration_s: float | None  # None lasts until the answer
    picture: int = 0
    text: str = ""
    is_onset: bool = False  # answers count, and RT runs, from this step


class Timeline(Record, frozen=True):
    steps: tuple[Step, ...]
    question: str
    answer_within_s: float  # from the onset; zero takes no answer
    rating_within_s: float = 0.0
    photodiode: bool = False
    correction_s: float = 0.0  # how long an answer can be taken back
    takes_mark: bool = False

    @property
    def onset(self) -> int:
        return [step.is_onset for step in self.steps].index(True)

    @property
    def lead_s(self) -> float:
        return sum(step.duration_s or 0.0 for step in self.steps[: self.onset])

    @property
    def timed_s(self) -> float:
        """From the onset to the end of the last step that no answer cuts short."""
        return sum(step.duration_s or 0.0 for step in self.steps[self.onset :])


class Media(Record, frozen=True):
    pictures: tuple[bytes, ...] = ()  # PNG
    sound: bytes = b""  # 16-bit mono samples at SOUND_RATE_HZ
    film: bytes = b""
    cut_frames: tuple[int, ...] = ()
    full_width: int | None = None  # where the picture was scaled down, and `DetailWanted` has more

    @property
    def sound_s(self) -> float | None:
        return len(self.sound) / 2 / SOUND_RATE_HZ if self.sound else None


class Preload(Message, frozen=True):
    trial: int
    media: Media
    screen_share: float | None = None  # of the screen's width; None fits the window


class Present(Message, frozen=True):
    trial: int
    timeline: Timeline


class Dismiss(Message, frozen=True):
    """The trial takes no more answers."""

    trial: int


class Detail(Message, frozen=True):
    trial: int
    region: Region
    png: bytes


class Corrected(Message, frozen=True):
    """The engine has taken a correction."""

    answer: Answer


class Screen(Message, frozen=True):
    """What a station shows between trials; also the engine's reply to each heartbeat."""

    title: str = ""
    text: str = ""
    ready_token: int | None = None  # where set, the analyst is asked to say when ready
    simulated: bool = False
    png: bytes = b""
    needs: Literal["", "sound", "film"] = ""
    markers: Source | None = None  # the LSL stream on which to publish onsets and answers
    echo: tuple[float, float] | None = None  # the heartbeat's `sent_t`, and the engine's clock
    progress: str = ""
    is_self_paced: bool = False  # so nobody else is waited for, and a break can be taken
    shows_keys: bool = False
    can_inspect: bool = False
    takes_mark: bool = False


class BurstImage(Message, frozen=True):
    burst: int
    index: int
    png: bytes
    screen_share: float | None = None


class PlayBurst(Message, frozen=True):
    burst: int
    count: int
    rate_hz: float
    fixation_s: float
    photodiode: bool


Cue = Preload | Present | BurstImage | PlayBurst | Dismiss | Detail | Corrected | Screen | Goodbye


# From a station to the engine


class Seated(Message, frozen=True):
    """A station's heartbeat."""

    simulated: bool = False
    ready_token: int | None = None
    refresh_hz: Annotated[float, Meta(ge=1, le=2000)] = 60.0
    lacks: Annotated[str, Meta(max_length=300)] = ""  # why it cannot present this task
    sent_t: Finite | None = None


class Knock(Message, frozen=True):
    """Asks only whether the engine takes this key."""


class Shown(Message, frozen=True):
    trial: int
    onset_t: Finite
    late_s: Finite
    stamp: Stamp


class Hidden(Message, frozen=True):
    trial: int
    duration_s: Finite
    on_time: bool


class Answered(Message, frozen=True):
    trial: int
    answer: Answer
    answer_t: Finite
    rating: Annotated[float, Meta(ge=0, le=100)] | None = None
    mark: tuple[Fraction, Fraction] | None = None
    taken_back_t: Finite | None = None  # during its rating, and so before it was reported


class TakenBack(Message, frozen=True):
    trial: int
    at_t: Finite


class CannotJudge(Message, frozen=True):
    trial: int
    at_t: Finite


class Inspecting(Message, frozen=True):
    """The analyst has begun to zoom, move or adjust the picture."""

    trial: int


class DetailWanted(Message, frozen=True):
    trial: int
    region: Region


class BreakAsked(Message, frozen=True):
    """The station has ended its trial, and shows no more until its analyst is ready again."""


class Flashed(Message, frozen=True):
    """The onsets since the last such report."""

    burst: int
    onsets_t: tuple[Finite, ...]
    late: tuple[bool, ...]
    stamp: Stamp


class CutShown(Message, frozen=True):
    trial: int
    frame: int
    at_t: Finite


class Counted(Message, frozen=True):
    burst: int
    count: Annotated[int, Meta(ge=0, le=999)]


Report = (
    Seated
    | Knock
    | Shown
    | Hidden
    | Answered
    | TakenBack
    | CannotJudge
    | Inspecting
    | DetailWanted
    | BreakAsked
    | Flashed
    | CutShown
    | Counted
)
