"""Real recordings and tables, which lie beside the checkout and are no part of it."""

from pathlib import Path

import mne
import numpy as np

DATA = Path(__file__).parents[3] / "shared" / "data"


def halves(path, folder):
    """A recording cut in two at its middle event, as ([first], [second])."""
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    middle_s = np.median(raw.annotations.onset) - raw.first_time
    paths = [folder / f"{part}-{path.name}" for part in ("first", "second")]
    raw.copy().crop(tmax=middle_s).save(paths[0], verbose="error")
    raw.crop(tmin=middle_s).save(paths[1], verbose="error")
    return [paths[0]], [paths[1]]
