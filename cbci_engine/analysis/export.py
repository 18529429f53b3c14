"""A session in other programs' formats: BIDS, FIF, BDF and CSV."""

import re
import secrets
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.analysis.review import Review
from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.folders import file_stem, make_private_folder
from cbci_engine.profile import Member
from cbci_engine.signals.gaze import find_gaze_layout
from cbci_engine.signals.montage import find_montage
from cbci_engine.storage import xdf
from cbci_engine.storage.ledger import TrialRecord
from cbci_engine.storage.results import write_results
from cbci_engine.storage.session import file_within
from cbci_engine.storage.sheets import write_csv

_GAP_S = 0.05
_SIMULATED = "Simulated data: no evidence about people."


@dataclass(frozen=True)
class Segment:
    """One unbroken connection to one of a member's streams."""

    member: Member
    run: int
    spec: Any
    times: Floats
    samples: Any
    events: list[tuple[float, str]]


class Exporter:
    """Pseudonyms are dealt at random and kept nowhere. Free text is left out with the names."""

    def __init__(self, review: Review, pseudonymise: bool) -> None:
        self._review, self._pseudonymise = review, pseudonymise
        members = list(review.ledger.members)
        if pseudonymise:
            secrets.SystemRandom().shuffle(members)
        self._subjects = {name: f"{number:02d}" for number, name in enumerate(members, start=1)}
        self._names = {
            name: f"P{n}" if pseudonymise else name for name, n in self._subjects.items()
        }

    def bids(self, folder: Path) -> None:
        import mne_bids

        task, written = re.sub(r"\W", "", self._review.profile.task.kind), set()
        for segment in self._segments("eeg"):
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
            written.add(segment.member.name)
        if not written:
            raise InputError("This session holds no member's EEG to export.")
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
        for segment in self._segments("eeg"):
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
        records = [self._renamed(record) for record in self._review.records]
        write_results(make_private_folder(folder), records, self._review.ledger.simulated)
        for segment in self._segments("gaze"):
            assert segment.member.gaze
            positions = find_gaze_layout(segment.spec.channels, segment.member.gaze).positions(
                segment.samples
            )
            rows = np.column_stack([segment.times, positions]).tolist()
            write_csv(folder / f"{self._stem(segment)}_gaze.csv", ("time", "x", "y"), rows)
        happenings = [
            (self._names[member], time_t, label)
            for member in sorted(self._names, key=self._subjects.__getitem__)
            for entry in self._review.entries
            for time_t, label in self._events_in(entry.event, member)
        ]
        write_csv(folder / "events.csv", ("member", "time", "event"), happenings)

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

    def _segments(self, signal: str) -> Iterator[Segment]:
        review = self._review
        for member in review.profile.members:
            streams: list[tuple[events.StreamRecorded, list[tuple[float, str]]]] = []
            for entry in review.entries if member.name not in review.ledger.erased else ():
                event = entry.event
                if isinstance(event, events.StreamRecorded) and (event.member, event.signal) == (
                    member.name,
                    signal,
                ):
                    streams.append((event, []))
                elif streams:
                    streams[-1][1].extend(self._events_in(event, member.name))
            for run, (stream, happenings) in enumerate(streams, start=1):
                spec, chunks = xdf.read_own_stream(
                    file_within(review.folder, stream.file), stream.stream_id
                )
                if pieces := list(chunks):
                    times, samples = map(np.concatenate, zip(*pieces, strict=True))
                    yield Segment(member, run, spec, times, samples, happenings)

    def _events_in(self, event: events.Event, member: str) -> list[tuple[float, str]]:
        ledger, kinds = self._review.ledger, {"yes": "target", "no": "nontarget", None: "image"}
        match event:
            case events.StimulusShown() if event.member == member:
                return [(event.onset_t, kinds[ledger.trials[event.trial].started.truth])]
            case events.VoteCast() if event.member == member:
                return [(event.answer_t, event.answer)]
            case events.BurstShown() if event.member == member:
                items = ledger.screening.bursts[event.burst].started.items
                return [
                    (t, kinds[ledger.screening.truths.get(i)])
                    for t, i in zip(event.onsets_t, items, strict=False)
                ]
        return []

    def _raw(self, segment: Segment) -> Any:
        """Unreferenced and unfiltered. Samples lie end to end, and each gap is annotated."""
        assert segment.member.eeg
        montage, rate_hz = (
            find_montage(segment.spec.channels, segment.member.eeg),
            segment.spec.rate_hz,
        )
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
        gaps = np.flatnonzero(np.abs(np.diff(segment.times)) > _GAP_S) + 1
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
