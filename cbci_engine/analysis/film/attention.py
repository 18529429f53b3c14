"""Where viewers look before and after a cut, and whether the EEG follows a shift."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cbci_engine.analysis.film import responses
from cbci_engine.arrays import Floats
from cbci_engine.events import Record
from cbci_engine.storage.tables.cells import read_numbers
from cbci_engine.storage.tables.sheets import read_sheet

Looks = dict[tuple[str, int], dict[str, tuple[float, float]]]  # (clip, frame) -> member -> x, x
_SIGMA = 0.03  # of the frame's width; the thesis gives none
_LEAST_SHIFT = 0.066  # its 111 of 1,680 pixels


class Attention(Record, frozen=True):
    concordance: float
    salience: float
    leftward: int
    rightward: int
    n2pc_uv: float | None  # contralateral minus ipsilateral at PO7/PO8, 250 to 350 ms


def read_clicks(path: Path) -> Looks:
    """Columns: member, clip, frame, and x_before and x_after from 0 at the left edge to 1."""
    sheet = read_sheet(path, ("member", "clip", "frame", "x_before", "x_after"))
    numbers = np.column_stack([read_numbers(sheet, n) for n in ("frame", "x_before", "x_after")])
    looks: Looks = {}
    for index, (frame, before, after) in enumerate(numbers.tolist()):
        if not (frame >= 0 and 0 <= before <= 1 and 0 <= after <= 1):
            raise sheet.mistake(index, "it needs a frame, and both x as shares from 0 to 1")
        cut = (sheet.columns["clip"][index], int(frame))
        looks.setdefault(cut, {})[sheet.columns["member"][index]] = (before, after)
    return looks


def concordance(x: Floats) -> float:
    """The overall concordance correlation of (viewers, frames), where NaN is a missing look."""
    covariance = np.ma.cov(np.ma.masked_invalid(x), bias=True).filled(0.0)
    means, pairs = np.nanmean(x, axis=1), np.triu_indices(len(x), 1)
    disagreement = (len(x) - 1) * np.trace(covariance) + np.sum(
        np.subtract.outer(means, means)[pairs] ** 2
    )
    return float(2 * covariance[pairs].sum() / max(disagreement, 1e-12))


def salience_map(points: Floats, at: Floats) -> Floats:
    """Gaussians around `points`, z-scored over the frame's width, read off at `at`."""

    def heat(x: Floats) -> Floats:
        return np.exp(-(np.subtract.outer(x, points) ** 2) / (2 * _SIGMA**2)).sum(axis=1)

    across = heat(np.linspace(0, 1, 400))
    return (heat(at) - across.mean()) / max(across.std(), 1e-12)


def analyse_attention(
    looks: Looks, waves: Mapping[tuple[str, int], Floats], labels: Sequence[str]
) -> Attention | None:
    looks = {cut: own for cut, own in looks.items() if len(own) >= 2}
    if len(looks) < 2:
        return None
    members = sorted({member for own in looks.values() for member in own})
    x = np.array(
        [[own.get(member, (np.nan, np.nan)) for own in looks.values()] for member in members]
    )
    frames = [column[np.isfinite(column)] for column in x.reshape(len(members), -1).T]
    held_out = [
        salience_map(np.delete(own, n), own[[n]])[0] for own in frames for n in range(len(own))
    ]
    peaks = np.reshape([salience_map(own, own).max() for own in frames], (-1, 2))
    shifts = np.diff(np.nanmean(x, axis=0)).ravel()
    clear = (peaks >= np.percentile(peaks, 75)).all(axis=1) & (np.abs(shifts) >= _LEAST_SHIFT)
    lateral = []
    for cut, shift, is_clear in zip(looks, shifts, clear, strict=True):
        if is_clear and cut in waves and {"PO7", "PO8"} <= set(labels):
            difference = waves[cut][labels.index("PO7")] - waves[cut][labels.index("PO8")]
            change = (
                difference[responses.between(0.25, 0.35)].mean()
                - difference[responses.between(-0.2, 0)].mean()
            )
            lateral.append(np.sign(shift) * change)
    return Attention(
        concordance(x.reshape(len(members), -1)),
        float(np.mean(held_out)),
        int((clear & (shifts < 0)).sum()),
        int((clear & (shifts > 0)).sum()),
        float(np.mean(lateral)) if lateral else None,
    )
