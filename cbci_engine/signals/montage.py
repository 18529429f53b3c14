"""Which of a stream's channels are one member's electrodes, found by label."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from cbci_engine.errors import InputError
from cbci_engine.profile import Cap, EegSource
from cbci_engine.signals.stream import Channel

_CAP_32 = """Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz
    O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz"""
_CAP_64 = """Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7
    CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz
    Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz
    C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2"""
PINS = tuple(f"{bank}{number}" for bank in "AB" for number in range(1, 33))
CAPS = {32: tuple(_CAP_32.split()), 64: tuple(_CAP_64.split())}

_SPELLING = {label.casefold(): label for label in CAPS[64]}
_EARLOBES = (("ex1", "ex2"), ("a1", "a2"), ("m1", "m2"))
_TRIGGER = re.compile(r"trig\w*|status|sti ?\d*|markers?")
_NOT_SCALP = re.compile(
    r"ex\d+|aux\d*|aib\d+|[am][12]|.*(eog|ecg|ekg|emg|gaze|pupil|eye).*|(acc|gyro).*|gsr\d|erg\d"
    r"|resp|plet|temp|counter|battery.*|validation.*|right aux"
)
_MICROVOLTS_PER = {"v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "nv": 1e-3, "nanovolt": 1e-3}


@dataclass(frozen=True)
class Montage:
    """A member's scalp electrodes, followed by any reference electrodes off the scalp."""

    labels: tuple[str, ...]
    pins: tuple[str, ...]  # what the device calls each
    columns: tuple[int, ...]
    microvolts_per_unit: tuple[float, ...]
    scalp_count: int
    reference: tuple[int, ...]  # positions in `labels`; empty keeps the device's own

    @property
    def is_average_referenced(self) -> bool:
        return len(self.reference) == self.scalp_count and max(self.reference) < self.scalp_count

    @property
    def scalp(self) -> tuple[str, ...]:
        return self.labels[: self.scalp_count]


def split_box(label: str) -> tuple[str, int | None]:
    """`A1_Box2` over LSL and `2-A1` in BDF are both pin A1 of a daisy chain's second box."""
    if match := re.fullmatch(r"(.+)_box(\d)", label.strip(), re.IGNORECASE):
        return match[1], int(match[2])
    if match := re.fullmatch(r"([1-4])-(.+)", label.strip()):
        return match[2], int(match[1])
    return label.strip(), None


def boxes_in(channels: Iterable[Channel]) -> list[int]:
    return sorted({box for channel in channels if (box := split_box(channel.label)[1])})


def wearable_boxes(channels: Iterable[Channel]) -> list[int | None]:
    """One entry for each cap that a stream can carry."""
    return [*boxes_in(channels)] or [None]


def label_key(label: str) -> str:
    """The form in which labels are compared: any letter case, and BDF's EXG1 as LSL's EX1."""
    key = re.sub(r"^eeg[ _-]+", "", label.strip().casefold())
    return re.sub(r"^exg(?=\d)", "ex", key)


def trigger_column(channels: Iterable[Channel]) -> int | None:
    return next((column for column, channel in enumerate(channels) if _is_trigger(channel)), None)


def likely_cap(channels: Iterable[Channel]) -> Cap | None:
    """The cap that fills the pins on offer. Only the operator knows for sure."""
    keys = {label_key(split_box(channel.label)[0]) for channel in channels}
    caps: tuple[Cap, ...] = (64, 32)
    return next((cap for cap in caps if keys >= {pin.casefold() for pin in PINS[:cap]}), None)


def find_montage(channels: tuple[Channel, ...], source: EegSource) -> Montage:
    columns = _columns_of_box(channels, source)
    named = _name_scalp(channels, columns, source)
    scalp_count = len(named)
    if not named:
        raise InputError(f"{source} has no EEG channels.")
    known = columns | {label_key(label): column for column, label in named.items()}
    reference = _reference_columns(known, list(named), source)
    for column in reference:
        named.setdefault(column, split_box(channels[column].label)[0])
    order = list(named)
    return Montage(
        labels=tuple(named.values()),
        pins=tuple(split_box(channels[column].label)[0] for column in order),
        columns=tuple(order),
        microvolts_per_unit=tuple(_scale(channels[column], source) for column in order),
        scalp_count=scalp_count,
        reference=tuple(order.index(column) for column in reference),
    )


def _is_trigger(channel: Channel) -> bool:
    by_kind = channel.kind.casefold() in ("trigger", "stim")
    return by_kind or bool(_TRIGGER.fullmatch(label_key(channel.label)))


def _columns_of_box(channels: tuple[Channel, ...], source: EegSource) -> dict[str, int]:
    boxes = boxes_in(channels)
    if boxes and source.box not in boxes:
        raise InputError(f"{source} is a daisy chain: choose the member's box, one of {boxes}.")
    if not boxes and source.box not in (None, 1):
        raise InputError(f"{source} is no daisy chain, so it has no box {source.box}.")
    columns: dict[str, int] = {}
    for column, channel in enumerate(channels):
        label, box = split_box(channel.label)
        if (not boxes or box == source.box) and not _is_trigger(channel):
            columns.setdefault(label_key(label), column)
    return columns


def _name_scalp(
    channels: tuple[Channel, ...], columns: dict[str, int], source: EegSource
) -> dict[int, str]:
    pin_labelled = "a3" in columns  # in the 10-20 system, A1 and A2 are the earlobes
    if pin_labelled and source.cap:
        pins = [pin.casefold() for pin in PINS[: source.cap]]
        if absent := [pin.upper() for pin in pins if pin not in columns]:
            raise InputError(
                f"{source} lacks pin {absent[0]} of the {source.cap}-channel cap. "
                "Choose more channels in the connector, or another cap."
            )
        return {columns[pin]: label for pin, label in zip(pins, CAPS[source.cap], strict=True)}
    return {
        column: _SPELLING.get(key, split_box(channels[column].label)[0])
        for key, column in columns.items()
        if channels[column].kind.casefold() in ("", "eeg")
        and (not _NOT_SCALP.fullmatch(key) or (pin_labelled and key in ("a1", "a2")))
    }


def _reference_columns(known: dict[str, int], scalp: list[int], source: EegSource) -> list[int]:
    match source.reference:
        case "none":
            return []
        case "average":
            return scalp
        case "auto":
            for pair in _EARLOBES:
                if all(key in known and known[key] not in scalp for key in pair):
                    return [known[key] for key in pair]
            return scalp if "a3" in known else []  # BioSemi's signals must be referenced
    if absent := [label for label in source.reference if label_key(label) not in known]:
        raise InputError(f"{source} has no channel {absent[0]} to use as the reference.")
    return [known[label_key(label)] for label in source.reference]


def _scale(channel: Channel, source: EegSource) -> float:
    unit = channel.unit if source.unit == "auto" else source.unit
    if re.fullmatch(r"0|-[369]", unit):  # mne-lsl gives the power of ten of a volt
        return 10.0 ** (int(unit) + 6)
    return _MICROVOLTS_PER.get(unit.casefold().removesuffix("s"), 1.0)
