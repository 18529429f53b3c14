"""Sound as float samples at `SOUND_RATE_HZ`: read, spoken, and degraded."""

import shutil
import subprocess
import tempfile
import warnings
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import numpy as np
from scipy import signal
from scipy.io import wavfile

from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError, explain
from cbci_engine.protocol.messages import SOUND_RATE_HZ
from cbci_engine.tasks.video import import_av

SUFFIXES = {".wav", ".flac", ".mp3", ".ogg", ".m4a", ".opus"}
LONGEST_S = 60
# Ranges of speech and noise attenuation in dB, of a drop-out's in dB, and of the bandwidth in kHz:
# standard, then high-noise (Valeriani 2017, chapter 9).
_DEGRADATIONS = (((6, 12), (5, 23), (10, 25), (4.5, 8.5)), ((6, 16), (2, 15), (12, 26), (3.5, 8.5)))


def can_speak() -> bool:
    return shutil.which("espeak-ng") is not None


def speak(text: str, speed: float) -> Floats:
    with tempfile.TemporaryDirectory() as folder:
        # On Windows, espeak-ng 1.51 writes to --stdout as text, which corrupts the samples.
        command = ["espeak-ng", "-w", "speech.wav", "--stdin", "-s", str(round(165 * speed))]
        spoken = subprocess.run(
            command, input=text.encode(), capture_output=True, timeout=30, check=False, cwd=folder
        )
        wave = file.read_bytes() if (file := Path(folder, "speech.wav")).exists() else b""
    if spoken.returncode or len(wave) < 100:
        raise InputError(
            f"espeak-ng could not speak: {spoken.stderr.decode(errors='replace')[:200]}"
        )
    rate_hz = int.from_bytes(wave[24:28], "little")
    return _standard(np.frombuffer(wave[44:], "<i2").astype(float), rate_hz)


def tone_pattern(has_target: bool, seed: int) -> Floats:
    """Level tones, of which one glides upwards in a target."""
    time, tones = np.arange(int(0.25 * SOUND_RATE_HZ)) / SOUND_RATE_HZ, []
    rng = np.random.default_rng(seed)
    count = int(rng.integers(5, 10))
    glide = rng.integers(count) if has_target else -1
    for place, hz in enumerate(rng.uniform(300, 700, count)):
        tone = signal.chirp(time, hz, time[-1], hz * (1.6 if place == glide else 1.0))
        tones += [tone * signal.windows.tukey(len(time), 0.2), np.zeros(SOUND_RATE_HZ // 12)]
    return _standard(np.concatenate(tones), SOUND_RATE_HZ)


def degrade(speech: Floats, level: int, rng: np.random.Generator) -> Floats:
    """Adds white and rumbling noise and a drop-out, and narrows the band."""
    voice_db, noise_db, drop_db, band_khz = _DEGRADATIONS[level]

    def gain(range_db: tuple[int, int]) -> float:
        return float(10 ** (-rng.uniform(*range_db) / 20))

    white, rumble = rng.standard_normal((2, len(speech)))
    rumble = signal.lfilter([0.2], [1, -0.98], rumble)
    mixed = gain(voice_db) * speech + 0.5 * speech.std() * (
        gain(noise_db) * white + gain(noise_db) * rumble
    )
    start = rng.integers(len(mixed))
    mixed[start : start + int(rng.uniform(0, 0.7) * SOUND_RATE_HZ)] *= gain(drop_db)
    band = signal.butter(6, 1000 * rng.uniform(*band_khz), fs=SOUND_RATE_HZ, output="sos")
    return signal.sosfilt(band, mixed)


def read_sound(path: Path) -> Floats:
    try:
        samples = _read_wav(path) if path.suffix.lower() == ".wav" else decode_sound(path)
    except InputError:
        raise
    except Exception as error:  # the readers raise many kinds on damaged files
        raise InputError(f"damaged, or not sound ({explain(error)[:80]})") from None
    if not 0 < len(samples) <= LONGEST_S * SOUND_RATE_HZ:
        raise InputError(f"must hold between 0 and {LONGEST_S} s of sound")
    return samples


def decode_sound(source: Path | BinaryIO) -> Floats:
    """The first audio stream of any file that FFmpeg reads; empty if it has none."""
    av = import_av()
    with av.open(str(source) if isinstance(source, Path) else source) as container:
        if not container.streams.audio:
            return np.empty(0)
        resampler = av.AudioResampler("flt", "mono", SOUND_RATE_HZ)
        frames = [out for frame in container.decode(audio=0) for out in resampler.resample(frame)]
    return np.concatenate([np.empty(0), *(frame.to_ndarray()[0] for frame in frames)])


def to_pcm(samples: Floats) -> bytes:
    return np.rint(np.clip(samples, -1, 1) * 32767).astype("<i2").tobytes()


def _read_wav(path: Path) -> Floats:
    with warnings.catch_warnings(action="ignore"):
        rate_hz, samples = wavfile.read(path)
    with path.open("rb") as file:
        if int.from_bytes(file.read(8)[4:], "little") in range(path.stat().st_size, 2**31 - 2**12):
            raise InputError("cut short")
    return _standard(samples.reshape(len(samples), -1).mean(axis=1), rate_hz)


def _standard(samples: Floats, rate_hz: int) -> Floats:
    ratio = Fraction(SOUND_RATE_HZ, rate_hz).limit_denominator(1000)
    samples = signal.resample_poly(samples - samples.mean(), ratio.numerator, ratio.denominator)
    return 0.8 * samples / max(np.abs(samples).max(), 1e-9)
