"""Recordings from other software: BDF, EDF, BrainVision, EEGLAB, FIF, EyeLink ASC and XDF."""

import logging
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError, explain
from cbci_engine.signals import triggers
from cbci_engine.signals.montage import trigger_column
from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.storage import xdf
from cbci_engine.storage.recording_checks import bdf_status, refuse_if_cut
from cbci_engine.storage.text import require_file

_FORMATS = {
    ".bdf": ("BDF", "read_raw_bdf"),
    ".edf": ("EDF", "read_raw_edf"),
    ".vhdr": ("BrainVision", "read_raw_brainvision"),
    ".set": ("EEGLAB", "read_raw_eeglab"),
    ".fif": ("FIF", "read_raw_fif"),
    ".asc": ("EyeLink ASC", "read_raw_eyelink"),
    ".xdf": ("XDF", ""),
}
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_IN_VOLTS = ("eeg", "eog", "ecg", "emg")


@dataclass(frozen=True)
class RecordedStream:
    spec: StreamSpec
    times: Floats  # seconds from the start of the recording
    read: Callable[[int, int], Any]  # (samples, channels) between two indices; EEG in µV


@dataclass(frozen=True)
class Recording:
    streams: list[RecordedStream]
    events: list[tuple[float, str]]
    events_are_streams: bool = False


def is_recording(path: Path) -> bool:
    """By its name alone."""
    return (
        path.name.lower().removesuffix(".gz").endswith((*_FORMATS, *_HEADER_OF))
        and not path.is_dir()
    )


def read_recording(path: Path) -> Recording:
    require_file(path)
    if path.suffix.lower() in _HEADER_OF:
        path = path.with_suffix(_HEADER_OF[path.suffix.lower()])
        require_file(path)
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix not in _FORMATS:
        names = ", ".join(name for name, _ in _FORMATS.values())
        raise InputError(f"{path} is not a recording that cbci reads. It reads {names}.")
    name, reader = _FORMATS[suffix]
    try:
        refuse_if_cut(path)
        with warnings.catch_warnings(action="ignore"):
            return _read_with_mne(path, reader) if reader else _read_xdf(path)
    except (InputError, ImportError):
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path} needs a file that is missing: {explain(error)}") from None
    except Exception as error:  # the readers raise many kinds on a cut or foreign file
        cause = explain(error)[:150]
        raise InputError(f"{path} is cut short, damaged or not {name} ({cause}).") from None


def _read_with_mne(path: Path, reader: str) -> Recording:
    import mne

    mne.set_log_level("CRITICAL")
    try:
        raw = getattr(mne.io, reader)(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        raw = getattr(mne.io, reader)(path, encoding="latin1")  # older EDF+ annotations
    refuse_if_cut(path, raw)
    raw.get_data(start=raw.n_times - 1)  # fails now, not in mid-replay, where the data end early
    kinds, rate_hz = raw.get_channel_types(), float(raw.info["sfreq"])
    scale = np.array([1e6 if kind in _IN_VOLTS else 1.0 for kind in kinds])
    status = bdf_status(path) if reader == "read_raw_bdf" else None
    labels = [("Trig1" if status is not None and n == "Status" else n) for n in raw.ch_names]
    channels = tuple(
        Channel(label, kind.upper(), "microvolts" if kind in _IN_VOLTS else "")
        for label, kind in zip(labels, kinds, strict=True)
    )

    def read(start: int, stop: int) -> Floats:
        samples = raw.get_data(start=start, stop=stop).T * scale
        if status is not None:
            samples[:, labels.index("Trig1")] = status[start:stop]
        return samples

    events = [
        (float(onset - raw.first_time), str(label))
        for onset, label in zip(raw.annotations.onset, raw.annotations.description, strict=True)
    ]
    stim = [at for at, kind in enumerate(kinds) if kind == "stim"]
    if stim:
        summed = [at for at in stim if re.fullmatch("STI ?(014|101)|Trig1", labels[at])]
        column = raw.get_data((summed or stim)[:1])[0] if status is None else status
        codes = triggers.TriggerDecoder(rate_hz).push(raw.times, triggers.status_words(column))
        events += [(time, str(code)) for time, code in codes]
    spec = StreamSpec(
        path.name.split(".")[0] or "recording",
        "Gaze" if "eyegaze" in kinds and "eeg" not in kinds else "EEG",
        rate_hz,
        channels,
        cms_in_range_bit=None if status is None else 1,
    )
    return Recording([RecordedStream(spec, raw.times, read)], sorted(events))


def _read_xdf(path: Path) -> Recording:
    import pyxdf

    headers = xdf.stream_headers(path)
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    loaded = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    start = min((s["time_stamps"][0] for s in loaded if len(s["time_stamps"])), default=0.0)
    streams, events = [], []
    for stream in loaded:
        spec = replace(StreamSpec.from_xml(headers[stream["info"]["stream_id"]]), hostname="")
        times, samples = stream["time_stamps"] - start, stream["time_series"]
        streams.append(RecordedStream(spec, times, partial(_rows, samples)))
        if spec.is_text or spec.kind.casefold() == "markers":
            events += [(float(t), str(row[0])) for t, row in zip(times, samples, strict=True)]
        elif (column := trigger_column(spec.channels)) is not None and len(times):
            words = triggers.status_words(samples[:, column])
            codes = triggers.TriggerDecoder(spec.rate_hz).push(times, words)
            events += [(time, str(code)) for time, code in codes]
    return Recording(streams, sorted(events), events_are_streams=True)


def _rows(samples: Any, start: int, stop: int) -> Any:
    return samples[start:stop]
