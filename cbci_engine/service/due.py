"""What the next result is waiting for, so that the engine can hurry that and nothing else."""

import math
from typing import NamedTuple


class Due(NamedTuple):
    at_t: float = math.inf  # when its last sample is taken
    needs: tuple[tuple[str, str, float], ...] = ()  # member, signal, and the stamp to reach next
