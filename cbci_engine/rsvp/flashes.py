"""One viewer's epochs from rapid presentation."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from cbci_engine.arrays import Bools, Floats, Ints, Texts
from cbci_engine.events import BurstStarted
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.epochs import FLASH, FLASH_RATE_HZ

LATERAL_X = 0.21  # the papers' 1.2° from the centre, as a share of the image's half-width
TIMES_S = FLASH.offsets(FLASH_RATE_HZ)
ONSET = int(np.argmin(np.abs(TIMES_S)))


@dataclass(frozen=True)
class Flash:
    item: str
    burst: int
    is_target: bool
    x: float | None  # of the target: −1 at the left edge, +1 at the right
    epochs: EegEpochs


@dataclass(frozen=True)
class Flashes:
    """Labelled flashes as columns. `showing` is the same for everyone who saw that flash."""

    showing: Texts
    burst: Ints
    is_target: Bools
    x: Floats
    epochs: NDArray[np.object_]

    @staticmethod
    def of(flashes: Sequence[Flash]) -> "Flashes":
        return Flashes(
            np.array([f"{flash.burst}/{flash.item}" for flash in flashes], dtype=str),
            np.array([flash.burst for flash in flashes], dtype=int),
            np.array([flash.is_target for flash in flashes], dtype=bool),
            np.array([flash.x for flash in flashes], dtype=float),
            np.array([flash.epochs for flash in flashes], dtype=object),
        )

    def __len__(self) -> int:
        return len(self.burst)

    def __getitem__(self, rows: Bools | Ints) -> "Flashes":
        return Flashes(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def is_lateral(self) -> Bools:
        return self.is_target & (np.abs(self.x) >= LATERAL_X)

    @property
    def folds(self) -> Ints:
        """By burst, since neighbouring epochs overlap; the same for every member."""
        return self.burst % 5


def labelled_flashes(burst: BurstStarted, epochs: Sequence[EegEpochs | None]) -> list[Flash]:
    return [
        Flash(f"{place}/{item}", burst.burst, truth == "yes", x, own)
        for place, (item, truth, x, own) in enumerate(
            zip(burst.items, burst.truths, burst.xs, epochs, strict=False)
        )
        if own and truth
    ]


def less_baseline(X: Floats) -> Floats:
    return X - X[..., :ONSET].mean(axis=-1, keepdims=True)
