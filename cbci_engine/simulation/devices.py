"""A simulated BioSemi connector and eye tracker, with faults that can be planted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.signals.montage import CAPS, PINS
from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.simulation import head, stream_faults
from cbci_engine.simulation.members import EEG_STREAM, GAZE_STREAM

RATE_HZ = 2048
FAULTS = ("offset", "drift", "flat", "railed", "mains", "noisy", "bridged")
STREAM = "stream"  # in place of an electrode
_EXTERNAL = tuple(f"EX{number}" for number in range(1, 9))
_LABELS = (*CAPS[64], *_EXTERNAL)
_RESTING_STATUS = 0xA00000 - 2**24  # a Mk2 in speed mode 4, as a signed word
_RAIL_UV = (2**23 - 1) / 32


def eeg_spec(host: str, rate_hz: float = RATE_HZ) -> StreamSpec:
    labelled = [("Trig1", "Trigger"), *((pin, "EEG") for pin in PINS)]
    labelled += [(label, "EXG") for label in _EXTERNAL]
    channels = tuple(Channel(label, kind, "microvolts") for label, kind in labelled)
    return StreamSpec(EEG_STREAM, "EEG", rate_hz, channels, source_id=host, simulated=True)


def gaze_spec(host: str) -> StreamSpec:
    kinds = (("x", "ScreenX", "screencoords"), ("y", "ScreenY", "screencoords"))
    channels = tuple(
        Channel(f"{eye}_{part}", kind, unit)
        for eye in ("left", "right")
        for part, kind, unit in (*kinds, ("pupil", "Diameter", "millimeters"))
    )
    rate_hz = head.RATE_HZ / head.GAZE_EVERY
    return StreamSpec(GAZE_STREAM, "Gaze", rate_hz, channels, source_id=host, simulated=True)


def tracker_samples(gaze: Floats) -> Floats:
    eye = np.column_stack([gaze, 3.5 + 0 * gaze[:, 0]])
    return np.hstack([eye, eye]).astype(np.float32)


@dataclass(frozen=True)
class Fault:
    member: int  # counted from 1
    label: str
    kind: str

    @staticmethod
    def parse(text: str) -> "Fault":
        labels = {label.casefold(): label for label in _LABELS}
        member, label, kind = [*text.split(":"), "", ""][:3]
        if member.isdecimal() and label == STREAM and kind in stream_faults.KINDS:
            return Fault(int(member), label, kind)
        if not (member.isdecimal() and label.casefold() in labels and kind in FAULTS):
            raise InputError(
                f"{text} is not a fault. Write MEMBER:ELECTRODE:KIND, as in 1:Cz:offset; "
                f"the kinds are {', '.join(FAULTS)}. Or write MEMBER:{STREAM}:KIND, with one of "
                f"{', '.join(stream_faults.KINDS)}."
            )
        return Fault(int(member), labels[label.casefold()], kind)


class Amplifier:
    """Turns scalp potentials into what the connector sends: unreferenced, with offsets and hum."""

    def __init__(
        self, rng: np.random.Generator, rate_hz: int, mains_hz: int, faults: Sequence[Fault] = ()
    ) -> None:
        self._rng, self._rate_hz, self._mains_hz, self._faults = rng, rate_hz, mains_hz, faults
        self._factor = rate_hz // head.RATE_HZ
        count = len(_LABELS)
        self._offsets_uv = rng.uniform(-22_000, 22_000, count)
        self._hum_uv = 60 + rng.normal(0, 2.5, count)  # mostly common to all electrodes
        self._hiss = rng.normal(0, 0.5 * np.sqrt(self._factor), (8192, count))
        self._previous: Floats | None = None
        self._sent = 0

    def digitise(self, times: Floats, scalp: Floats) -> tuple[Floats, Floats]:
        """The times and (samples, 73) values that cover the head's samples."""
        potentials: Floats = np.zeros((len(scalp), len(_LABELS)))
        potentials[:, : scalp.shape[1]] = scalp
        if self._factor > 1:
            times, potentials = self._upsample(times, potentials)
        elapsed_s = (self._sent + np.arange(len(times))) / self._rate_hz
        self._sent += len(times)
        hum = np.sin(2 * np.pi * self._mains_hz * elapsed_s)
        hiss = self._hiss[self._rng.integers(len(self._hiss), size=len(times))]
        values = potentials + self._offsets_uv + hum[:, None] * self._hum_uv + hiss
        for fault in self._faults:
            self._plant(fault, values, hum, elapsed_s)
        samples = np.empty((len(times), 1 + len(_LABELS)), dtype=np.float32)
        samples[:, 0] = _RESTING_STATUS
        samples[:, 1:] = np.rint(np.clip(values, -_RAIL_UV, _RAIL_UV) * 32) / 32
        return times, samples

    def _upsample(self, times: Floats, values: Floats) -> tuple[Floats, Floats]:
        before = np.vstack([values[:1] if self._previous is None else self._previous, values[:-1]])
        self._previous = values[-1:]
        share = np.arange(1, self._factor + 1) / self._factor
        between = before[:, None] + (values - before)[:, None] * share[:, None]
        fine_times = times[:, None] + (share - 1) / head.RATE_HZ
        return fine_times.ravel(), between.reshape(-1, values.shape[1])

    def _plant(self, fault: Fault, values: Floats, hum: Floats, elapsed_s: Floats) -> None:
        at = _LABELS.index(fault.label)
        match fault.kind:
            case "offset":
                values[:, at] += 75_000 - self._offsets_uv[at]
            case "drift":
                values[:, at] += 15_000 * np.sin(elapsed_s / 30) - self._offsets_uv[at]
            case "flat":
                values[:, at] = self._offsets_uv[at]
            case "railed":
                values[:, at] = _RAIL_UV
            case "mains":
                values[:, at] += 90 * hum
            case "noisy":
                values[:, at] += self._rng.normal(0, 45 * np.sqrt(self._factor), len(values))
            case "bridged":  # to the pin before it
                values[:, at] = values[:, abs(at - 1)] + self._rng.normal(0, 0.5, len(values))
