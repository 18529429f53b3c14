"""A session in other programs' formats: BIDS, FIF, BDF and CSV."""

import dataclasses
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

from cbci_engine.analysis.review import Review
from cbci_engine.analysis.segments import Segment as Segment
from cbci_engine.analysis.segments import events_in, recorded_only, segments
from cbci_engine.errors import InputError
from cbci_engine.folders import file_stem, make_private_folder
from cbci_engine.signals.channels import headset_of
from cbci_engine.signals.clock import SMALLEST_STEP_S
from cbci_engine.signals.gaze import find_gaze_layout
from cbci_engine.signals.headsets import BIOSEMI
from cbci_engine.signals.montage import Montage, find_montage, montage_as_labelled
from cbci_engine.storage.ledger import TrialRecord
from cbci_engine.storage.results import result_tables, session_tables, write_results
from cbci_engine.storage.sheets import write_csv, write_workbook

_GAP_S = 0.05
_SIMULATED = "Simulated data: no evidence about people."


class Exporter:
    """Pseudonyms are dealt at random and kept nowhere. Free text is left out with the names."""

    def __init__(
        self, review: Review, pseudonymise: bool, say: Callable[[str], None] = lambda text: None
    ) -> None:
        self._review, self._pseudonymise, self._say = review, pseudonymise, say
        self._unowned = [] if review.profile.members else list(recorded_only(review))
        members = [*review.ledger.members, *dict.fromkeys(s.member.name for s in self._unowned)]
        if pseudonymise:
            secrets.SystemRandom().shuffle(members)
        self._subjects = {name: f"{number:02d}" for number, name in enumerate(members, start=1)}
        self._names = {
            name: f"P{n}" if pseudonymise else name for name, n in self._subjects.items()
        }

    def bids(self, folder: Path) -> None:
        import mne_bids

        task, written = re.sub(r"\W", "", self._review.profile.task.kind), set()
        for segment in self._eeg_segments():
            raw, subject = self._raw(segment), self._subjects[segment.member.name]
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
        if self._review.ledger.simulated:
            readme = folder / "README"
            readme.write_text(f"{_SIMULATED}\n\n{readme.read_text('utf-8-sig')}", "utf-8")

    def raws(self, folder: Path, suffix: str) -> None:
        for segment in self._eeg_segments():
            raw, path = (
                self._raw(segment),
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
        eyes = list(segments(self._review, "gaze"))
        if not (records or happenings or eyes):
            raise InputError("This session holds no decision, event or gaze to export.")
        write_results(make_private_folder(folder), records, self._review.ledger.simulated)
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
        ledger = self._review.ledger
        tables = session_tables(ledger)
        if self._pseudonymise:
            tables = result_tables(self.records, ledger.simulated)
        if not any(rows for _, rows in tables.values()):
            raise InputError("This session holds no answer or decision to export.")
        make_private_folder(path.parent)
        write_workbook(path, {name.removesuffix(".csv"): table for name, table in tables.items()})

    @property
    def records(self) -> list[TrialRecord]:
        return [self._renamed(record) for record in self._review.records]

    def _happenings(self) -> list[tuple[str, float, str]]:
        logged = [
            (self._names[member], time_t, label)
            for member in sorted(self._names, key=self._subjects.__getitem__)
            for entry in self._review.entries
            for time_t, label in events_in(self._review.ledger, entry.event, member)
        ]
        return logged + [(self._names[s.member.name], *e) for s in self._unowned for e in s.events]

    def _eeg_segments(self) -> Iterator[Segment]:
        exported = set()
        for segment in chain(segments(self._review, "eeg"), self._unowned):
            exported.add(segment.member.name)
            yield segment
        if not exported:
            raise InputError("This session holds no EEG to export.")
        profile = self._review.profile
        if lacking := [m.name for m in profile.members if m.eeg and m.name not in exported]:
            self._say(f"The session holds no EEG of {', '.join(lacking)}.")
        if profile.members and (others := profile.storage.also_record):
            self._say(
                f"{', '.join(map(str, others))} belong to no member, and stay in the XDF alone."
            )

    def _describe_device(self, path: Any, segment: Segment) -> None:
        """mne-bids names the maker of the file format, which is not the amplifier's."""
        montage = _montage_of(segment, self._review)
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
        simulated = "simulated_" * self._review.ledger.simulated
        return f"{simulated}{file_stem(self._names[segment.member.name])}_run-{segment.run}"

    def _renamed(self, record: TrialRecord) -> TrialRecord:
        if not (self._pseudonymise and (final := record.final)):
            return record
        votes = [replace(v, member=self._names.get(v.member, v.member)) for v in final.votes]
        final = replace(final, votes=tuple(sorted(votes, key=lambda vote: vote.member)))
        override = record.override and replace(record.override, reason="")
        return TrialRecord(
            record.started, "", decided=final, flagged=record.flagged, override=override
        )

    def _raw(self, segment: Segment) -> Any:
        """Unreferenced and unfiltered. Samples lie end to end, and each gap is annotated."""
        assert segment.member.eeg
        montage, rate_hz = _montage_of(segment, self._review), segment.spec.rate_hz
        volts = segment.samples[:, montage.columns] * (np.array(montage.microvolts_per_unit) * 1e-6)
        info = mne.create_info(list(montage.labels), rate_hz, "eeg")
        info["line_freq"] = self._review.profile.contact.mains_hz
        info["description"] = _SIMULATED if self._review.ledger.simulated else None
        bad = self._review.ledger.bad_electrodes.get(segment.member.name, segment.member.eeg.bad)
        info["bads"] = [label for label in bad if label in montage.labels]
        raw = mne.io.RawArray(np.nan_to_num(volts.T, copy=False), info, verbose="error")
        stamps = np.maximum.accumulate(segment.times)
        marks = []
        for time_t, label in segment.events:
            near = slice(max(int(np.searchsorted(stamps, time_t)) - 1, 0), None)
            sample = near.start + int(np.abs(stamps[near][:2] - time_t).argmin())
            if abs(stamps[sample] - time_t) < _GAP_S:
                marks.append((sample / rate_hz, 0.0, label))
        gaps = np.flatnonzero(np.abs(np.diff(segment.times) - 1 / rate_hz) > SMALLEST_STEP_S) + 1
        marks += [(sample / rate_hz, 0.0, "BAD_gap") for sample in gaps]
        edges = np.diff(
            ~np.isfinite(segment.samples[:, montage.columns].sum(axis=1)),
            prepend=False,
            append=False,
        )
        marks += [
            (a / rate_hz, (b - a) / rate_hz, "BAD_lost")
            for a, b in np.flatnonzero(edges).reshape(-1, 2)
        ]
        return raw.set_annotations(
            mne.Annotations(*zip(*marks, strict=True)) if marks else None, verbose="error"
        )


def _montage_of(segment: Segment, review: Review) -> Montage:
    spec, source = segment.spec, segment.member.eeg
    assert source
    if review.ledger.format > 1 or not review.profile.members:
        return find_montage(spec.channels, source, spec)
    return dataclasses.replace(montage_as_labelled(spec.channels, source), headset=headset_of(spec))
