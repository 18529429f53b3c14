"""A session in other programs' formats: BIDS, FIF, BDF and CSV."""

import json
import re
import secrets
import warnings
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import mne
import numpy as np
from msgspec.structs import replace

from cbci_engine.analysis.export.connections import Segment, events_in, recorded_only, segments
from cbci_engine.analysis.export.raws import SIMULATED_NOTE, montage_of, raw_of
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError
from cbci_engine.folders import file_stem, make_private_folder
from cbci_engine.signals.gaze import find_gaze_layout
from cbci_engine.signals.headsets import BIOSEMI
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.results import (
    NOT_SEARCHED_TABLE,
    REPLACED_TABLE,
    Table,
    not_searched_table,
    result_tables,
    session_tables,
    write_results,
)
from cbci_engine.storage.tables.sheets import write_csv, write_workbook


class Exporter:
    """Pseudonyms are dealt at random and kept nowhere. Free text is left out with the names."""

    def __init__(
        self,
        saved: SavedSession,
        pseudonymise: bool,
        say: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._saved, self._pseudonymise, self._say = saved, pseudonymise, say
        self._unowned = [] if saved.profile.members else list(recorded_only(saved))
        members = [*saved.state.members, *dict.fromkeys(s.member.name for s in self._unowned)]
        if pseudonymise:
            secrets.SystemRandom().shuffle(members)
        self._subjects = {name: f"{number:02d}" for number, name in enumerate(members, start=1)}
        self._names = {
            name: f"P{n}" if pseudonymise else name for name, n in self._subjects.items()
        }

    def bids(self, folder: Path) -> None:
        import mne_bids

        task, written = re.sub(r"\W", "", self._saved.profile.task.kind), set()
        for segment in self._eeg_segments():
            raw, subject = raw_of(segment, self._saved), self._subjects[segment.member.name]
            path = mne_bids.BIDSPath(
                subject,
                task=task,
                run=segment.run,
                root=make_private_folder(folder),
                datatype="eeg",
            )
            with warnings.catch_warnings(action="ignore"):
                mne_bids.write_raw_bids(
                    raw, path, allow_preload=True, format="BrainVision", verbose="error"
                )
            self._describe_device(path, segment)
            written.add(segment.member.name)
        rows = sorted((f"sub-{self._subjects[member]}", member) for member in written)
        if not self._pseudonymise:
            write_csv(
                make_private_folder(folder / "sourcedata") / "members.csv",
                ("participant_id", "member"),
                rows,
            )
        if self._saved.state.simulated:
            readme = folder / "README"
            readme.write_text(f"{SIMULATED_NOTE}\n\n{readme.read_text('utf-8-sig')}", "utf-8")

    def raws(self, folder: Path, suffix: str) -> None:
        for segment in self._eeg_segments():
            raw, path = (
                raw_of(segment, self._saved),
                make_private_folder(folder) / f"{self._stem(segment)}_eeg{suffix}",
            )
            with warnings.catch_warnings(action="ignore"):
                if suffix == ".fif":
                    raw.save(path, fmt="double", verbose="error")
                else:
                    mne.export.export_raw(path, raw, physical_range="channelwise", verbose="error")

    def tables(self, folder: Path) -> None:
        records, happenings = (
            self.records,
            self._happenings(),
        )
        eyes = list(segments(self._saved, "gaze"))
        if not (records or happenings or eyes):
            raise InputError("This session holds no decision, event or gaze to export.")
        write_results(make_private_folder(folder), records, self._saved.state.simulated)
        for name, table in self._coverage_tables().items():
            write_csv(folder / name, *table)
        for segment in eyes:
            assert segment.member.gaze
            positions = find_gaze_layout(segment.spec.channels, segment.member.gaze).positions(
                segment.samples
            )
            rows = np.column_stack([segment.times, positions]).tolist()
            write_csv(folder / f"{self._stem(segment)}_gaze.csv", ("time", "x", "y"), rows)
        write_csv(folder / "events.csv", ("member", "time", "event"), happenings)

    def workbook(self, path: Path) -> None:
        """Excel takes a CSV without a byte-order mark for its own code page, and garbles names."""
        state = self._saved.state
        tables = session_tables(state)
        if self._pseudonymise:
            tables = result_tables(self.records, state.simulated) | self._coverage_tables()
        if not any(rows for name, (_, rows) in tables.items() if name != NOT_SEARCHED_TABLE):
            raise InputError("This session holds no answer or decision to export.")
        make_private_folder(path.parent)
        write_workbook(path, {name.removesuffix(".csv"): table for name, table in tables.items()})

    @property
    def records(self) -> list[TrialRecord]:
        return [self._renamed(record) for record in self._saved.records]

    def _coverage_tables(self) -> dict[str, Table]:
        """What `items.csv` leaves out."""
        state, tables = self._saved.state, {}
        if state.ledger.is_listed:
            header, rows = not_searched_table(state.ledger.records(), state.simulated)
            tables[NOT_SEARCHED_TABLE] = (header, list(rows))
        if replaced := state.ledger.replaced_results():
            records = [self._renamed(state.trials.result_of(item)) for item in replaced]
            tables[REPLACED_TABLE] = result_tables(records, state.simulated)["items.csv"]
        return tables

    def _happenings(self) -> list[tuple[str, float, str]]:
        logged = [
            (self._names[member], time_t, label)
            for member in sorted(self._names, key=self._subjects.__getitem__)
            for entry in self._saved.entries
            for time_t, label in events_in(self._saved.state, entry.event, member)
        ]
        return logged + [(self._names[s.member.name], *e) for s in self._unowned for e in s.events]

    def _eeg_segments(self) -> Iterator[Segment]:
        exported = set()
        for segment in chain(segments(self._saved, "eeg"), self._unowned):
            exported.add(segment.member.name)
            yield segment
        if not exported:
            raise InputError("This session holds no EEG to export.")
        profile = self._saved.profile
        if lacking := [m.name for m in self._saved.members if m.eeg and m.name not in exported]:
            self._say(f"The session holds no EEG of {', '.join(lacking)}.")
        if profile.members and (others := profile.storage.also_record):
            self._say(
                f"{', '.join(map(str, others))} belong to no member, and stay in the XDF alone."
            )

    def _describe_device(self, path: Any, segment: Segment) -> None:
        """mne-bids names the maker of the file format, which is not the amplifier's."""
        montage = montage_of(segment, self._saved)
        sidecar = Path(path.copy().update(suffix="eeg", extension=".json").fpath)
        content = json.loads(sidecar.read_text("utf-8-sig"))
        is_biosemi, later = montage.headset == BIOSEMI, montage.reference_name
        content["Manufacturer"] = montage.headset.maker or "n/a"
        content["EEGReference"] = (
            "CMS/DRL, not yet referenced" if is_biosemi else "the device's own"
        )
        if montage.reference:
            labels = [montage.labels[at] for at in montage.reference]
            named = "" if montage.is_average_referenced else f" ({', '.join(labels)})"
            content["EEGReference"] += f"; cbci referenced to {later}{named}"
        if is_biosemi:
            content["EEGGround"] = "CMS/DRL"
        sidecar.write_text(json.dumps(content, indent=4), "utf-8")

    def _stem(self, segment: Segment) -> str:
        simulated = "simulated_" * self._saved.state.simulated
        return f"{simulated}{file_stem(self._names[segment.member.name])}_run-{segment.run}"

    def _renamed(self, record: TrialRecord) -> TrialRecord:
        if not (self._pseudonymise and (final := record.final)):
            return record
        votes = [replace(v, member=self._names.get(v.member, v.member)) for v in final.votes]
        final = replace(final, votes=tuple(sorted(votes, key=lambda vote: vote.member)))
        override = record.override and replace(record.override, reason="")
        kept = TrialRecord(record.started, "", decided=final, override=override)
        kept.flagged, kept.is_settled = record.flagged, record.is_settled
        kept.status = record.status
        kept.abstained = tuple(self._names[member] for member in record.abstained)
        return kept
