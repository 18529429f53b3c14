"""The order in which unseen items get their first look."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from cbci_engine.arrays import Floats


class Order(Protocol):
    def arrange(self, names: Sequence[str]) -> list[str]:
        """The first to be shown comes first."""

    def shares(self, names: Sequence[str]) -> Mapping[str, float]:
        """How much of the budget each item earns. They average one, and one left out earns one."""


class FolderOrder:
    def arrange(self, names: Sequence[str]) -> list[str]:
        return list(names)

    def shares(self, names: Sequence[str]) -> Mapping[str, float]:
        return {}


class ClassifierOrder:
    """The likeliest targets first, and last those that the classifier has not scored.

    That puts like items together, so even shares would spend as much on the plain ones. An item
    that it leaves in doubt therefore earns more. `leans_of` gives scored items' log-odds.
    """

    def __init__(
        self, probabilities: Mapping[str, float], leans_of: Callable[[Sequence[str]], Floats]
    ) -> None:
        self._probabilities = probabilities
        self._leans_of = leans_of

    def arrange(self, names: Sequence[str]) -> list[str]:
        return sorted(names, key=lambda name: -self._probabilities.get(name, -1.0))

    def shares(self, names: Sequence[str]) -> Mapping[str, float]:
        scored = [name for name in names if name in self._probabilities]
        if not scored:
            return {}
        doubts = np.sqrt(np.exp(-np.logaddexp(0, np.abs(self._leans_of(scored)))))
        return dict(zip(scored, (doubts / doubts.mean()).tolist(), strict=True))
