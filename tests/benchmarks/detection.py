"""`cbci detect` beside pyRiemann's xDAWN pipeline, on real recordings."""

import tempfile
from pathlib import Path

import mne
import numpy as np
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

from cbci_engine.analysis.recordings.detect import score_recording, training_flashes
from cbci_engine.profile import Profile, Rsvp, TaskSettings
from cbci_engine.rsvp.viewer import Viewer
from tests.support.data import DATA, halves


def ours(train, test, **settings):
    profile = Profile(task=TaskSettings(kind="rsvp"), rsvp=Rsvp(**settings))
    viewer = Viewer.fit(
        training_flashes(train, profile), profile.rsvp, (), profile.signals.reject_uv
    )
    scored = [row for path in test for row in score_recording(path, viewer, profile)]
    return roc_auc_score([e.label == "target" for e, _, _ in scored], [s for _, s, _ in scored])


def theirs(train, test):
    def epochs_of(paths):
        parts = []
        for path in paths:
            raw = mne.io.read_raw_fif(path, preload=True).apply_function(lambda x: x - x[0])
            raw.filter(1, 24, method="iir", phase="forward")
            found, _ = mne.events_from_annotations(raw, {"nontarget": 0, "target": 1})
            epochs = mne.Epochs(raw, found, None, 0, 0.8, None, preload=True, decim=2)
            parts.append((epochs.get_data(units="uV"), epochs.events[:, 2]))
        return map(np.concatenate, zip(*parts, strict=True))

    model = make_pipeline(
        XdawnCovariances(4, estimator="oas"), TangentSpace(), LogisticRegression(max_iter=500)
    )
    X, y = epochs_of(test)
    return roc_auc_score(y, model.fit(*epochs_of(train)).decision_function(X))


def cases(scratch):
    muse = DATA / "p300"
    return {
        "Unicorn, first half to second": [
            halves(path, scratch) for path in sorted(muse.glob("unicorn*"))
        ],
        "Muse s1, day 1 to day 2": [[sorted(muse.glob(f"muse-s1-day{n}*")) for n in (1, 2)]],
        "Muse s3, two runs to two": [
            [sorted(muse.glob(f"muse-s3*run[{n}]*")) for n in ("12", "34")]
        ],
    }


def run():
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as scratch:
        for name, pairs in cases(Path(scratch)).items():
            cbci, baseline = (
                np.mean([method(*pair) for pair in pairs]) for method in (ours, theirs)
            )
            print(f"{name}: cbci {cbci:.3f}, pyRiemann {baseline:.3f}")
