"""The main job on real EEG: offline, and then replayed over LSL in real time, for ten minutes."""

import json
import tempfile
from pathlib import Path

import numpy as np

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import Calibration
from tests.support import recorded
from tests.support.data import DATA
from tests.support.operating import Lab, cbci


def run():
    paths, markers = sorted(DATA.glob("errors/*.fif")), DATA / "errors" / "markers.toml"
    for features in ("rt,ltccsp,riemann", "rt,ltccsp,riemann,waveform"):
        options = ("--profile", markers, "--features", features, "--json")
        runs = [
            json.loads(cbci("evaluate", *paths, *options, "--seed", s).stdout) for s in range(5)
        ]
        for key in ("eeg_auc", "auc", "rt_auc"):
            aucs = np.array([[member[key] for member in run["members"]] for run in runs])
            means = aucs.mean(axis=1)
            by_seed = f"{means.mean():.3f} ({means.min():.3f} to {means.max():.3f})"
            print(f"{features}, {key}: {by_seed}; by member {aucs.mean(axis=0).round(2)}")
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        _live(lab, paths)


def _live(lab, paths):
    profile = recorded.team_of(paths, calibration=Calibration(blocks=1, block_trials=110))
    operator = lab.engine(profile)
    players = recorded.replay(lab, profile, paths)
    operator.start("calibration")
    deadline_t = clock() + 1200
    while not operator.logged(events.ModelsTrained) and clock() < deadline_t:
        operator.idle(1)
    operator.start("triage")
    while any(player.poll() is None for player in players) and clock() < deadline_t:
        operator.idle(1)
    operator.end()
    for report in operator.state.models.reports.values():
        print(f"{report.member}: {report.trials} trials, AUC {report.auc:.2f}, uses {report.uses}")
    pairs = recorded.live_and_offline(operator, profile, paths)
    gaps = [abs(live.confidence - offline.confidence) for live, offline in pairs]
    with_eeg = sum("eeg" in live.used for live, _ in pairs)
    sizes = np.bincount([len(final.votes) for final in operator.finals]).tolist()
    print(f"{len(operator.finals)} decisions, with 0, 1, 2 and 3 votes: {sizes}")
    print(f"{len(pairs)} votes, {with_eeg} with EEG")
    print(f"Live less offline confidence: median {np.median(gaps):.1e}, worst {max(gaps):.1e}")
    print(
        *SavedSession.of(operator.folder).summary, cbci("verify", operator.folder).stdout, sep="\n"
    )
