"""The formats that MNE reads, with what it leaves out or passes over in silence."""

import re
import tempfile
from bisect import bisect_left
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.signals.trigger_input import TimedLabel, TriggerInput
from cbci_engine.storage.recordings.checks import bdf_status, is_unfinished_fif, why_cut
from cbci_engine.storage.recordings.content import (
    RecordedStream,
    Recording,
    analogue_note,
    trigger_codes,
)
from cbci_engine.storage.recordings.edf import EdfLayout

_IN_VOLTS = ("eeg", "eog", "ecg", "emg")


def read_with_mne(path: Path, suffix: str) -> Recording:
    import mne

    mne.set_log_level("CRITICAL")
    notes: list[str] = []
    edf = EdfLayout.of(path) if suffix in (".edf", ".bdf") else None
    raw = _open_edf(path, edf) if edf else _OPENERS[suffix](path, notes)
    cause = why_cut(path) or why_cut(path, raw)
    if cause := _crop_to_readable(raw, path) or cause:
        notes.append(f"It is cut short, and gives {raw.times[-1]:.1f} s: {cause}.")
    kinds, rate_hz = raw.get_channel_types(), float(raw.info["sfreq"])
    scale = np.array([1e6 if kind in _IN_VOLTS else 1.0 for kind in kinds])
    status = bdf_status(path) if edf and edf.is_bdf else None
    status = status if status is not None and len(status) == raw.n_times else None
    labels = [("Trig1" if status is not None and n == "Status" else n) for n in raw.ch_names]
    if edf:
        labels = _with_clashes(labels, edf.labels)
    channels = [
        Channel(label, kind.upper(), "microvolts" if kind in _IN_VOLTS else "")
        for label, kind in zip(labels, kinds, strict=True)
    ]

    def read(start: int, stop: int) -> Floats:
        samples = raw.get_data(start=start, stop=stop).T * scale
        if status is not None:
            samples[:, labels.index("Trig1")] = status[start:stop]
        return samples

    times, marks, first_s = raw.times, raw.annotations, raw.first_time
    annotations = [
        (float(t - first_s), str(d)) for t, d in zip(marks.onset, marks.description, strict=True)
    ]
    if edf and edf.has_pauses:
        times, annotations = _with_pauses(path, edf, raw, notes)
    spec = StreamSpec(
        path.name.split(".")[0] or "recording",
        "Gaze" if "eyegaze" in kinds and "eeg" not in kinds else "EEG",
        rate_hz,
        tuple(channels),
        cms_in_range_bit=None if status is None else 1,
    )
    found: list[TimedLabel] = []
    if codes := TriggerInput.of(spec):
        at, is_status = codes.column, codes.label == "Trig1" and status is not None
        values = status if is_status and status is not None else raw.get_data([at])[0] * scale[at]
        found = trigger_codes(codes, times, values, rate_hz)
        if codes.is_analogue:
            notes.append(analogue_note(codes.label))
            channels[at] = Channel(f"{codes.label} (analogue)", "MISC")
    stream = RecordedStream(replace(spec, channels=tuple(channels)), times, read, tuple(found))
    return Recording([stream], sorted(annotations + found), notes=tuple(notes))


def _open_edf(path: Path, edf: EdfLayout) -> Any:
    """By its header, whatever its name ends in."""
    import mne

    if not edf.whole_records(path):
        raise InputError(f"{path} is cut short: it holds no whole data record.")
    reader = mne.io.read_raw_bdf if edf.is_bdf else mne.io.read_raw_edf
    if edf.is_bdf == (path.suffix.lower() == ".bdf"):
        return reader(path, encoding=edf.encoding(path))
    with path.open("rb") as file:
        return reader(file, preload=True, encoding=edf.encoding(path))


def _open_brainvision(path: Path, notes: list[str]) -> Any:
    """The header names the other two files, and keeps their old names when all are renamed."""
    import mne

    header, overrides = path.read_text("latin1"), {}
    for key, override in (("DataFile", "data_fname"), ("MarkerFile", "marker_fname")):
        if not (named := re.search(rf"^{key}=(.+?)\s*$", header, re.MULTILINE)):
            continue
        name = named[1].encode("latin1").decode(errors="replace")
        beside = path.with_suffix(Path(name).suffix)
        if beside.exists() and beside.name != name:
            overrides[override] = beside
            notes.append(f"It names {name}; {beside.name} is read in its place.")
    return mne.io.read_raw_brainvision(path, overrides=overrides)


def _open_eeglab(path: Path, notes: list[str]) -> Any:
    import mne

    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "trials" in str(error):
            raise _epoched(path) from None
        raise


def _open_fif(path: Path, notes: list[str]) -> Any:
    import mne

    try:
        return mne.io.read_raw_fif(path)
    except ValueError:
        if is_unfinished_fif(path):
            raise InputError(f"{path} is cut short before its first sample.") from None
        if mne.what(path) in ("epochs", "evoked"):
            raise _epoched(path) from None
        raise


def _open_eyelink(path: Path, notes: list[str]) -> Any:
    """MNE needs each block's last line, so a cut file is given one."""
    import mne

    content = path.read_bytes()
    if re.findall(rb"^(START|END)\b", content, re.MULTILINE)[-1:] != [b"START"]:
        return mne.io.read_raw_eyelink(path)
    whole = content[: content.rfind(b"\n") + 1]
    if not (stamps := re.findall(rb"^(\d+)\s", whole, re.MULTILINE)):
        raise InputError(f"{path} is cut short: it holds no sample.")
    with tempfile.TemporaryDirectory() as folder:
        end = b"END\t%b\tSAMPLES\tEVENTS\tRES\t1\t1\n" % stamps[-1]
        (mended := Path(folder, path.name)).write_bytes(whole + end)
        return mne.io.read_raw_eyelink(mended)


_OPENERS = {
    ".vhdr": _open_brainvision,
    ".set": _open_eeglab,
    ".fif": _open_fif,
    ".asc": _open_eyelink,
}


def _epoched(path: Path) -> InputError:
    return InputError(
        f"{path} is epoched. cbci needs the continuous recording, to filter it itself."
    )


def _crop_to_readable(raw: Any, path: Path) -> str:
    """So that data which end early fail now, and not in mid-replay. Says if they do."""

    def is_lacking(sample: int) -> bool:
        try:
            raw.get_data(start=sample, stop=sample + 1)
        except (RuntimeError, ValueError, AssertionError, AttributeError, TypeError):
            return True
        return False

    if raw.n_times and not is_lacking(raw.n_times - 1):
        return ""
    promised, count = raw.n_times, bisect_left(range(raw.n_times), True, key=is_lacking)
    if count < 2:
        raise InputError(f"{path} is cut short: it holds no sample.")
    raw.crop(tmax=raw.times[count - 1])
    return f"its data end at sample {count} of {promised}"


def _with_clashes(labels: list[str], given: list[str]) -> list[str]:
    """MNE numbers channels of the same label, which would hide that they clash."""
    plain = (re.sub(r"-(\d+|[a-z])$", "", label) for label in labels)
    return [
        short if given.count(short) > 1 else label
        for label, short in zip(labels, plain, strict=True)
    ]


def _with_pauses(
    path: Path, edf: EdfLayout, raw: Any, notes: list[str]
) -> tuple[Floats, list[TimedLabel]]:
    """MNE joins the records of EDF+D end to end, and leaves the annotations where they were."""
    starts_s, annotations = edf.timeline(path)
    within_s = raw.times[: raw.n_times // len(starts_s)]
    if pauses := int((np.diff(starts_s) > edf.record_s + within_s[-1] / len(within_s)).sum()):
        notes.append(f"It has {pauses} pause{'s' * (pauses > 1)}, and no epoch spans one.")
    return (starts_s[:, None] + within_s).ravel(), annotations
