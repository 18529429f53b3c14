"""From a member's stored epochs to the array and the extractors that the profile asks for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cbci_engine.arrays import Floats, Ints
from cbci_engine.decoding.base import Extractor
from cbci_engine.decoding.csp import Csp, Ltccsp
from cbci_engine.decoding.riemann import XdawnTangent
from cbci_engine.decoding.scores import is_learnable
from cbci_engine.decoding.waveforms import ErpAmplitudes, SpatioTemporalPca, WaveformLda
from cbci_engine.signals.cleaning import EpochCleaner
from cbci_engine.signals.montage import label_key
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.votes import VoteTable

_EPOCH_KINDS = {"both": (0, 1), "stimulus": (0,), "response": (1,)}


def make_extractors(
    features: Sequence[str], as_papers: bool = False, epochs: str = "both"
) -> tuple[Extractor, ...]:
    """The papers' rules get the papers' features only, with variances not logged."""
    makers: dict[str, Callable[[], Extractor]] = {
        "pca": SpatioTemporalPca,
        "csp": lambda: Csp(log=not as_papers),
        "ltccsp": lambda: Ltccsp(log=not as_papers),
        "erp": ErpAmplitudes,
        "riemann": XdawnTangent,
    }
    allowed = ("pca", "csp", "ltccsp") if as_papers else makers
    extractors = [makers[name]() for name in allowed if name in features]
    if "waveform" in features and not as_papers:
        extractors += [WaveformLda(place) for place in range(len(_EPOCH_KINDS[epochs]))]
    return tuple(extractors)


@dataclass(frozen=True)
class EegReader:
    """Cleans epochs on all channels, since blinks show at the forehead, and then picks."""

    cleaner: EpochCleaner
    kinds: tuple[int, ...]
    channels: tuple[int, ...]

    @staticmethod
    def fit(table: VoteTable, config: TrainingConfig) -> "EegReader | None":
        if not is_learnable(table.correct[table.has_eeg]):
            return None
        bad = config.bad.get(str(table.member[0]), ())
        cleaner = EpochCleaner.fit(list(table.eeg[table.has_eeg]), bad, config.signals.reject_uv)
        wanted = set(map(label_key, config.model.channels or cleaner.labels))
        channels = tuple(at for at, name in enumerate(cleaner.labels) if label_key(name) in wanted)
        if len(channels) < 2:
            return None
        return EegReader(cleaner, _EPOCH_KINDS[config.model.epochs], channels)

    def read(self, table: VoteTable) -> tuple[Ints, Floats, list[str]]:
        """The rows with clean epochs, those epochs, and for every row why it was refused, or ""."""
        rows, reasons = np.flatnonzero(table.has_eeg), [""] * len(table)
        if not len(rows):
            return rows, np.empty(0), reasons
        X, rejected = self.cleaner.clean(list(table.eeg[rows]))
        for row, reason in zip(rows, rejected, strict=True):
            reasons[row] = reason
        clean = [at for at, reason in enumerate(rejected) if not reason]
        for axis, picks in enumerate((clean, self.kinds, self.channels)):
            if len(picks) < X.shape[axis]:
                X = X.take(picks, axis)
        return rows[clean], X, reasons
