"""The events that BIDS keeps beside a recording."""

import math
import re
from dataclasses import replace
from pathlib import Path

from cbci_engine.errors import InputError
from cbci_engine.signals.trigger_input import TimedLabel
from cbci_engine.storage.recordings.content import Recording
from cbci_engine.storage.tables.sheets import read_sheet
from cbci_engine.storage.text import read_text

_LABEL_COLUMNS = ("trial_type", "event_type", "value")


def with_bids_events(recording: Recording, path: Path) -> Recording:
    """They replace the file's own annotations. Trigger codes that they do not repeat stay."""
    if (table := _events_file(path)) is None or recording.events_are_streams:
        return recording
    events, left_out = _read_events(table)
    if not events:
        return replace(recording, notes=(*recording.notes, f"{table.name} holds no event."))
    labels = {label for _, label in events}
    codes = [each for s in recording.streams for each in s.events if each[1] not in labels]
    note = f"The events are those of {table.name}."
    note += f" {left_out} of its rows have no onset or no label, and are left out." * bool(left_out)
    return replace(recording, events=sorted(events + codes), notes=(*recording.notes, note))


def _events_file(path: Path) -> Path | None:
    """The nearest that applies: one higher up in the data set serves every file that it fits."""
    if not (match := re.fullmatch(r"(.+)_(i?eeg|meg)\.[\w.]+", path.name)):
        return None
    entities = set(match[1].split("_"))
    for level, folder in enumerate(path.absolute().parents[:4]):
        is_root = (folder / "dataset_description.json").exists()
        if not level or is_root or folder.name.startswith(("sub-", "ses-")):
            tables = folder.glob("*_events.tsv")
            if fitting := [each for each in tables if set(each.name.split("_")[:-1]) <= entities]:
                return max(fitting, key=lambda each: len(each.name))
    return None


def _read_events(table: Path) -> tuple[list[TimedLabel], int]:
    if len(read_text(table).strip().splitlines()) < 2:
        return [], 0
    sheet = read_sheet(table, ("onset",))
    columns = [sheet.columns[name] for name in _LABEL_COLUMNS if name in sheet.columns]
    if not columns:
        raise InputError(f"{table} has none of the columns {', '.join(_LABEL_COLUMNS)}.")
    events = []
    for index, (onset, *labels) in enumerate(zip(sheet.columns["onset"], *columns, strict=True)):
        label = next((each for each in labels if each.casefold() not in ("", "n/a")), "")
        if label and onset.casefold() not in ("", "n/a"):
            try:
                onset_s = float(onset.replace(",", "."))
            except ValueError:
                onset_s = math.nan
            if not math.isfinite(onset_s):
                raise sheet.mistake(index, f"the onset {onset} is no number of seconds")
            events.append((onset_s, label))
    return events, len(sheet.rows) - len(events)
