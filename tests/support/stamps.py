"""Stamps as connectors give them, for samples that were taken evenly."""

import numpy as np
from scipy.stats import theilslopes


def in_bursts(times, rng, longest_s=0.12):
    """Each sample is stamped when its burst arrives."""
    arrivals_t = times[0] + np.cumsum(rng.uniform(0.02, longest_s, len(times)))
    return arrivals_t[np.searchsorted(arrivals_t, times)] + 0.002


def on_waking(times, rng):
    """A chunk of 13 ms is dated back from when the connector wakes, now and then far too late."""
    chunk = (np.arange(len(times)) * (times[1] - times[0]) / 0.013).astype(int)
    late_s = rng.exponential(0.002, chunk[-1] + 1) + 0.3 * (rng.random(chunk[-1] + 1) < 0.005)
    return times + late_s[chunk]


def with_stalls(times, rng):
    """Every 20 s the link stalls for a second, and then takes two to catch up."""
    since_s = (times - times[0]) % 20 - 10
    return times + np.where(since_s > 0, np.maximum(1 - since_s / 2, 0), 0)


def even(times, rng):
    return times


def real(path):
    """A real stream's rate and stamps, and the straight line along their lower edge."""
    with np.load(path) as series:
        stamps, rate_hz = series["stamps_s"], float(series["nominal_rate_hz"])
    parts = np.array_split(np.arange(len(stamps)), 40)
    floors = np.array([p[np.argmin(stamps[p] - p / rate_hz)] for p in parts])
    slope, intercept = theilslopes(stamps[floors], floors)[:2]
    return rate_hz, stamps, intercept + slope * np.arange(len(stamps))
