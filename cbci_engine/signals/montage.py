"""Which of a stream's channels are one member's electrodes, found by label."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace

from cbci_engine.errors import InputError
from cbci_engine.profile import Cap, EegSource
from cbci_engine.signals.channels import headset_of, is_trigger, named_channels
from cbci_engine.signals.channels import label_key as label_key
from cbci_engine.signals.channels import split_box as split_box
from cbci_engine.signals.channels import trigger_column as trigger_column
from cbci_engine.signals.headsets import BIOSEMI, Headset
from cbci_engine.signals.stream import Channel, StreamSpec

_CAP_32 = """Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz
    O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz"""
_CAP_64 = """Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7
    CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz
    Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz
    C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2"""
PINS = tuple(f"{bank}{number}" for bank in "AB" for number in range(1, 33))
CAPS = {32: tuple(_CAP_32.split()), 64: tuple(_CAP_64.split())}

AVERAGE, DEVICES_OWN = "the average", "the device's own"  # references

_SPELLING = {label.casefold(): label for label in CAPS[64]}
_EARLOBES = (("ex1", "ex2"), ("a1", "a2"), ("m1", "m2"))
_NOT_SCALP = re.compile(
    r"ex\d+|aux\d*|aib\d+|[am][12]|.*(eog|ecg|ekg|emg|gaze|pupil|eye).*|(acc|gyro).*|gsr\d|erg\d"
    r"|resp|plet|temp|counter|battery.*|validation.*|right aux"
)
_MICROVOLTS_PER = {"v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "nv": 1e-3, "nanovolt": 1e-3}
_MICROVOLTS_OR_UNSAID = {
    "uv",
    "μv",
    "muv",
    "microv",
    "microvolt",
    "",
    "na",
    "n/a",
    "none",
    "unknown",
}
RAIL_UV = 261_000.0  # just inside ActiveTwo's range
_RAILED_SHARE = RAIL_UV / 262_144
_NO_RAIL_UV = 1e15


@dataclass(frozen=True)
class Montage:
    """A member's scalp electrodes, followed by any reference electrodes off the scalp."""

    labels: tuple[str, ...]
    pins: tuple[str, ...]  # what the device calls each
    columns: tuple[int, ...]
    microvolts_per_unit: tuple[float, ...]
    scalp_count: int
    reference: tuple[int, ...]  # positions in `labels`; empty keeps the device's own
    rail_uv: float = RAIL_UV  # a sample beyond it is at the end of the amplifier's range
    headset: Headset = BIOSEMI
    unknown_unit: str = ""  # what the stream calls a unit that is taken for microvolts

    @property
    def is_average_referenced(self) -> bool:
        return len(self.reference) == self.scalp_count and max(self.reference) < self.scalp_count

    @property
    def reference_name(self) -> str:
        """In words that are the same for the same reference, on any device."""
        keys = tuple(sorted(label_key(self.labels[at]) for at in self.reference))
        if not keys or self.is_average_referenced:
            return AVERAGE if keys else DEVICES_OWN
        return "the earlobes" if keys in _EARLOBES else " and ".join(keys).upper()

    @property
    def scalp(self) -> tuple[str, ...]:
        return self.labels[: self.scalp_count]


def boxes_in(channels: Iterable[Channel]) -> list[int]:
    return sorted({box for channel in channels if (box := split_box(channel.label)[1])})


def wearable_boxes(channels: Iterable[Channel]) -> list[int | None]:
    """One entry for each cap that a stream can carry."""
    return [*boxes_in(channels)] or [None]


def likely_cap(channels: Iterable[Channel]) -> Cap | None:
    """The cap that fills the pins on offer. Only the operator knows for sure."""
    keys = {label_key(split_box(channel.label)[0]) for channel in channels}
    caps: tuple[Cap, ...] = (64, 32)
    return next((cap for cap in caps if keys >= {pin.casefold() for pin in PINS[:cap]}), None)


def find_montage(
    channels: tuple[Channel, ...], source: EegSource, spec: StreamSpec | None = None
) -> Montage:
    """`spec` is the stream that the channels are of, which helps to recognise its device."""
    spec = replace(spec or StreamSpec(source.stream, "EEG", 0.0, ()), channels=channels)
    headset, channels = headset_of(spec), named_channels(spec, source)
    if source.trigger and (column := trigger_column(channels, source.trigger)) is not None:
        channels = (*channels[:column], Channel(source.trigger, "trigger"), *channels[column + 1 :])
    montage = montage_as_labelled(channels, source)
    _refuse_clashes(channels, montage, source)
    range_mv = source.range_mv or headset.range_mv
    units = [channels[column].unit for column in montage.columns]
    is_said = source.unit != "auto" or source.microvolts_per_unit
    return replace(
        montage,
        rail_uv=_RAILED_SHARE * 1000 * range_mv if range_mv else _NO_RAIL_UV,
        headset=headset,
        unknown_unit="" if is_said else next((u for u in units if _known_scale(u) is None), ""),
    )


def montage_as_labelled(channels: tuple[Channel, ...], source: EegSource) -> Montage:
    """Takes the stream at its word, and its range for BioSemi's, as sessions of format 1 did."""
    columns = _columns_of_box(channels, source)
    named = _name_scalp(channels, columns, source)
    if source.electrodes:
        named = _picked(named, channels, columns, source)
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


def _columns_of_box(channels: tuple[Channel, ...], source: EegSource) -> dict[str, int]:
    boxes = boxes_in(channels)
    if boxes and source.box not in boxes:
        raise InputError(f"{source} is a daisy chain: choose the member's box, one of {boxes}.")
    if not boxes and source.box not in (None, 1):
        raise InputError(f"{source} is no daisy chain, so it has no box {source.box}.")
    columns: dict[str, int] = {}
    for column, channel in enumerate(channels):
        label, box = split_box(channel.label)
        if (
            (not boxes or box == source.box)
            and not is_trigger(channel)
            and channel.kind != "unused"
        ):
            columns.setdefault(label_key(label), column)
    return columns


def _is_pin_labelled(keys: Container[str]) -> bool:
    """In the 10-20 system, A1 and A2 are the earlobes."""
    return "a3" in keys or "a4" in keys


def _name_scalp(
    channels: tuple[Channel, ...], columns: dict[str, int], source: EegSource
) -> dict[int, str]:
    pin_labelled = _is_pin_labelled(columns)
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
            return scalp if _is_pin_labelled(known) else []  # BioSemi's signals must be referenced
    if absent := [label for label in source.reference if label_key(label) not in known]:
        raise InputError(f"{source} has no channel {absent[0]} to use as the reference.")
    return [known[label_key(label)] for label in source.reference]


def _picked(
    scalp: dict[int, str], channels: tuple[Channel, ...], columns: dict[str, int], source: EegSource
) -> dict[int, str]:
    known = columns | {label_key(label): column for column, label in scalp.items()}
    if absent := [label for label in source.electrodes if label_key(label) not in known]:
        raise InputError(f"{source} has no channel {absent[0]} to use as an electrode.")
    chosen = sorted({known[label_key(label)] for label in source.electrodes})
    return {column: scalp.get(column) or split_box(channels[column].label)[0] for column in chosen}


def _refuse_clashes(channels: tuple[Channel, ...], montage: Montage, source: EegSource) -> None:
    places = defaultdict(list)
    for number, channel in enumerate(channels, start=1):
        label, box = split_box(channel.label)
        if channel.kind != "unused":
            places[label_key(label), box].append(number)
    for column in montage.columns:
        label, box = split_box(channels[column].label)
        if len(numbers := places[label_key(label), box]) > 1:
            raise InputError(
                f"Channels {' and '.join(map(str, numbers[:4]))} of {source} are both labelled "
                f"{label}. Name them apart in the connector, or with `labels` in the profile."
            )


def _scale(channel: Channel, source: EegSource) -> float:
    unit = channel.unit if source.unit == "auto" else source.unit
    return source.microvolts_per_unit or _known_scale(unit) or 1.0


def _known_scale(unit: str) -> float | None:
    if re.fullmatch(r"0|-[369]", unit):  # mne-lsl gives the power of ten of a volt
        return 10.0 ** (int(unit) + 6)
    key = re.sub(r"[\s_-]", "", unit.casefold()).removesuffix("s")
    return 1.0 if key in _MICROVOLTS_OR_UNSAID else _MICROVOLTS_PER.get(key)
