"""What a member's signals say about one vote. Live runs, replay and the demo all gather it here."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbci_engine.signals import epochs, gaze
from cbci_engine.signals.eeg import EegEpochs, EegPipeline
from cbci_engine.signals.gaze import GazePipeline

BETA_POWER = "beta_power"  # for alertness only, never for confidence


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


class Gatherer:
    """Cuts each piece as soon as its samples are in, so a slow answer cannot outlast the history.

    A piece depends only on the samples up to its end, never on when `poll` is called.
    """

    def __init__(self, onset_t: float, signals: tuple[str, ...]) -> None:
        self.onset_t = onset_t
        self.answer_t: float | None = None
        self._wanted = signals
        self._pieces: dict[tuple[str, str], Any] = {}
        self._labels: set[tuple[str, ...]] = set()
        self._beta_power = np.nan
        self._missing: dict[str, str] = {}

    @property
    def last_needed_t(self) -> float:
        answer_t = self.onset_t if self.answer_t is None else self.answer_t
        stop_t = max(self.onset_t + epochs.STIMULUS.stop_s, answer_t + epochs.RESPONSE.stop_s)
        return stop_t + epochs.MARGIN_S

    @property
    def waiting_for(self) -> list[str]:
        return [
            signal
            for signal in self._wanted
            if signal not in self._missing
            and not {(signal, "stimulus"), (signal, "response")} <= self._pieces.keys()
        ]

    def give_up(self, signal: str, reason: str) -> None:
        if signal in self._wanted:
            self._missing.setdefault(signal, reason)

    def poll(self, signals: MemberSignals) -> None:
        for piece, cut in self._ready(signals):
            if piece not in self._pieces and piece[0] in self.waiting_for:
                try:
                    self._pieces[piece] = cut()
                except epochs.Spoilt as spoilt:
                    self.give_up(piece[0], str(spoilt))

    def evidence(self) -> Evidence:
        for signal in self.waiting_for:
            self.give_up(signal, "no signal for this trial")
        if len(self._labels) > 1:
            self.give_up("eeg", "channels changed during the trial")
        usable = set(self._wanted) - self._missing.keys()
        eeg, features = None, {}
        if "eeg" in usable:
            values = np.stack([self._pieces["eeg", "stimulus"], self._pieces["eeg", "response"]])
            eeg = EegEpochs(next(iter(self._labels)), values)
        if "gaze" in usable:
            features = self._pieces["gaze", "stimulus"] | self._pieces["gaze", "response"]
        if eeg and np.isfinite(self._beta_power):
            features |= {BETA_POWER: self._beta_power}
        return Evidence(eeg, features, dict(self._missing))

    def _ready(self, signals: MemberSignals) -> Iterator[tuple[tuple[str, str], Callable[[], Any]]]:
        eeg, eyes, answer_t = signals.eeg, signals.gaze, self.answer_t
        onset_t, margin = self.onset_t, epochs.MARGIN_S
        if eeg and eeg.history.reaches(onset_t + epochs.STIMULUS.stop_s + margin):
            yield ("eeg", "stimulus"), lambda: self._cut(eeg, onset_t, epochs.STIMULUS)
        if eyes and eyes.history.reaches(onset_t + gaze.STIMULUS_STOP_S + margin):
            yield ("gaze", "stimulus"), lambda: eyes.stimulus_features(onset_t)
        if answer_t is None:
            return
        if eeg and eeg.history.reaches(answer_t + epochs.RESPONSE.stop_s + margin):
            yield ("eeg", "response"), lambda: self._cut(eeg, answer_t, epochs.RESPONSE)
        if eyes and eyes.history.reaches(answer_t + gaze.RESPONSE_STOP_S + margin):
            yield ("gaze", "response"), lambda: eyes.response_features(answer_t)

    def _cut(self, eeg: EegPipeline, event_t: float, window: epochs.Window) -> Any:
        self._labels.add(eeg.montage.scalp)
        epoch = eeg.cut(event_t, window)
        if window == epochs.STIMULUS:
            with suppress(epochs.Spoilt):
                self._beta_power = eeg.beta_log_power(event_t)
        return epoch
