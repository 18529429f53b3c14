"""Names for the kinds of array that pass between modules. Docstrings give the shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]


# For one vote at a time, `np.clip` and `np.nan_to_num` cost many times the arithmetic they do.


def clipped(values: Floats, limit: float) -> Floats:
    return np.minimum(np.maximum(values, -limit), limit)


def filled(values: Floats, missing: float = 0.0) -> Floats:
    return np.where(np.isnan(values), missing, values)
