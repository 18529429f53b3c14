"""A saved session as DataFrames and MNE objects."""

import logging
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import pandas as pd
from msgspec import to_builtins

from cbci_engine.analysis.export.connections import segments
from cbci_engine.analysis.export.raws import raw_of
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError
from cbci_engine.interface.frames import table_frame
from cbci_engine.storage.session.results import session_tables

_IMAGES = {"nontarget": 1, "target": 2, "image": 3}
_ANSWERS = {"no": 4, "yes": 5}


class OpenedSession:
    def __init__(self, saved: SavedSession) -> None:
        self._saved = saved
        self.members, self.simulated = saved.state.members, saved.state.simulated

    def __repr__(self) -> str:
        mark = "simulated " * self.simulated
        return f"<{mark}session {self._saved.folder.name}: {', '.join(self.members)}>"

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each of the session's CSV files by its stem, made from the log."""
        made = session_tables(self._saved.state)
        return {name.removesuffix(".csv"): table_frame(table) for name, table in made.items()}

    @property
    def items(self) -> pd.DataFrame:
        return self.tables["items"]

    @property
    def votes(self) -> pd.DataFrame:
        return self.tables["votes"]

    @cached_property
    def events(self) -> pd.DataFrame:
        """The log, with a column for every field that any event has."""
        rows = ({"utc": each.utc} | to_builtins(each.event) for each in self._saved.entries)
        return pd.DataFrame(rows)

    def raw(self, member: str) -> Any:
        """The member's EEG as an `mne.io.Raw`: unfiltered, unreferenced, and with its events.

        Separate connections lie end to end, with a `BAD` boundary between them.
        """
        if member not in self.members:
            raise InputError(f"{member} is not a member. There are: {', '.join(self.members)}.")
        raws = [raw_of(each, self._saved) for each in segments(self._saved, "eeg", member)]
        if not raws:
            raise InputError(f"The session holds no EEG of {member}.")
        if len({(tuple(raw.ch_names), raw.info["sfreq"]) for raw in raws}) > 1:
            raise InputError(f"{member}'s cap or rate changed. `cbci export --fif` has each part.")
        return mne.concatenate_raws(raws, verbose="error")

    def epochs(self, member: str, locked_to: str = "image", **options: Any) -> Any:
        """`mne.Epochs` around each "image" or each "answer". `options` go to MNE.

        Images are `target`, `nontarget` or, with no truth, `image`. Answers are `yes` or `no`.
        """
        if locked_to not in ("image", "answer"):
            raise InputError(f"locked_to is {locked_to}. Allowed: image or answer.")
        raw, codes = self.raw(member), _IMAGES if locked_to == "image" else _ANSWERS
        if codes.keys().isdisjoint(raw.annotations.description):
            raise InputError(f"{member} has no {locked_to} during their EEG.")
        marks, names = mne.events_from_annotations(raw, codes, verbose="error")
        defaults = {"tmin": -0.2, "tmax": 0.8, "preload": True, "verbose": "error"}
        return mne.Epochs(raw, marks, names, **defaults | options)


def open_session(folder: str | PathLike[str]) -> OpenedSession:
    saved = SavedSession.of(Path(folder).expanduser())
    if saved.altered_line:
        text = f"The log of {folder} was changed at line {saved.altered_line}."
        logging.getLogger("cbci_engine").warning(text)
    return OpenedSession(saved)
