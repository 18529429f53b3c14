"""A four-electrode recording whose epoch is known."""

import numpy as np

from cbci_engine.profile import EegSource
from cbci_engine.signals.eeg import EegPipeline
from cbci_engine.signals.montage import find_montage
from tests.support.devices import eeg_channels

EVENT_T = 6.0


def pipeline(rate_hz=2048):
    return EegPipeline(
        find_montage(eeg_channels("Cz Pz EX1 EX2"), EegSource("x")), rate_hz, 0.15, 32
    )


def recording(rate_hz=2048):
    """Unreferenced, with a bump on Cz half a second after the event."""
    times = np.arange(round(10 * rate_hz)) / rate_hz
    samples = np.tile([20_000.0, -9_000, 3_000, 500], (len(times), 1))
    samples += 80 * np.sin(2 * np.pi * 3 * times)[:, None]
    samples[:, 0] += 10 * np.exp(-0.5 * ((times - EVENT_T - 0.5) / 0.1) ** 2)
    return times, samples
