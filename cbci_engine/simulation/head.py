"""A simulated person's scalp potentials and gaze.

The error waves are shaped after 73 people's averages in a flanker task (Volpert-Esmond): wrong less
right is about −7 µV at FCz just after the answer, and +6 µV at Pz from 200 to 400 ms. A slip gets
them whole, and a misjudged image a part. As in Valeriani (2017), right answers have a larger P300
that says little beyond their RT. That part and the P300's size are assumptions, set so that EEG
removes no more of a team's errors than it did there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from cbci_engine.arrays import Floats
from cbci_engine.signals.montage import CAPS
from cbci_engine.signals.positions import directions
from cbci_engine.simulation.people import Judgement

RATE_HZ = 256
GAZE_EVERY = 2  # samples of EEG to one of gaze
ELECTRODES = (*CAPS[64], "left earlobe", "right earlobe")
_BACKGROUND_SOURCES = 24
_BLINK_EVERY_S = 6.0
_BLINK_S = 0.2
# Set so that the papers' detector scores about their AUCs at 6 Hz: 0.87, and 0.77 for the side.
_P300_UV = 19.0
_N2PC_UV = -6.8
_ERN_UV, _PE_UV = -7.2, 6.5
_SITES = {"Oz": 0.5, "Pz": 0.7, "FCz": 0.5, "POz": 0.6, "C3": 0.4, "PO7": 0.35, "PO8": 0.35}
_ERN_WIDTH = 0.85  # it is still over half its size at Fz and Pz


@dataclass(frozen=True)
class _Wave:
    start_t: float
    stop_t: float
    shape: Callable[[Floats], Floats]  # of the time since the start, in µV
    scalp: Floats | None
    gaze: Floats | float = 0.0


class _Noise:
    """White noise through a filter, scaled to unit RMS."""

    def __init__(self, b: Floats, a: Floats, count: int, rng: np.random.Generator) -> None:
        impulse = signal.lfilter(b, a, signal.unit_impulse(20 * RATE_HZ))
        self._b, self._a, self._rng = b / np.linalg.norm(impulse), a, rng
        self._state = np.zeros((max(len(a), len(b)) - 1, count))
        self.next(2 * RATE_HZ)

    def next(self, samples: int) -> Floats:
        white = self._rng.standard_normal((samples, self._state.shape[1]))
        out, self._state = signal.lfilter(self._b, self._a, white, axis=0, zi=self._state)
        return out


def _pink() -> tuple[Floats, Floats]:
    """Poles and zeros that alternate, for a spectrum close to 1/f from 0.3 to 60 Hz."""
    poles, zeros = np.array([0.3, 2.0, 13.0]), np.array([0.8, 5.0, 34.0])
    b, a = (np.poly(np.exp(-2 * np.pi * hz / RATE_HZ)) for hz in (zeros, poles))
    return b, a


class Head:
    """`anatomy` fixes who this is; `rng` gives what differs from one sitting to the next."""

    def __init__(self, anatomy: np.random.Generator, rng: np.random.Generator, start_t: float):
        self._rng, self._start_t, self._rendered = rng, start_t, 0
        ears = [np.array([side * 0.85, -0.1, -0.52]) for side in (-1, 1)]
        self._places = np.array([*(directions()[label.casefold()] for label in CAPS[64]), *ears])
        centres = anatomy.standard_normal((_BACKGROUND_SOURCES, 3))
        centres[:, 2] = np.abs(centres[:, 2])
        self._background_map = 7.0 * np.array([self._blob(centre, 0.6) for centre in centres])
        self._maps = {
            site: self._blob(directions()[site.casefold()] + anatomy.normal(0, 0.1, 3), width)
            for site, width in _SITES.items()
        }
        self._blink_map = self._blob(np.array([0.0, 1.0, -0.25]), 0.45)
        self._gain = float(anatomy.lognormal(0, 0.2))
        self._background = _Noise(*_pink(), _BACKGROUND_SOURCES, rng)
        self._local = _Noise(*_pink(), len(ELECTRODES), rng)
        b, a = signal.iirpeak(anatomy.uniform(9, 11), 6, fs=RATE_HZ)
        self._alpha = _Noise(b, a, 1, rng)
        self._eye_drift = _Noise(np.array([1.0]), np.array([1.0, -0.99]), 2, rng)
        self._maps["ERN"] = self._blob(directions()["fcz"] + directions()["cz"], _ERN_WIDTH)
        self._error_gain = float(anatomy.gamma(2, 0.5))  # people's waves differ by about their mean
        self._waves: list[_Wave] = []
        self._blinks = [start_t + rng.exponential(_BLINK_EVERY_S)]

    @property
    def rendered_t(self) -> float:
        return self._start_t + self._rendered / RATE_HZ

    def experience(self, onset_t: float, judgement: Judgement) -> None:
        """A quick answer goes with a larger P300, doubt with searching, an error with its waves."""
        rng, answer_t = self._rng, onset_t + judgement.rt_s
        felt = 0.7 * judgement.clarity + 0.7 * rng.standard_normal()
        self._bump(onset_t + 0.11, 0.025, 4.0, "Oz")
        self._bump(onset_t + 0.18, 0.035, -6.0, "Oz")
        p300_uv = 8 - 3.5 * judgement.slowness + 1.5 * rng.standard_normal()
        self._bump(onset_t + rng.normal(0.55, 0.06), 0.14, self._gain * p300_uv, "Pz")
        self._bump(answer_t - 0.05, 0.08, -3.0, "C3")
        error = self._error_gain * judgement.felt_wrong
        self._bump(answer_t + rng.normal(0.04, 0.02), 0.05, _ERN_UV * error, "ERN")
        self._bump(answer_t + rng.normal(0.33, 0.04), 0.11, _PE_UV * error, "Pz")
        bearing = rng.uniform(0, 2 * np.pi)
        reach = (
            np.array([np.cos(bearing), np.sin(bearing)])
            * 0.08
            * np.exp(0.4 * rng.standard_normal() - 0.1 * felt)
        )
        leave_t = onset_t + rng.uniform(0.15, 0.25)
        self._waves.append(_Wave(leave_t, answer_t + 0.4, lambda t: np.ones_like(t), None, reach))

    def flash(self, onset_t: float, rate_hz: float, salience: float, x: float) -> None:
        """Every image evokes a visual response, and together they make a steady one. A target
        adds a P300, and an N2pc over the hemisphere opposite to it.
        """
        self._bump(onset_t + 0.10, 0.02, 2.0, "Oz")
        self._bump(onset_t + 0.16, 0.025, -2.5, "Oz")
        if salience:
            strength = (
                salience * self._gain * min(1.0, (6 / rate_hz) ** 0.7) * self._rng.lognormal(0, 0.3)
            )
            self._bump(onset_t + self._rng.normal(0.43, 0.04), 0.08, _P300_UV * strength, "Pz")
            n2pc_uv = _N2PC_UV * strength * float(np.tanh(abs(x) / 0.25))
            self._bump(onset_t + 0.32, 0.045, n2pc_uv, "PO7" if x > 0 else "PO8")

    def cut(self, onset_t: float, negativity_uv: float) -> None:
        """The wave after a film's cut. Its median over the scalp, against the ears, is as given."""
        scalp = 0.5 + self._maps["FCz"]
        scalp[-2:] = 0

        def shape(t: Floats) -> Floats:
            return negativity_uv * np.sin(np.pi * t / 0.6) ** 2

        self._waves.append(
            _Wave(onset_t + 0.1, onset_t + 0.7, shape, scalp / np.median(scalp[:-2]))
        )

    def render(self, samples: int) -> tuple[Floats, Floats, Floats]:
        """The next times, µV at `ELECTRODES`, and gaze from 0 to 1, which is NaN in blinks."""
        times = self._start_t + (self._rendered + np.arange(samples)) / RATE_HZ
        self._rendered += samples
        eeg = self._background.next(samples) @ self._background_map + 3 * self._local.next(samples)
        eeg += 6.0 * self._alpha.next(samples) * self._maps["POz"]
        gaze = 0.5 + 0.012 * self._eye_drift.next(samples)
        while self._blinks[-1] < times[-1]:
            self._blinks.append(self._blinks[-1] + 1 + self._rng.exponential(_BLINK_EVERY_S - 1))
            self._add_blink(self._blinks[-1])
        first_t, last_t = times[0], times[-1]
        for wave in [w for w in self._waves if w.start_t <= last_t and w.stop_t > first_t]:
            inside = slice(*np.searchsorted(times, [wave.start_t, wave.stop_t]))
            if inside.stop > inside.start:
                values = wave.shape(times[inside] - wave.start_t)[:, None]
                if wave.scalp is None:
                    gaze[inside] += values * wave.gaze
                else:
                    eeg[inside] += values * wave.scalp
        self._waves = [wave for wave in self._waves if wave.stop_t > last_t]
        del self._blinks[:-1]
        return times, eeg, gaze

    def _add_blink(self, start_t: float) -> None:
        def lid(t: Floats) -> Floats:
            return 160 * np.sin(np.pi * t / (_BLINK_S + 0.1)) ** 2

        self._waves.append(_Wave(start_t - 0.05, start_t + _BLINK_S + 0.05, lid, self._blink_map))
        self._waves.append(_Wave(start_t, start_t + _BLINK_S, lambda t: np.nan * t, None))

    def _bump(self, peak_t: float, width_s: float, peak_uv: float, site: str) -> None:
        def shape(t: Floats) -> Floats:
            return peak_uv * np.exp(-0.5 * (t / width_s - 4) ** 2)

        self._waves.append(
            _Wave(peak_t - 4 * width_s, peak_t + 4 * width_s, shape, self._maps[site])
        )

    def _blob(self, centre: Floats, width: float) -> Floats:
        distance = np.linalg.norm(self._places - centre / np.linalg.norm(centre), axis=1)
        return np.exp(-0.5 * (distance / width) ** 2)
