"""The profile: what a team does, with which people and devices. docs/profiles.md lists the keys."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

FORMAT = 1
MAX_MEMBERS = 32
MOST_LOOKS = 9  # an item that nine people leave in doubt is seldom settled by more
TOGETHER = ("rsvp", "film", "pairs")  # the tasks that cannot be a queue
CLASSIFIER = "classifier"  # the name under which a machine classifier votes

Name = Annotated[str, Meta(min_length=1, max_length=60)]
Seconds = Annotated[float, Meta(ge=0, le=600)]
Duration = Annotated[float, Meta(gt=0, le=3600)]
Positive = Annotated[float, Meta(gt=0, le=1e6)]
Share = Annotated[float, Meta(gt=0, lt=1)]
Percent = Annotated[float, Meta(ge=0, le=100)]
# A stray character would make liblsl drop its whole config and multicast to the network.
Host = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*\Z", description="a host name")]
Cap = Literal[32, 64]
Label = str | int
Cost = Annotated[float, Meta(ge=0.001, le=1000)]
Looks = Annotated[float, Meta(ge=1, le=MOST_LOOKS)]
Sureness = Annotated[float, Meta(gt=0.5, lt=1)]
Feature = Literal[
    "rt", "pca", "csp", "ltccsp", "erp", "riemann", "waveform", "eyes", "rating", "columns"
]
Detector = Literal["ensemble", "svm-e20", "svm-e24", "svm-e28"]
Fusion = Literal["lda", "scores", "features"]
RSVP_LEVELS = ((5.0, 1), (6.0, 1), (6.0, 3), (10.0, 1), (10.0, 3), (12.0, 1), (15.0, 1))
Rule = Literal["log-odds", "rt-only", "majority", "rating", "rt", "lars", "blend"]


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class TaskSettings(Section, frozen=True):
    kind: str = "images"  # or the name of a file in tasks/catalogue
    question: str = "Is there a target?"
    folder_question: str = "Is there a target?"
    fixation_s: Seconds = 1.0
    exposure_s: Duration | Literal["until answered"] = 0.25
    mask_s: Seconds = 0.25
    answer_within_s: Duration = 5.0
    gap_s: Seconds = 0.3
    rating: bool = False
    mark_target: bool = False
    take_back_s: Annotated[float, Meta(ge=0, le=10)] | None = None
    size_deg: Annotated[float, Meta(gt=0, le=120)] | None = None  # the width of a stimulus
    screen_width_cm: Annotated[float, Meta(ge=10, le=1000)] = 52.0
    viewing_distance_cm: Annotated[float, Meta(ge=10, le=1000)] = 80.0
    views: Literal["same", "spread"] = "same"
    drill_words: Annotated[int, Meta(ge=0, le=500)] = 80
    target_words: tuple[Name, ...] = ()
    generated_seconds: Annotated[float, Meta(ge=2, le=600)] = 30.0
    photodiode: bool = False
    display_latency_ms: Annotated[float, Meta(ge=0, le=200)] = 0.0
    seed: Annotated[int, Meta(ge=0, le=2**32)] | None = None
    generated_items: Annotated[int, Meta(ge=1, le=100_000)] = 100

    def __post_init__(self) -> None:
        if self.mark_target and self.exposure_s != "until answered":
            raise ValueError('mark_target needs exposure_s = "until answered"')

    @property
    def correction_s(self) -> float:
        """After a timed exposure, only as long as the decision waits for its EEG anyway."""
        usual_s = 1.5 if self.exposure_s == "until answered" else 0.5
        return usual_s if self.take_back_s is None else self.take_back_s

    @property
    def has_two_questions(self) -> bool:
        """Whether the user's own images are another kind of picture than those it draws."""
        return self.kind not in ("images", "matching", "faces", "speech", "film")


class Images(Section, frozen=True):
    folder: str = ""
    truth: str = ""
    calibration_folder: str = ""
    calibration_truth: str = ""
    examples: str = ""
    classifier: str = ""
    targets: str = ""
    backgrounds: str = ""
    grey: bool = False
    equalise: bool = False
    tile_px: Annotated[int, Meta(ge=64, le=2560)] | None = None
    tile_overlap: Annotated[float, Meta(ge=0, le=0.75)] = 0.25
    bands: tuple[Annotated[int, Meta(ge=1)], ...] = ()  # for red, green and blue, or one for grey
    stretch_percent: tuple[Percent, Percent] | None = None
    stretch_values: tuple[float, float] | None = None
    target_classes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.bands) not in (0, 1, 3):
            raise ValueError("bands needs three numbers for colour, or one for grey")
        if self.stretch_percent and self.stretch_values:
            raise ValueError("give stretch_percent or stretch_values, and not both")
        if (limits := self.stretch_percent or self.stretch_values) and not limits[0] < limits[1]:
            raise ValueError("a stretch must run from the lower number to the higher")

    @property
    def has_two_folders(self) -> bool:
        """Whether the same name may stand for two different images."""
        folders = {Path(each).resolve() for each in (self.folder, self.calibration_folder) if each}
        return len(folders) == 2


class Calibration(Section, frozen=True):
    practice_trials: Annotated[int, Meta(ge=0, le=200)] = 20
    blocks: Annotated[int, Meta(ge=1, le=50)] = 8
    block_trials: Annotated[int, Meta(ge=2, le=500)] = 40
    target_share: Share = 0.25


class Signals(Section, frozen=True):
    highpass_hz: Annotated[float, Meta(ge=0.05, le=2)] = 0.15
    epoch_rate_hz: Literal[16, 32] = 32
    reject_uv: Positive = 250.0


class Contact(Section, frozen=True):
    mains_hz: Literal[50, 60] = 50
    offset_mv: Positive = 40.0
    drift_mv_per_s: Positive = 0.1
    mains_uv: Positive = 20.0
    noise_uv: Positive = 15.0
    flat_uv: Positive = 0.1
    bridge_uv: Positive = 0.8
    impedance_kohm: Positive = 20.0


class Model(Section, frozen=True):
    features: tuple[Feature, ...] = (
        "rt",
        "ltccsp",
        "riemann",
        "waveform",
        "eyes",
        "rating",
        "columns",
    )
    epochs: Literal["both", "stimulus", "response"] = "both"
    channels: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # of a table, to use whether or not they earn it
    remember: bool = True
    min_errors: Annotated[int, Meta(ge=5, le=1000)] = 10


class Decision(Section, frozen=True):
    rule: Rule = "log-odds"
    fastest: Annotated[int, Meta(ge=1)] | None = None
    close_at: Sureness | None = None
    target_share: Share | None = None
    miss_cost: Cost = 1.0
    second_look: tuple[Share, Share] = (0.35, 0.65)
    check_share: Annotated[float, Meta(ge=0, le=0.5)] = 0.0
    looks: Looks | None = None  # either of these two makes the vote a queue
    sure: Sureness | None = None

    def __post_init__(self) -> None:
        if self.second_look[0] > self.second_look[1]:
            raise ValueError("second_look must run from the lower probability to the higher")

    @property
    def second_look_probabilities(self) -> tuple[float, ...]:
        """The band is given for equal stakes, and moves with the point at which yes is said."""
        return tuple(p / (p + (1 - p) * self.miss_cost) for p in self.second_look)


class Alertness(Section, frozen=True):
    fall: Annotated[float, Meta(gt=0, le=5)] = 0.7  # in log-odds of being right
    bench: bool = False


class Rsvp(Section, frozen=True):
    rate_hz: Annotated[float, Meta(ge=5, le=15)] = 6.0
    templates: Literal[1, 2, 3] = 1
    level: Literal[1, 2, 3, 4, 5, 6, 7] | None = None  # one of the papers', which sets both
    burst_images: Annotated[int, Meta(ge=5, le=500)] = 100
    highpass_hz: Annotated[float, Meta(ge=0.05, le=2)] = 1.0
    detector: Detector = "ensemble"
    cascade: Literal["none", "n-p", "p-n"] = "none"
    position: Literal["ridge", "network", "swarm"] = "ridge"
    fusion: Fusion = "lda"
    doubtful: tuple[Share, Share] = (0.2, 0.8)
    max_looks: Annotated[int, Meta(ge=1, le=10)] = 2
    dissimilarity: Annotated[float, Meta(ge=0, le=100)] = 15.0
    auc_floor: Annotated[float, Meta(ge=0.5, lt=1)] = 0.6

    @property
    def pace(self) -> tuple[float, int]:
        """The rate in Hz and the number of target shapes."""
        return RSVP_LEVELS[self.level - 1] if self.level else (self.rate_hz, self.templates)


class Network(Section, frozen=True):
    peers: tuple[Host, ...] = ()


class Source(Section, frozen=True):
    """An LSL stream. `host` tells namesakes apart, by their source id or their computer's name."""

    stream: Annotated[str, Meta(min_length=1)]
    host: str = ""

    def __str__(self) -> str:
        return f"{self.stream}@{self.host}" if self.host else self.stream

    @property
    def address(self) -> "Source":
        """The stream alone, without what a subclass says about reading it."""
        return Source(self.stream, self.host)

    @staticmethod
    def parse(text: str) -> "Source":
        stream, at, host = text.rpartition("@")
        return Source(stream, host) if at and stream else Source(text)


class EegSource(Source, frozen=True):
    cap: Cap | None = None
    box: Literal[1, 2, 3, 4] | None = None
    reference: Literal["auto", "average", "none"] | tuple[str, ...] = "auto"
    unit: Literal["auto", "microvolts", "millivolts", "volts"] = "auto"
    bad: tuple[str, ...] = ()
    cms_in_range_bit: Literal[0, 1] = 0
    labels: tuple[Name, ...] = ()  # for the stream's channels in order, in place of its own
    electrodes: tuple[Name, ...] = ()  # the only ones to use
    trigger: str = ""
    range_mv: Positive | None = None
    microvolts_per_unit: Annotated[float, Meta(gt=0, le=1e9)] | None = None


class GazeSource(Source, frozen=True):
    x: tuple[str, ...] = ()
    y: tuple[str, ...] = ()


class Storage(Section, frozen=True):
    warn_minutes: Annotated[float, Meta(ge=0, le=1e9)] = 60.0
    reserve_mb: Annotated[float, Meta(ge=0, le=1e9)] = 100.0
    also_record: tuple[Source, ...] = ()


class Member(Section, frozen=True):
    name: Name
    eeg: EegSource | None = None
    gaze: GazeSource | None = None
    impedance: Source | None = None
    markers: Source | None = None
    hand: Literal["left", "right"] | None = None


class Markers(Section, frozen=True):
    """What the markers or trigger codes of a lab's own presentation software mean."""

    onset: tuple[Label, ...] = ()
    target: tuple[Label, ...] = ()
    nontarget: tuple[Label, ...] = ()
    yes: tuple[Label, ...] = ()
    no: tuple[Label, ...] = ()

    def __post_init__(self) -> None:
        if not (self.onset or self.target or self.nontarget):
            raise ValueError("it needs a label for onsets")
        labels = [str(label) for group in msgspec.structs.astuple(self) for label in group]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"the label {repeated[0]} has two meanings")


class Profile(Section, frozen=True):
    format: Annotated[int, Meta(ge=1)] = FORMAT
    name: Name = "team"
    task: TaskSettings = TaskSettings()
    images: Images = Images()
    calibration: Calibration = Calibration()
    signals: Signals = Signals()
    contact: Contact = Contact()
    model: Model = Model()
    decision: Decision = Decision()
    alertness: Alertness = Alertness()
    rsvp: Rsvp = Rsvp()
    storage: Storage = Storage()
    network: Network = Network()
    markers: Markers | None = None
    members: Annotated[tuple[Member, ...], Meta(max_length=MAX_MEMBERS)] = ()

    def __post_init__(self) -> None:
        if self.decision.rule == "rating" and not self.task.rating:
            raise ValueError('decision.rule = "rating" needs task.rating = true')
        if self.markers and not (self.is_rsvp or self.markers.yes or self.markers.no):
            raise ValueError("markers needs a label for answers")
        if self.task.kind == "pairs" and not self.task.rating:
            raise ValueError("partners see each other's rating, so task.rating must be true")
        if self.is_rsvp and self.calibration.target_share > 0.3:
            raise ValueError("calibration.target_share must be at most 0.3, to keep targets apart")
        if self.is_queue and (self.decision.fastest or self.decision.close_at):
            raise ValueError("a queue decides when to stop, so leave out fastest and close_at")
        if self.is_queue and self.task.kind in TOGETHER:
            raise ValueError(f"the task {self.task.kind} is done together, so it cannot be a queue")
        if self.is_queue and self.markers:
            raise ValueError("a queue chooses each image, so it cannot follow [markers]")
        names = {CLASSIFIER} if self.images.classifier else set()
        wearers: dict[tuple[Source, int], str] = {}
        for member in self.members:
            if member.name.casefold() in names:
                raise ValueError(f"two members are named {member.name}")
            names.add(member.name.casefold())
            if member.eeg:
                cap = (member.eeg.address, member.eeg.box or 1)
                if (other := wearers.setdefault(cap, member.name)) != member.name:
                    raise ValueError(f"{other} and {member.name} both have the EEG of {member.eeg}")

    @property
    def is_queue(self) -> bool:
        """Whether each member takes items at their own pace. Nothing else decides that."""
        return self.decision.looks is not None or self.decision.sure is not None

    @property
    def is_rsvp(self) -> bool:
        return self.task.kind == "rsvp"

    def question(self, run: str) -> str:
        """A task that draws its own images has a question that does not fit the user's."""
        folder = self.images.folder if run != "calibration" else self.images.calibration_folder
        return (
            self.task.folder_question
            if folder and self.task.has_two_questions
            else self.task.question
        )

    @property
    def member_names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)
