"""Any recorder's XDF, read through pyxdf, with each amplifier on its sample clock."""

import io
import logging
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.signals.channels import counter_column, may_hold_eeg, named_channels
from cbci_engine.signals.clock import SMALLEST_STEP_S, SampleClock
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.signals.trigger_input import MarkerInput, TriggerInput
from cbci_engine.storage import xdf
from cbci_engine.storage.recordings.content import (
    RecordedStream,
    Recording,
    analogue_note,
    trigger_codes,
)

_FOREIGN_CLOCK_S = 1e6
_SETTLING_S = 4.0


def read_xdf(path: Path) -> Recording:
    length, headers = xdf.intact_length(path), xdf.stream_headers(path)
    lost = path.stat().st_size - length
    if not headers:
        raise InputError(f"{path} is cut short: it holds no stream.")
    notes = [f"It is cut short, and its last {lost:,} bytes could not be read."] * bool(lost)
    loaded = _load(path, length if lost else None)
    if lost and not any(len(each["time_stamps"]) for each in loaded):
        raise InputError(f"{path} is cut short: it holds no whole sample.")
    start = min((s["time_stamps"][0] for s in loaded if len(s["time_stamps"])), default=0.0)
    streams = []
    for stream in loaded:
        spec = StreamSpec.from_xml(headers[stream["info"]["stream_id"]])
        times, samples = stream["time_stamps"] - start, stream["time_series"]
        events = []
        if spec.is_markers or (spec.is_sparse and spec.is_integer and len(spec.channels) == 1):
            events = MarkerInput().push(times, samples)
        elif len(times):
            if spec.samples_evenly and may_hold_eeg(spec):
                times = _clocked(spec, times, samples, notes)
            if codes := TriggerInput.of(spec):
                events = trigger_codes(codes, times, samples[:, codes.column], spec.rate_hz)
                notes += [analogue_note(codes.label)] * codes.is_analogue
        streams.append(RecordedStream(spec, times, partial(_rows, samples), tuple(events)))
    every_event = sorted(event for stream in streams for event in stream.events)
    return Recording(streams, every_event, events_are_streams=True, notes=tuple(notes))


def _load(path: Path, length: int | None) -> list[dict[str, Any]]:
    """pyxdf would extend its fit of the clock offsets to stamps in Unix time, and so move those
    by hours. Such a stream keeps its own stamps.
    """
    import pyxdf

    stamps = defaultdict(list)

    def note(values: Any, times: Floats, header: Any, stream_id: int) -> tuple[Any, Floats, Any]:
        stamps[stream_id].append(times)
        return values, times, header

    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    with path.open("rb") as file:
        content = file if length is None else io.BytesIO(file.read(length))
        loaded = pyxdf.load_xdf(content, on_chunk=note, dejitter_timestamps=False)[0]
    for stream in loaded:
        own, measured = (
            np.concatenate([[], *stamps[stream["info"]["stream_id"]]]),
            stream["clock_times"],
        )
        if len(own) and len(measured) and abs(own[0] - measured[0]) > _FOREIGN_CLOCK_S:
            stream["time_stamps"] = own
    return list(loaded)


def _clocked(spec: StreamSpec, stamps: Floats, samples: Any, notes: list[str]) -> Floats:
    clock, counter = SampleClock(spec.rate_hz), counter_column(named_channels(spec))
    times = clock.push(stamps, None if counter is None else samples[:, counter])
    times = np.concatenate([times, clock.flush()])
    steps = np.diff(times) - 1 / spec.rate_hz
    is_settling = (times[1:] < times[0] + _SETTLING_S) & (steps < 0)
    if gaps := int(((np.abs(steps) > SMALLEST_STEP_S) & ~is_settling).sum()):
        notes.append(f"{spec.source} has {gaps} gap{'s' * (gaps > 1)} or jump{'s' * (gaps > 1)}.")
    return times


def _rows(samples: Any, start: int, stop: int) -> Any:
    return samples[start:stop]
