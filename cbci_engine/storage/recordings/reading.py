"""Recordings from other software: BDF, EDF, BrainVision, EEGLAB, FIF, EyeLink ASC and XDF."""

import warnings
from dataclasses import replace
from pathlib import Path

from cbci_engine.errors import InputError, explain
from cbci_engine.storage.recordings.bids import with_bids_events
from cbci_engine.storage.recordings.content import RecordedStream as RecordedStream
from cbci_engine.storage.recordings.content import Recording as Recording
from cbci_engine.storage.recordings.mne_formats import read_with_mne
from cbci_engine.storage.recordings.xdf_format import read_xdf
from cbci_engine.storage.text import require_file

_FORMATS = {
    ".bdf": "BDF",
    ".edf": "EDF",
    ".vhdr": "BrainVision",
    ".set": "EEGLAB",
    ".fif": "FIF",
    ".asc": "EyeLink ASC",
    ".xdf": "XDF",
}
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def is_recording(path: Path) -> bool:
    """By its name alone."""
    return (
        path.name.lower().removesuffix(".gz").endswith((*_FORMATS, *_HEADER_OF))
        and not path.is_dir()
    )


def read_recording(path: Path) -> Recording:
    """A cut file gives what it holds, with a note."""
    require_file(path)
    if path.suffix.lower() in _HEADER_OF:
        path = path.with_suffix(_HEADER_OF[path.suffix.lower()])
        require_file(path)
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix in (".gz", ".xdfz", ".zip"):
        raise InputError(f"{path} is compressed. Unpack it first.")
    if suffix not in _FORMATS:
        names = ", ".join(_FORMATS.values())
        raise InputError(f"{path} is not a recording that cbci reads. It reads {names}.")
    try:
        with warnings.catch_warnings(action="ignore"):
            recording = read_xdf(path) if suffix == ".xdf" else read_with_mne(path, suffix)
    except (InputError, PermissionError):
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path} needs a file that is missing: {explain(error)}") from None
    except (ImportError, NotImplementedError) as error:
        raise InputError(f"{path} uses what is not supported here: {explain(error)}") from None
    except Exception as error:  # the readers raise many kinds on a cut or foreign file
        raise InputError(
            f"{path} could not be read as {_FORMATS[suffix]} ({explain(error)[:200]}). It may be "
            "cut short, or use a feature that is not supported."
        ) from None
    recording = with_bids_events(recording, path)
    return replace(recording, notes=tuple(f"{path.name}: {note}" for note in recording.notes))
