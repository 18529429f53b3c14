"""How well each electrode touches the scalp, judged from the raw signal.

ActiveTwo measures no impedance. Its technicians go by DC offset and by noise, as this does.
"""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import fft

from cbci_engine.arrays import Bools, Floats
from cbci_engine.events import ElectrodeContact, MemberContact, Problem
from cbci_engine.profile import Contact
from cbci_engine.signals.headsets import BIOSEMI
from cbci_engine.signals.history import History
from cbci_engine.signals.montage import Montage, label_key

T = TypeVar("T")
WINDOW_S = 2.0
_SHORTEST_WINDOW_S = 0.75
_WORKING_RATE_HZ = 256
_DRIFT_SPAN_S = 10.0
_MAINS_HALF_WIDTH_HZ = 2.0
_NOISE_BAND_HZ = (15.0, 100.0)  # above blinks and alpha
_SLOW_BAND_HZ = (1.0, 15.0)
_SLOW_NOISE_FACTOR = 5.0
_OUTLIER_FACTOR = 4.0
_PLAUSIBLE_UV = (0.15, 2000.0)  # a unit that is wrong is so by a thousand times
_BRIDGE_SHARE = 0.15  # of the typical distance between two electrodes


@dataclass(frozen=True)
class ContactCheck:
    contact: MemberContact
    bin_hz: float
    spectrum_db: Floats  # (bins, electrodes), dB re 1 µV²/Hz


class ContactMonitor:
    """Electrodes are compared with the median of the scalp, not with the member's reference, so
    one bad electrode or reference cannot make the others look bad.
    """

    def __init__(self, member: str, montage: Montage, rate_hz: float, limits: Contact) -> None:
        self._member, self._montage, self._limits = member, montage, limits
        self._factor = max(1, int(rate_hz // _WORKING_RATE_HZ))
        self._rate_hz = rate_hz / self._factor
        self._history = History(round(WINDOW_S * self._rate_hz), len(montage.labels))
        self._rest: Floats = np.empty((0, len(montage.labels)))
        self._keys = [
            tuple(map(label_key, names)) for names in zip(montage.labels, montage.pins, strict=True)
        ]
        self._offsets: deque[tuple[float, Floats]] = deque()
        # The default limit is BioSemi's. Dry electrodes work well at ten times that.
        self._judges_offset = montage.headset == BIOSEMI or limits.offset_mv != Contact().offset_mv
        self.unit_problem = unit_problem(montage)

    def push(self, times: Floats, microvolts: Floats) -> None:
        samples = np.concatenate([self._rest, microvolts]) if len(self._rest) else microvolts
        count = len(samples) // self._factor
        self._rest = samples[count * self._factor :]
        if count:
            blocks = samples[: count * self._factor].reshape(count, self._factor, -1)
            means = np.full(self._factor, 1 / self._factor) @ blocks
            self._history.append(np.full(count, times[-1]), means)

    def check(
        self, marked_bad: Collection[str] = (), kohms: Mapping[str, float] | None = None
    ) -> ContactCheck | None:
        """`kohms` holds a device's own impedances by `label_key`, where it has any."""
        if len(self._history) < _SHORTEST_WINDOW_S * self._rate_hz:
            return None
        limits, montage = self._limits, self._montage
        raw, lost = _fill_losses(self._history.values)
        offset_mv = raw.mean(axis=0, dtype=np.float64) / 1000
        drift = self._drift(
            float(self._history.times[-1]) - len(raw) / self._rate_hz / 2, offset_mv
        )
        railed = (np.abs(raw) > montage.rail_uv).mean(axis=0) > 0.05
        signal = _detrended(raw - (1000 * offset_mv).astype(np.float32))
        flat = ~railed & (lost | (signal.std(axis=0) < limits.flat_uv))
        alive = ~railed & ~flat
        scalp = signal[:, : montage.scalp_count][:, alive[: montage.scalp_count]]
        common = _row_median(scalp) if scalp.shape[1] >= 3 else np.zeros_like(raw[:, 0])
        spectra = _Spectra(signal - common[:, None], self._rate_hz, self._factor, limits.mains_hz)
        noise_uv, mains_uv = spectra.robust_uv(_NOISE_BAND_HZ), spectra.mains_uv()
        typical_uv = np.median(noise_uv[alive]) if alive.any() else 0.0
        noisy = noise_uv > np.clip(
            _OUTLIER_FACTOR * typical_uv, limits.noise_uv / 2, limits.noise_uv
        )
        noisy |= spectra.robust_uv(_SLOW_BAND_HZ) > _SLOW_NOISE_FACTOR * limits.noise_uv
        bridges = _bridges(spectra.distances_uv(), alive, limits.bridge_uv)
        found: dict[Problem, Bools] = {
            "railed": railed,
            "flat": flat,
            "offset": self._judges_offset & (np.abs(offset_mv) > limits.offset_mv),
            "bridged": bridges.sum(axis=1) > 0,
            "noisy": alive & noisy,
            "mains": alive & (mains_uv > limits.mains_uv),
        }
        known = kohms or {}
        offsets, drifts = _rounded(offset_mv, 3, ~lost), _rounded(drift, 3, np.isfinite(drift))
        hums, noises = _rounded(mains_uv, 1, alive), _rounded(noise_uv, 1, alive)
        drifting = (alive & (np.abs(drift) > limits.drift_mv_per_s)).tolist()
        problems, partners = (
            _names_by_row(np.array([*found.values()]).T, [*found]),
            _names_by_row(bridges, montage.labels),
        )
        references = () if montage.is_average_referenced else montage.reference
        channels = []
        for at, (label, pin) in enumerate(zip(montage.labels, montage.pins, strict=True)):
            kohm = known.get(self._keys[at][0], known.get(self._keys[at][1]))
            channels.append(
                ElectrodeContact(
                    label,
                    pin,
                    offset_mv=offsets[at],
                    drift_mv_per_s=drifts[at],
                    mains_uv=hums[at],
                    noise_uv=noises[at],
                    problems=problems[at],
                    drifting=drifting[at],
                    bridged_to=partners[at],
                    impedance_kohm=kohm,
                    high_impedance=kohm is not None and kohm > limits.impedance_kohm,
                    is_reference=at in references,
                    marked_bad=label in marked_bad,
                )
            )
        self.unit_problem = unit_problem(montage, raw, signal - common[:, None])
        warnings = self._warn(channels, alive, common)
        if self.unit_problem:  # it explains a cap that seems dead
            warnings = (self.unit_problem, *warnings * bool(alive.any()))
        contact = MemberContact(self._member, tuple(channels), warnings)
        return ContactCheck(contact, spectra.bin_hz, spectra.density_db())

    def _drift(self, now: float, offset_mv: Floats) -> Floats:
        self._offsets.append((now, offset_mv))
        while not 0 <= now - self._offsets[0][0] <= _DRIFT_SPAN_S:
            self._offsets.popleft()
        then, before_mv = self._offsets[0]
        return (
            (offset_mv - before_mv) / (now - then) if now - then >= WINDOW_S else offset_mv * np.nan
        )

    def _warn(
        self, channels: list[ElectrodeContact], alive: Bools, common: Floats
    ) -> tuple[str, ...]:
        if not alive.any():
            return (
                "No electrode gives a signal. Check that the box is on and the cap plugged in.",
            )
        warnings = [
            f"The reference {channel.label} is bad, and spoils every channel. Fix it first."
            for channel in channels
            if channel.is_reference and channel.problems and not channel.marked_bad
        ]
        if not self._montage.reference:  # whatever all channels share comes from the device's own
            limits = self._limits
            shared = _Spectra(common[:, None], self._rate_hz, self._factor, limits.mains_hz)
            hum, noise = shared.mains_uv()[0], shared.robust_uv(_NOISE_BAND_HZ)[0]
            if hum > limits.mains_uv or noise > limits.noise_uv:
                warnings.append("All channels share noise. Check the reference and the ground.")
        return tuple(warnings)


def unit_problem(montage: Montage, raw: Floats | None = None, waves: Floats | None = None) -> str:
    """`waves` are the raw (samples, electrodes) less their trend and what they share."""
    if montage.unknown_unit:
        return (
            f"The EEG's unit is “{montage.unknown_unit}”, which is taken for microvolts. "
            "Give `microvolts_per_unit`, or `unit`, in the member's `eeg`."
        )
    if raw is None or waves is None or (varies := np.ptp(raw, axis=0) > 0).mean() <= 0.5:
        return ""
    size_uv = float(np.sort(waves.std(axis=0)[varies])[varies.sum() // 2])
    if not size_uv or _PLAUSIBLE_UV[0] < size_uv < _PLAUSIBLE_UV[1]:
        return ""
    if size_uv > _PLAUSIBLE_UV[1]:
        cause = "large to be EEG: the unit is wrong, or the cap is off"
    else:
        likely = "volts" if size_uv < 0.001 else "millivolts"
        cause = f"small to be EEG: the unit is wrong, and may be {likely}"
    return f"The signal is far too {cause}. `unit` in the member's `eeg` sets it."


class _Spectra:
    """Measures of a (samples, electrodes) window that need its spectrum."""

    def __init__(self, signal: Floats, rate_hz: float, averaged: int, mains_hz: int) -> None:
        self._count, self._rate_hz = len(signal), rate_hz
        self._taper = np.hanning(self._count).astype(np.float32)
        self.bin_hz = rate_hz / self._count
        self._hz = np.arange(self._count // 2 + 1) * self.bin_hz
        droop = np.sinc(self._hz / rate_hz) / np.sinc(self._hz / rate_hz / averaged)
        undroop = (1 / droop[:, None]).astype(np.float32)
        self._bins = fft.rfft(signal * self._taper[:, None], axis=0) * undroop
        self._to_power = 2 / (self._count * np.sum(self._taper**2))
        self._at_mains = np.abs(self._hz - mains_hz) <= _MAINS_HALF_WIDTH_HZ
        self._at_harmonics = np.abs(self._hz - 2 * mains_hz) <= _MAINS_HALF_WIDTH_HZ

    def mains_uv(self) -> Floats:
        """The amplitude of the hum, above the noise that lies under it."""
        beside = np.abs(self._hz - self._hz[self._at_mains.argmax()]) <= 10
        floor = self._power(beside & ~self._at_mains).mean(axis=0) * self._at_mains.sum()
        return np.sqrt(2 * np.maximum(self._power(self._at_mains).sum(axis=0) - 2 * floor, 0))

    def robust_uv(self, band_hz: tuple[float, float]) -> Floats:
        """The RMS in a band, from the median, so that one blink or twitch does not count."""
        wave = fft.irfft(self._bins * self._within(band_hz)[:, None], self._count, axis=0)
        middle = self._taper > 0.2
        return 1.4826 * _row_median((np.abs(wave[middle]) / self._taper[middle, None]).T)

    def distances_uv(self) -> Floats:
        """The RMS difference between each pair of electrodes, from 2 to 45 Hz."""
        bins = self._bins[self._within((2.0, 45.0))].astype(np.complex128)
        cross = (bins.conj().T @ bins).real * self._to_power
        power = np.diag(cross)
        return np.sqrt(np.maximum(power[:, None] + power - 2 * cross, 0))

    def density_db(self) -> Floats:
        density = self._power(self._hz <= 100) / self.bin_hz
        return (10 * np.log10(np.maximum(density, 1e-6))).astype(np.float32)

    def _power(self, where: Bools) -> Floats:
        return np.abs(self._bins[where]) ** 2 * self._to_power

    def _within(self, band_hz: tuple[float, float]) -> Bools:
        inside = (self._hz >= band_hz[0]) & (self._hz <= band_hz[1])
        return inside & ~self._at_mains & ~self._at_harmonics


def _bridges(distances_uv: Floats, alive: Bools, limit_uv: float) -> Bools:
    pairs = np.outer(alive, alive) & ~np.eye(len(alive), dtype=bool)
    if (close := pairs & (distances_uv < limit_uv)).any():
        close &= distances_uv < _BRIDGE_SHARE * np.median(distances_uv[pairs])
    return close


def _row_median(values: Floats) -> Floats:
    """Sorting is several times faster than `np.median` at these sizes."""
    ordered, count = np.sort(np.ascontiguousarray(values), axis=1), values.shape[1]
    return (ordered[:, count // 2] + ordered[:, (count - 1) // 2]) / 2


def _detrended(centred: Floats) -> Floats:
    ramp = np.arange(len(centred), dtype=centred.dtype) - (len(centred) - 1) / 2
    return centred - np.outer(ramp, ramp @ centred / (ramp @ ramp))


def _fill_losses(values: Floats) -> tuple[Floats, Bools]:
    """Also says which electrodes lost too much to be judged."""
    finite = np.isfinite(values)
    if finite.all():
        return values, ~finite[0]
    filled, index = np.zeros_like(values), np.arange(len(values))
    for column in np.flatnonzero(finite.any(axis=0)):
        known = finite[:, column]
        filled[:, column] = np.interp(index, index[known], values[known, column])
    return filled, finite.mean(axis=0) < 0.9


def _rounded(values: Floats, digits: int, known: Bools) -> list[float | None]:
    pairs = zip(values.astype(np.float64).round(digits).tolist(), known.tolist(), strict=True)
    return [value if is_known else None for value, is_known in pairs]


def _names_by_row(marks: Bools, names: Sequence[T]) -> list[tuple[T, ...]]:
    rows: list[tuple[T, ...]] = [()] * len(marks)
    for row, column in np.argwhere(marks).tolist():
        rows[row] += (names[column],)
    return rows
