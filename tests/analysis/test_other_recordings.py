"""`cbci detect` on recordings that are unlike the simulator's."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from cbci_engine.signals.montage import PINS
from tests.support import stamps as made
from tests.support.files import MARKER_SPEC, eeg_spec, flashes, save, write_xdf
from tests.support.operating import cbci, read_csv

TIMES = np.arange(40 * 250) / 250


def detect(folder, train, score=None, profile=""):
    (folder / "lab.toml").write_text(f'[task]\nkind = "rsvp"\n{profile}')
    files = ("--train", train, "--score", score or train, "--out", folder / "scores.csv")
    return cbci("detect", *files, "--profile", folder / "lab.toml")


def kept_and_auc(folder, rate_hz, stamps, truth):
    """Trained on one recording, and scored on another with the same stamps."""
    paths = [folder / "train.xdf", folder / "score.xdf"]
    for seed, path in enumerate(paths):
        samples, onsets_t, labels = flashes(truth, seed=seed)
        write_xdf(
            path, (eeg_spec(rate_hz=rate_hz), stamps, samples), (MARKER_SPEC, onsets_t, labels)
        )
    assert detect(folder, *paths).returncode == 0
    rows = read_csv(folder / "scores.csv")
    auc = roc_auc_score(labels == "target", [float(row["score"]) for row in rows])
    return np.mean([not row["problem"] for row in rows]), auc


@pytest.mark.parametrize(
    "name", ["made", "muse-fast", "openbci-bursts", "openbci-steady", "unicorn-bluetooth"]
)
def test_uneven_stamps_cost_neither_epochs_nor_accuracy(request, tmp_path, rng, name):
    rate_hz, stamps, truth = 250, made.in_bursts(TIMES, rng), TIMES
    if name != "made":
        rate_hz, stamps, truth = made.real(
            request.getfixturevalue("data") / "stamps" / f"{name}.npz"
        )
    stamps, truth = stamps[:15000], truth[:15000]
    (kept, auc), (_, control) = (kept_and_auc(tmp_path, rate_hz, s, truth) for s in (stamps, truth))
    assert kept >= 0.9
    assert auc > control - 0.03 > 0.7


@pytest.mark.parametrize("lost_s", [0.03, 0.5])
def test_a_loss_in_a_recording_is_said_and_its_epochs_are_refused(tmp_path, lost_s):
    (samples, onsets_t, labels), kept = flashes(TIMES), np.abs(TIMES - 20 - lost_s / 2) > lost_s / 2
    eeg = (eeg_spec(), TIMES[kept], samples[kept])
    done = detect(tmp_path, write_xdf(tmp_path / "a.xdf", eeg, (MARKER_SPEC, onsets_t, labels)))
    rows = [row for row in read_csv(tmp_path / "scores.csv") if 19.3 < float(row["onset"]) < 20.1]
    assert {row["problem"] for row in rows} == {"gap in the signal"}
    assert "1 gap" in done.stderr


def test_unix_time_in_a_file_serves_only_if_the_markers_share_it(tmp_path):
    samples, onsets_t, labels = flashes(TIMES)
    eeg = (eeg_spec(), TIMES + 1.8e9, samples)
    both = write_xdf(tmp_path / "a.xdf", eeg, (MARKER_SPEC, onsets_t + 1.8e9, labels))
    assert "above chance" in detect(tmp_path, both).stdout
    mixed = write_xdf(tmp_path / "b.xdf", eeg, (MARKER_SPEC, onsets_t, labels))
    assert "different clocks" in detect(tmp_path, mixed).stderr


def test_namesakes_in_a_file_are_told_apart_by_their_computers(tmp_path, rng):
    samples, onsets_t, labels = flashes(TIMES)
    streams = [
        (eeg_spec("RDA"), TIMES, each) for each in (samples, rng.normal(0, 10, samples.shape))
    ]
    streams += [
        (
            replace(MARKER_SPEC, name=n),
            onsets_t,
            rng.permutation(labels) if n == "other" else labels,
        )
        for n in ("task", "other")
    ]
    path = write_xdf(tmp_path / "a.xdf", *streams, hosts=["booth-1", "booth-2"] * 2)
    assert "RDA@booth-1/id, RDA@booth-2/id" in detect(tmp_path, path).stderr
    member = '[[members]]\nname = "A"\neeg = { stream = "RDA", host = "booth-1" }\n'
    assert "several marker streams" in detect(tmp_path, path, profile=member).stderr
    done = detect(tmp_path, path, profile=member + 'markers = { stream = "task" }')
    assert "above chance" in done.stdout


def biosemi(path, pins=PINS[:32], earlobes=None):
    """Targets are code 11 and the rest 12, on an 8-bit cable."""
    samples, onsets_t, labels = flashes(TIMES, len(pins) + 2, size_uv=8)
    samples[:, -2:] = (
        np.random.default_rng(0).normal(0, 3, (len(TIMES), 2)) if earlobes == "worn" else 262_143
    )
    codes = np.full(len(TIMES), 0xFF00)
    codes[np.searchsorted(TIMES, onsets_t)] += np.where(labels == "target", 11, 12)
    info = mne.create_info(
        [*pins, "EXG1", "EXG2", "Status"], 250, ["eeg"] * (len(pins) + 2) + ["stim"]
    )
    raw = mne.io.RawArray(np.vstack([samples.T * 1e-6, codes]), info, verbose="error")
    return save(raw if earlobes else raw.drop_channels(["EXG1", "EXG2"]), path)


CODES = "[markers]\ntarget = [11]\nnontarget = [12]\n"


def test_the_profiles_codes_are_used_and_a_missing_pin_is_named(tmp_path):
    whole = biosemi(tmp_path / "a_raw.fif")
    assert "Its events: 11, 12" in detect(tmp_path, whole).stderr
    assert "above chance" in detect(tmp_path, whole, profile=CODES).stdout
    lacking = biosemi(tmp_path / "b_raw.fif", [pin for pin in PINS[:32] if pin != "A7"])
    assert "lacks pin A7 " in detect(tmp_path, whole, lacking, CODES).stderr
    assert detect(tmp_path, lacking, whole, CODES).returncode == 0


def test_unplugged_earlobes_matter_only_to_a_model_that_used_them(tmp_path):
    none, worn, off = (
        biosemi(tmp_path / f"{kind}_raw.fif", earlobes=kind) for kind in (None, "worn", "off")
    )
    scores = []
    for path in (none, worn, off):
        assert detect(tmp_path, none, path, CODES).returncode == 0
        scores.append([row["score"] for row in read_csv(tmp_path / "scores.csv")])
    assert scores[0] == scores[1] == scores[2]
    done = detect(tmp_path, off, none, CODES)
    assert (done.returncode, "no signal on EXG1 and EXG2" in done.stderr) == (0, True)
    assert "the earlobes, the reference in training" in detect(tmp_path, worn, off, CODES).stderr
