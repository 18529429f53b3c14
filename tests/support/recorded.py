"""Recordings of a lab's own task, and the whole job run live on them."""

import mne
import numpy as np

from cbci_engine import events
from cbci_engine.analysis.recordings.votes import read_recorded_votes
from cbci_engine.profile import EegSource, Markers, Member, Profile, Source
from cbci_engine.storage.models.files import load
from cbci_engine.voting.calibration import CalibratedMember
from cbci_engine.voting.team.decision import Team
from tests.support.devices import unique

MARKERS = Markers(target=("target",), nontarget=("nontarget",), yes=("yes",), no=("no",))


def write_recording(path, trials, seed=0, wave_uv=10.0, named=True, start_s=3.0):
    """A trial every 2 s. A wrong answer has a wave of fixed sign, half a second after the image."""
    rng, times = np.random.default_rng(seed), np.arange(int(200 * (start_s + 2 * trials + 2))) / 200
    eeg, marks = rng.normal(0, 20, (4, len(times))), []
    for trial, is_target in enumerate(np.random.default_rng(99).random(trials) < 0.4):
        onset_s, is_wrong = start_s + 2 * trial, rng.random() < 0.25
        eeg[1] += is_wrong * wave_uv * np.exp(-0.5 * ((times - onset_s - 0.5) / 0.08) ** 2)
        label = ("target" if is_target else "nontarget") + f"/step{trial:03d}" * named
        answer = "yes" if is_target != is_wrong else "no"
        marks += [(onset_s, label), (onset_s + rng.uniform(0.5, 1.2), answer)]
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 200, "eeg")
    raw = mne.io.RawArray(eeg * 1e-6, info, verbose="error")
    onsets_s, labels = zip(*marks, strict=True)
    raw.set_annotations(mne.Annotations(onsets_s, 0, labels)).save(path, verbose="error")
    return path


def cut(path, folder, first, stop=None, lead_s=1.0):
    """The recording from a little before trial `first` to just before trial `stop`."""
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    marks = raw.annotations
    onsets_s = [
        t - raw.first_time
        for t, d in zip(marks.onset, marks.description, strict=True)
        if "target" in d
    ]
    raw.crop(max(onsets_s[first] - lead_s, 0), onsets_s[stop] - 0.05 if stop else None)
    folder.mkdir(exist_ok=True)
    raw.save(folder / path.name, verbose="error")
    return folder / path.name


def team_of(paths, **sections):
    """Each member reads the streams under which their recording is replayed."""
    streams = {path.name.split("_")[0]: unique("replay") for path in paths}
    members = tuple(
        Member(name=name, eeg=EegSource(stream), markers=Source(f"{stream}-markers"))
        for name, stream in streams.items()
    )
    return Profile(markers=MARKERS, members=members, **sections)


def replay(lab, profile, paths):
    return [
        lab.spawn("replay", path, "--name", member.eeg.stream, "--wait", 60)
        for path, member in zip(paths, profile.members, strict=True)
    ]


def live_and_offline(operator, profile, paths):
    """Each decided vote, beside the same vote as weighed from the file by the session's models."""
    files = operator.state.models.files
    team = Team({m: load(operator.folder / file, CalibratedMember) for m, file in files.items()})
    live = {
        (vote.member, operator.state.trials[final.trial].started.item): vote
        for final in operator.logged(events.Decided)
        for vote in final.votes * final.final
    }
    table = read_recorded_votes(paths, profile, lambda text: None).votes
    table = table[np.array([key in live for key in zip(table.member, table.item, strict=True)])]
    keys = zip(table.member, table.item, strict=True)
    return [(live[key], vote) for key, vote in zip(keys, team.weigh(table), strict=True)]
