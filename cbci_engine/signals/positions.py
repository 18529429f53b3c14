"""Where electrodes lie on the head."""

from functools import cache

import numpy as np

from cbci_engine.arrays import Floats


@cache
def directions() -> dict[str, Floats]:
    """Unit vectors (right, front, up) by lower-case 10-05 label."""
    from mne.channels import make_standard_montage  # slow to import, and seldom needed

    places: dict[str, Floats] = {}
    for name in ("easycap-M1", "biosemi64"):  # both lie on a sphere; the later wins
        places |= make_standard_montage(name).get_positions()["ch_pos"]
    for old, new in {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}.items():
        places[old] = places[new]
    return {label.casefold(): place / np.linalg.norm(place) for label, place in places.items()}


def map_position(label: str) -> tuple[float, float] | None:
    """As seen from above, nose up, with the ring through Fpz and T7 at radius 1."""
    if (direction := directions().get(label.casefold())) is None:
        return None
    radius = np.arccos(np.clip(direction[2], -1, 1)) / (np.pi / 2)
    angle = np.arctan2(direction[1], direction[0])
    return float(radius * np.cos(angle)), float(radius * np.sin(angle))
