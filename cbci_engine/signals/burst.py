"""One member's epochs of one burst, cut as the samples arrive."""

from cbci_engine.signals.eeg import EegEpochs, EegPipeline
from cbci_engine.signals.epochs import FLASH, EpochRejected


class BurstEpochs:
    def __init__(self) -> None:
        self.onsets_t: list[float] = []
        self.epochs: list[EegEpochs | None] = []  # one for each onset that is settled
        self.lost: dict[int, str] = {}  # may be filled ahead, as for a late frame

    @property
    def needed_t(self) -> float | None:
        """When the next unsettled epoch is complete."""
        waiting = self.onsets_t[len(self.epochs) :]
        return FLASH.needed_t(waiting[0]) if waiting else None

    def poll(self, pipeline: EegPipeline | None) -> None:
        while (needed_t := self.needed_t) is not None:
            index = len(self.epochs)
            if index in self.lost:
                self.epochs.append(None)
            elif pipeline and pipeline.history.reaches(needed_t):
                try:
                    self.epochs.append(pipeline.cut_flash(self.onsets_t[index]))
                except EpochRejected as rejected:
                    self.lost[index] = str(rejected)
            else:
                return

    def give_up(self, reason: str, before_t: float = float("inf")) -> None:
        """On the unsettled epochs whose images came before `before_t`."""
        for index in range(len(self.epochs), len(self.onsets_t)):
            if self.onsets_t[index] < before_t:
                self.lost.setdefault(index, reason)

    def padded(self, count: int) -> list[EegEpochs | None]:
        return self.epochs + [None] * (count - len(self.epochs))
