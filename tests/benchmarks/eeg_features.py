"""Which EEG features tell two classes apart best, with 320 trials of which about 21% are rare.

The real half stands in the rare targets of a P300 speller for the errors; `real_eeg` has real ones.
"""

import mne
import numpy as np

from cbci_engine.analysis.evaluation.cross_validation import cross_validate, evaluate
from cbci_engine.decoding.scores import auc
from cbci_engine.profile import Model, Profile
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.simulation.calibration import synthesise_votes
from cbci_engine.simulation.members import simulated_member
from cbci_engine.voting.calibration import held_out_assessment
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.folds import item_folds
from cbci_engine.voting.member.decoders import try_eeg
from cbci_engine.voting.votes import VoteTable
from tests.support.data import DATA
from tests.support.tables import random_votes

CANDIDATES = ("pca", "csp", "ltccsp", "erp", "riemann", "waveform", "ltccsp riemann waveform")


def speller_votes(path, rng):
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    raw.filter(0.5, 14, method="iir", phase="forward", verbose="error")
    found, codes = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, found, tmin=-0.2, tmax=0.8, decim=8, preload=True, verbose="error")
    rare = epochs.events[:, 2] == codes["target"]
    kept = np.concatenate(
        [rng.permutation(np.flatnonzero(rare == c))[:n] for c, n in ((1, 67), (0, 253))]
    )
    values = epochs.get_data(units="uV", tmin=0)[kept, None].astype(np.float32)
    truth = rng.choice([-1, 1], 320)
    eeg = np.array([EegEpochs(tuple(raw.ch_names), each) for each in values])
    answer, items = np.where(rare[kept], -truth, truth), np.char.add(path.stem, kept.astype(str))
    return VoteTable(np.full(320, path.stem), items, answer, truth, np.ones(320), {}, eeg)


def mean_auc(table, features, epochs):
    folds = item_folds(table, np.random.default_rng(0))
    config = TrainingConfig(Model(features=tuple(features.split()), epochs=epochs))
    scores = held_out_assessment(table, folds, config).eeg_score
    return np.mean([auc(scores[r], table.correct[r], folds[r]) for _, r in table.by_member()])


def useless_eeg_that_is_trusted(members=200):
    tables = (
        random_votes("A", 200, s, eeg_labels=("Fz", "Cz", "Pz", "Oz")) for s in range(members)
    )
    return np.mean([try_eeg(table, TrainingConfig()).trusted for table in tables])


def run():
    print(f"EEG that is noise passes for useful in {useless_eeg_that_is_trusted():.0%} of members")
    rng = np.random.default_rng(0)
    real = VoteTable.joined(
        [speller_votes(path, rng) for path in sorted(DATA.glob("p300/unicorn*"))]
    )
    members = tuple(simulated_member(f"M{n}", str(n)) for n in range(10))
    simulated = synthesise_votes(Profile(members=members), 0, 320)
    for features in CANDIDATES:
        aucs = mean_auc(real, features, "stimulus"), mean_auc(simulated, features, "both")
        print(f"{features}: real speller {aucs[0]:.3f}, simulated confidence {aucs[1]:.3f}")
    for seed in range(4):
        table = synthesise_votes(Profile(members=members[:5]), seed, 320)
        found = evaluate(cross_validate(table, TrainingConfig(), seed=seed), (), (2, 3, 5), seed)
        with_eeg, without = (
            np.mean([each.error for each in found.results if each.rule == rule])
            for rule in ("log-odds", "without-eeg")
        )
        print(f"Simulated teams, seed {seed}: {with_eeg / without:.3f} of the errors without EEG")
