"""What each of a stream's channels is: an electrode, a trigger input, a counter or none of them."""

import re
from collections.abc import Iterable

from cbci_engine.errors import InputError
from cbci_engine.profile import EegSource
from cbci_engine.signals.headsets import Headset, recognise
from cbci_engine.signals.stream import Channel, StreamSpec

UNUSED = "-"  # in a profile's `labels`
_TRIGGER = re.compile(r"trig\w*|status|sti ?\d*|markers?")
_OTHER_TRIGGERS = re.compile(r"trg|stetriggerin|devicetrigger")
_WHOLE_CODES = re.compile(r"stetriggerin|trig1|status|sti ?(014|101)")
_COUNTER = re.compile(r"(sample ?)?counter|sample ?index|pack(et|age) ?(num|number|counter)")
_NO_ELECTRODE = re.compile(
    r"time ?(stamps?)?|.*marker.*|.*trigger.*|trg|ste\w+|interpolated?|(raw)?cq.*|cm|x[1-3]"
    r"|(left |right )?aux.*|gyr.*|mag(net.*|[ _]?[xyz])|ppg.*|" + _COUNTER.pattern
)
_NUMBERED = re.compile(r"(ch|chan|channel|eeg)?[ _]?\d+")
_NOT_EEG_STREAMS = re.compile(
    r".*(gaze|eye|pupil|quality).*|impedance.*|audio|video.*|mocap|motion|acc.*|gyro.*|ppg|ecg"
)


def split_box(label: str) -> tuple[str, int | None]:
    """`A1_Box2` over LSL and `2-A1` in BDF are both pin A1 of a daisy chain's second box."""
    if match := re.fullmatch(r"(.+)_box(\d)", label.strip(), re.IGNORECASE):
        return match[1], int(match[2])
    if match := re.fullmatch(r"([1-4])-(.+)", label.strip()):
        return match[2], int(match[1])
    return label.strip(), None


def label_key(label: str) -> str:
    """The form in which labels are compared: any letter case, and BDF's EXG1 as LSL's EX1."""
    key = re.sub(r"^eeg[ _-]+", "", label.strip().casefold())
    return re.sub(r"^exg(?=\d)", "ex", key)


def headset_of(spec: StreamSpec) -> Headset:
    return recognise(spec, {label_key(split_box(channel.label)[0]) for channel in spec.channels})


def may_hold_eeg(spec: StreamSpec) -> bool:
    """Connectors give any type, such as `Data`, so this leaves out only what cannot be EEG."""
    kind = spec.kind.casefold()
    if spec.is_markers or _NOT_EEG_STREAMS.fullmatch(kind):
        return False
    return kind in ("eeg", "exg") or (spec.rate_hz >= 100 and not spec.is_sparse)


def named_channels(spec: StreamSpec, source: EegSource | None = None) -> tuple[Channel, ...]:
    """With the profile's labels, or else the known device's, and a true type for each."""
    channels, known = spec.channels, headset_of(spec)
    if source and source.labels:
        if len(source.labels) > len(channels):
            raise InputError(
                f"{source} has {len(channels)} channels, and the profile gives "
                f"{len(source.labels)} labels."
            )
        labels = [*source.labels, *[UNUSED] * len(channels)]
        channels = tuple(
            Channel(own.label, "unused") if label == UNUSED else Channel(label, "", own.unit)
            for own, label in zip(channels, labels, strict=False)
        )
    elif len(channels) in (known.electrodes, len(known.labels) - 1, len(known.labels)):
        channels = tuple(
            own._replace(label=label) if _NUMBERED.fullmatch(label_key(own.label)) else own
            for own, label in zip(channels, known.labels, strict=False)
        )
    return tuple(each._replace(kind="other") if _is_mistyped(each) else each for each in channels)


def is_trigger(channel: Channel) -> bool:
    by_kind = channel.kind.casefold() in ("trigger", "stim")
    return by_kind or bool(_TRIGGER.fullmatch(label_key(channel.label)))


def trigger_column(channels: Iterable[Channel], label: str = "") -> int | None:
    """The input of that label, or else the one with whole codes before any with single bits."""
    keyed = [(label_key(each.label), at, each) for at, each in enumerate(channels)]
    if label:
        if (column := next((at for key, at, _ in keyed if key == label_key(label)), None)) is None:
            raise InputError(f"There is no channel {label} to read trigger codes from.")
        return column
    inputs = [
        (not _WHOLE_CODES.fullmatch(key), at)
        for key, at, each in keyed
        if is_trigger(each) or _OTHER_TRIGGERS.fullmatch(key)
    ]
    return min(inputs)[1] if inputs else None


def counter_column(channels: Iterable[Channel]) -> int | None:
    columns = (at for at, each in enumerate(channels) if _COUNTER.fullmatch(label_key(each.label)))
    return next(columns, None)


def _is_mistyped(channel: Channel) -> bool:
    is_taken_for_eeg = channel.kind.casefold() in ("", "eeg")
    return is_taken_for_eeg and bool(_NO_ELECTRODE.fullmatch(label_key(channel.label)))
