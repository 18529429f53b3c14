"""An index of the items that wait for another look."""

from collections.abc import Collection, Sequence

import numpy as np

OWED = 1.0  # above any doubt, so that such an item goes first and is never the surest
_SEEN = -1.0


class WaitingItems:
    """In arrays, since one analyst who works alone can leave a whole folder waiting."""

    def __init__(self, members: Sequence[str]) -> None:
        self._rows = {member: row for row, member in enumerate(members)}
        self._names: list[str] = []
        self._columns: dict[str, int] = {}
        # A row of priorities for each member, and a last one that holds for everyone.
        self._priorities = np.empty((len(members) + 1, 64), dtype=np.float32)
        self.owed = 0

    def __len__(self) -> int:
        return len(self._names)

    def add(self, name: str, priority: float, seen_by: Collection[str]) -> None:
        """`priority` is the item's doubt, or `OWED`."""
        column = len(self._names)
        if column == self._priorities.shape[1]:
            self._priorities = np.hstack([self._priorities, np.empty_like(self._priorities)])
        self._priorities[:, column] = priority
        for member in seen_by:
            if member in self._rows:
                self._priorities[self._rows[member], column] = _SEEN
        self._names.append(name)
        self._columns[name] = column
        if priority == OWED:
            self.owed += 1

    def discard(self, name: str) -> None:
        if (column := self._columns.pop(name, None)) is None:
            return
        if self._priorities[-1, column] == OWED:
            self.owed -= 1
        last = self._names.pop()
        if last != name:  # it fills the gap
            self._priorities[:, column] = self._priorities[:, len(self._names)]
            self._names[column] = last
            self._columns[last] = column

    def first_for(self, member: str) -> str | None:
        """The most doubtful item that the member has not seen."""
        if not self._names:
            return None
        own = self._priorities[self._rows[member], : len(self._names)]
        column = int(own.argmax())
        return None if own[column] == _SEEN else self._names[column]

    def surest(self, count: int) -> list[str]:
        if count <= 0:
            return []
        doubts = self._priorities[-1, : len(self._names)]
        return [self._names[column] for column in np.argpartition(doubts, count - 1)[:count]]
