"""What a recording holds, whatever its format."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cbci_engine.arrays import Floats
from cbci_engine.signals import triggers
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.signals.trigger_input import TimedLabel, TriggerInput


@dataclass(frozen=True)
class RecordedStream:
    spec: StreamSpec
    times: Floats  # seconds from the start of the recording
    read: Callable[[int, int], Any]  # (samples, channels) between two indices; EEG in µV
    events: tuple[TimedLabel, ...] = ()  # its trigger codes, or its markers


@dataclass(frozen=True)
class Recording:
    streams: list[RecordedStream]
    events: list[TimedLabel]  # those of all streams, and the file's own
    events_are_streams: bool = False
    notes: tuple[str, ...] = ()  # what is missing from the file, or was not taken as it stands


def trigger_codes(
    codes: TriggerInput, times: Floats, values: Floats, rate_hz: float
) -> list[TimedLabel]:
    """None of a channel that proves to be analogue, as `codes` then says."""
    codes.is_analogue = triggers.is_analogue(values, rate_hz)
    return codes.decode(times, values) if len(times) else []


def analogue_note(label: str) -> str:
    return f"The channel {label} holds an analogue signal, so no codes are read from it."
