"""Events from a stream, live or recorded: the codes on its trigger channel, or its markers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbci_engine.arrays import Floats
from cbci_engine.profile import EegSource
from cbci_engine.signals import triggers
from cbci_engine.signals.channels import named_channels, trigger_column
from cbci_engine.signals.stream import StreamSpec

TimedLabel = tuple[float, str]
_SAME_PULSE_S = 0.012


class TriggerInput:
    def __init__(self, column: int, label: str, rate_hz: float) -> None:
        self.column, self.label = column, label
        self.last_word = 0
        self.is_analogue = False  # some labs put a sensor on a channel named Trigger
        # BioSemi's connector filters Trig1 too when it resamples, so edges ring into false codes.
        self._decoder = triggers.TriggerDecoder(
            rate_hz, 3 if (label, rate_hz) == ("Trig1", 512) else 1
        )

    @staticmethod
    def of(spec: StreamSpec, source: EegSource | None = None) -> "TriggerInput | None":
        channels = named_channels(spec, source)
        column = trigger_column(channels, source.trigger if source else "")
        return (
            None if column is None else TriggerInput(column, channels[column].label, spec.rate_hz)
        )

    def push(self, times: Floats, samples: NDArray[Any]) -> list[TimedLabel]:
        return self.decode(times, samples[:, self.column])

    def decode(self, times: Floats, values: Floats) -> list[TimedLabel]:
        if self.label != "Trig1":
            self.is_analogue |= bool((np.abs(values - np.rint(values)) > 0.01).any())
        if self.is_analogue:
            return []
        words = triggers.status_words(values)
        self.last_word = int(words[-1])
        return [(time, str(code)) for time, code in self._decoder.push(times, words)]


class MarkerInput:
    """Some programs send numeric markers as a sampled channel, in which a pulse is one event."""

    def __init__(self) -> None:
        self._last: tuple[float, object] = (-np.inf, None)

    def push(self, times: Floats, samples: Any) -> list[TimedLabel]:
        events = []
        for time, row in zip(times.tolist(), samples, strict=True):
            if isinstance(value := row[0], bytes | str):
                text = value.decode(errors="replace") if isinstance(value, bytes) else value
                events.append((time, text.strip()))
                continue
            is_repeat = value == self._last[1] and time - self._last[0] < _SAME_PULSE_S
            self._last = (time, value)
            if np.isfinite(value) and not is_repeat:
                events.append((time, str(int(value)) if float(value).is_integer() else str(value)))
        return events
