"""What a member's signals say about one vote. Live runs, replay and the demo all gather it here."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbci_engine.signals import epochs, gaze
from cbci_engine.signals.eeg import EegEpochs, EegPipeline
from cbci_engine.signals.gaze import GazePipeline

BETA_POWER = "beta_power"  # for alertness only, never for confidence
_LOCKS = ("stimulus", "response")
_STOPS_S = {
    ("eeg", "stimulus"): epochs.STIMULUS.stop_s,
    ("eeg", "response"): epochs.RESPONSE.stop_s,
    ("gaze", "stimulus"): gaze.STIMULUS_STOP_S,
    ("gaze", "response"): gaze.RESPONSE_STOP_S,
}

Piece = tuple[str, str]  # a signal, and the event to which it is locked


@dataclass(frozen=True)
class Evidence:
    eeg: EegEpochs | None = None
    features: dict[str, float] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)  # "eeg" or "gaze" -> the reason


@dataclass
class MemberSignals:
    eeg: EegPipeline | None = None
    gaze: GazePipeline | None = None
    flashes: EegPipeline | None = None  # the same EEG through rapid presentation's filters


class EpochCollector:
    """Cuts each piece as soon as its samples are in, so a slow answer cannot outlast the history.

    An EEG epoch is drafted at its end and confirmed a margin later, so a vote can be weighed in
    between. A piece depends only on the samples up to there, never on when `poll` is called.
    """

    def __init__(self, onset_t: float, signals: tuple[str, ...]) -> None:
        self.onset_t = onset_t
        self.answer_t: float | None = None
        self._wanted = signals
        self._pieces: dict[Piece, Any] = {}  # None where drafting failed
        self._confirmed: set[Piece] = set()
        self._labels: set[tuple[str, ...]] = set()
        self._reference = ""
        self._beta_power: float | None = None
        self._missing: dict[str, str] = {}

    @property
    def last_needed_t(self) -> float:
        answer_t = self.onset_t if self.answer_t is None else self.answer_t
        return max(epochs.STIMULUS.needed_t(self.onset_t), epochs.RESPONSE.needed_t(answer_t))

    @property
    def waiting_for(self) -> list[str]:
        return [
            signal
            for signal in self._wanted
            if signal not in self._missing
            and not {(signal, "stimulus"), (signal, "response")} <= self._confirmed
        ]

    def next_needed_t(self, signal: str) -> float:
        """The stamp that this signal must reach before more can be done with it."""
        return min((self._needed_t(piece) for piece in self._open(signal)), default=math.inf)

    def give_up(self, signal: str, reason: str) -> None:
        if signal in self._wanted:
            self._missing.setdefault(signal, reason)

    def poll(self, signals: MemberSignals) -> None:
        self.cut_pieces(signals)
        self.measure_beta(signals)

    def gather_from(self, signals: MemberSignals, feed: Callable[[str], bool]) -> None:
        """Offline: `feed` pushes more of a signal, and says whether there was more."""
        self.poll(signals)
        for signal in self.waiting_for:
            while signal in self.waiting_for and feed(signal):
                self.poll(signals)

    def cut_pieces(self, signals: MemberSignals) -> None:
        for signal in self.waiting_for:
            pipeline = signals.eeg if signal == "eeg" else signals.gaze
            try:
                for piece in self._open(signal):
                    while (
                        pipeline
                        and piece not in self._confirmed
                        and pipeline.history.reaches(self._needed_t(piece))
                    ):
                        self._advance(piece, pipeline)
            except epochs.EpochRejected as rejected:
                self.give_up(signal, str(rejected))

    def measure_beta(self, signals: MemberSignals) -> None:
        """No decision needs this, so it can follow one."""
        if signals.eeg and self._beta_power is None and ("eeg", "stimulus") in self._confirmed:
            self._beta_power = math.nan
            with suppress(epochs.EpochRejected):
                self._beta_power = signals.eeg.beta_log_power(self.onset_t)

    def draft(self) -> Evidence | None:
        """The evidence, once every piece is cut. It stands unless a signal is given up."""
        usable = set(self._wanted) - self._missing.keys()
        pieces = {s: [self._pieces.get((s, lock)) for lock in _LOCKS] for s in usable}
        if any(piece is None for own in pieces.values() for piece in own):
            return None
        eeg, features = None, {}
        if "eeg" in usable:
            eeg = EegEpochs(next(iter(self._labels)), np.array(pieces["eeg"]), self._reference)
        if "gaze" in usable:
            features = self._pieces["gaze", "stimulus"] | self._pieces["gaze", "response"]
        if eeg and self._beta_power is not None and math.isfinite(self._beta_power):
            features |= {BETA_POWER: self._beta_power}
        return Evidence(eeg, features, dict(self._missing))

    def evidence(self) -> Evidence:
        """Gives up on whatever has not come."""
        for signal in self.waiting_for:
            self.give_up(signal, "no signal for this trial")
        evidence = self.draft()
        assert evidence
        return evidence

    def _open(self, signal: str) -> list[Piece]:
        pieces = [(signal, lock) for lock in _LOCKS[: 1 if self.answer_t is None else 2]]
        return [piece for piece in pieces if piece not in self._confirmed]

    def _event_t(self, piece: Piece) -> float:
        return self.onset_t if piece[1] == "stimulus" or self.answer_t is None else self.answer_t

    def _needed_t(self, piece: Piece) -> float:
        is_draft = piece[0] == "eeg" and piece not in self._pieces
        return self._event_t(piece) + _STOPS_S[piece] + (0.0 if is_draft else epochs.MARGIN_S)

    def _advance(self, piece: Piece, pipeline: EegPipeline | GazePipeline) -> None:
        event_t, is_stimulus = self._event_t(piece), piece[1] == "stimulus"
        if isinstance(pipeline, GazePipeline):
            read = pipeline.stimulus_features if is_stimulus else pipeline.response_features
            self._pieces[piece] = read(event_t)
            self._confirmed.add(piece)
            return
        self._labels.add(pipeline.montage.scalp)
        self._reference = pipeline.reference
        if len(self._labels) > 1:
            raise epochs.EpochRejected("channels changed during the trial")
        window = epochs.STIMULUS if is_stimulus else epochs.RESPONSE
        if piece not in self._pieces:
            self._pieces[piece] = None
            with suppress(epochs.EpochRejected):  # the stamps' jitter may be all that is wrong
                self._pieces[piece] = pipeline.cut(event_t, window, margin_s=0.0)
            return
        if self._pieces[piece] is None:
            self._pieces[piece] = pipeline.cut(event_t, window)
        else:
            pipeline.confirm(event_t, window)
        self._confirmed.add(piece)
