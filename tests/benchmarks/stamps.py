"""A planted P300 under real streams' stamps, against even ones: offline, and live over LSL.

Live, the four streams and their controls run together, for two minutes.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from cbci_engine import events
from cbci_engine.acquisition import lsl
from cbci_engine.analysis.recordings.detect import score_recording, training_flashes
from cbci_engine.profile import EegSource, Markers, Member, Profile, Source, TaskSettings
from cbci_engine.protocol import messages
from cbci_engine.rsvp.calibration import calibrate_viewers
from cbci_engine.storage.models.repository import ModelRepository
from tests.support import stamps as series
from tests.support.data import DATA
from tests.support.devices import unique
from tests.support.files import MARKER_SPEC, eeg_spec, flashes, write_xdf
from tests.support.operating import Lab

SECONDS = 118
SETTINGS = {
    "task": TaskSettings(kind="rsvp"),
    "markers": Markers(onset=("image",), target=("target",), nontarget=("nontarget",)),
}


def run():
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        streams = {}
        for path in sorted(DATA.glob("stamps/*.npz")):
            rate_hz, stamps, truth = series.real(path)
            stamps, truth = (each[truth < SECONDS] - truth[0] for each in (stamps, truth))
            for name, own in ((path.stem, stamps), (f"{path.stem}, even", truth)):
                streams[name] = (rate_hz, own, truth)
                _offline(Path(folder), name, *streams[name])
        _live(lab, streams)


def _offline(folder, name, rate_hz, stamps, truth):
    profile, paths = Profile(**SETTINGS), [folder / "train.xdf", folder / "score.xdf"]
    for seed, path in enumerate(paths):
        samples, onsets_t, labels = flashes(truth, seed=seed)
        write_xdf(
            path, (eeg_spec(rate_hz=rate_hz), stamps, samples), (MARKER_SPEC, onsets_t, labels)
        )
    training = training_flashes(paths[:1], profile)
    model = calibrate_viewers({name: training}, profile, {}, False).viewers[name]
    ModelRepository().keep(name, model, training)
    _, scores, problems = zip(*score_recording(paths[1], model.viewer, profile), strict=True)
    _report("Offline", name, np.array(problems) == "", labels, scores)


def _live(lab, streams):
    markers, outlets, members = replace(MARKER_SPEC, name=unique("task")), {}, []
    for name, (rate_hz, _, _) in streams.items():
        outlets[name] = lsl.open_outlet(spec := eeg_spec(unique("amp"), rate_hz))
        members.append(Member(name=name, eeg=EegSource(spec.name), markers=Source(markers.name)))
    marker_outlet = lsl.open_outlet(markers)
    operator = lab.engine(Profile(**SETTINGS, members=tuple(members)))
    operator.until(lambda: not operator.status.blockers["screening"])
    signals = {name: flashes(truth, seed=1) for name, (_, _, truth) in streams.items()}
    _, onsets_t, labels = min(signals.values(), key=lambda each: len(each[1]))
    due = {name: np.maximum.accumulate(stamps) for name, (_, stamps, _) in streams.items()}
    start_t, sent, marked = lsl.clock() + 0.2, dict.fromkeys(streams, 0), 0
    operator.link.send(messages.StartScreening())
    while (elapsed_s := lsl.clock() - start_t) < SECONDS:
        for name, (_, stamps, _) in streams.items():
            part = slice(sent[name], int(np.searchsorted(due[name], elapsed_s)))
            if part.stop > part.start:
                outlets[name].push_chunk(
                    signals[name][0][part].astype("f4"), (start_t + stamps[part]).tolist()
                )
                sent[name] = part.stop
        while marked < len(onsets_t) and onsets_t[marked] < elapsed_s:
            marker_outlet.push_sample([f"image/{marked}"], start_t + onsets_t[marked])
            marked += 1
        operator.tick()
    operator.idle(4)
    looks = operator.state.screening.looks
    for name in streams:
        scores = [
            looks[str(n)].scores.get(name, np.nan) if str(n) in looks else np.nan
            for n in range(marked)
        ]
        _report("Live", name, np.isfinite(scores), labels, np.nan_to_num(scores))
    alarms = [
        each.text for each in operator.logged(events.AlarmRaised) if "silent" not in each.text
    ]
    print(f"Gaps logged: {len(operator.logged(events.StreamGap))}. Alarms: {alarms}")


def _report(where, name, kept, labels, scores):
    auc = roc_auc_score(labels == "target", scores)
    print(f"{where}, {name}: {kept.mean():.1%} kept, AUC {auc:.3f}")
