"""A recorded connection as an MNE object."""

import dataclasses
from typing import Any

import mne
import numpy as np

from cbci_engine.analysis.export.connections import Segment
from cbci_engine.analysis.session import SavedSession
from cbci_engine.signals.channels import headset_of
from cbci_engine.signals.clock import SMALLEST_STEP_S
from cbci_engine.signals.montage import Montage, find_montage, montage_as_labelled

_GAP_S = 0.05
SIMULATED_NOTE = "Simulated data: no evidence about people."


def raw_of(segment: Segment, saved: SavedSession) -> Any:
    """Unreferenced and unfiltered. Samples lie end to end, and each gap is annotated."""
    assert segment.member.eeg
    montage, rate_hz = montage_of(segment, saved), segment.spec.rate_hz
    volts = segment.samples[:, montage.columns] * (np.array(montage.microvolts_per_unit) * 1e-6)
    info = mne.create_info(list(montage.labels), rate_hz, "eeg")
    info["line_freq"] = saved.profile.contact.mains_hz
    info["description"] = SIMULATED_NOTE if saved.state.simulated else None
    bad = saved.state.team.bad_electrodes.get(segment.member.name, segment.member.eeg.bad)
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


def montage_of(segment: Segment, saved: SavedSession) -> Montage:
    spec, source = segment.spec, segment.member.eeg
    assert source
    if saved.state.format > 1 or not saved.profile.members:
        return find_montage(spec.channels, source, spec)
    return dataclasses.replace(montage_as_labelled(spec.channels, source), headset=headset_of(spec))
