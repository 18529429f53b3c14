"""The amplifiers that cbci knows, and what their streams leave unsaid."""

import re
from dataclasses import dataclass

from cbci_engine.signals.stream import StreamSpec

BIOSEMI_RANGE_MV = 262.144


@dataclass(frozen=True)
class Headset:
    name: str = ""
    maker: str = ""
    known_by: str = ""  # a pattern for the stream's name, source id, maker or model
    signatures: tuple[str, ...] = ()  # labels that, all together, only this device has
    range_mv: float | None = None  # none where it varies with the model or the connector
    labels: tuple[str, ...] = ()  # of its channels, where the stream gives none
    electrodes: int = 0  # how many of those are


BIOSEMI = Headset(
    "BioSemi", "BioSemi", "biosemi", ("trig1", "a3 a4", "status ex1", "ex1 ex2"), BIOSEMI_RANGE_MV
)
UNICORN = Headset(
    "Unicorn",
    "g.tec",
    r"unicorn|\bun-\d{4}",
    range_mv=750.0,
    labels=(
        *("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"),
        *("AccX", "AccY", "AccZ", "GyroX", "GyroY", "GyroZ", "Battery", "Counter", "Validation"),
    ),
    electrodes=8,
)
HEADSETS = (
    UNICORN,
    Headset("OpenBCI", "OpenBCI", "openbci|obci_", range_mv=187.5),  # at its usual gain of 24
    Headset("Muse", "InteraXon", r"\bmuse", ("tp9 af7 af8 tp10 right_aux",)),
    Headset("Emotiv", "Emotiv", "emotiv", ("interpolate hardwaremarker",)),
    Headset("DSI", "Wearable Sensing", r"\bdsi|ws-default|wearable ?sensing", ("trg",)),
    Headset("LiveAmp", "Brain Products", "liveamp", ("devicetrigger", "stetriggerin")),
    BIOSEMI,
)


def recognise(spec: StreamSpec, label_keys: set[str]) -> Headset:
    """An unknown device is given no range, and nothing is assumed about its channels."""
    keys = {key.replace(" ", "_") for key in label_keys}
    for headset in HEADSETS:
        if any(keys >= set(signature.split()) for signature in headset.signatures):
            return headset
    said = f"{spec.name} {spec.source_id} {spec.maker}".casefold()
    if named := next((each for each in HEADSETS if re.search(each.known_by, said)), None):
        return named
    # Its connector lets the user name the stream, but not its type, size or rate.
    is_unicorn = (spec.kind.casefold(), len(spec.channels), spec.rate_hz) == ("data", 17, 250)
    return UNICORN if is_unicorn else Headset(maker=spec.maker)
