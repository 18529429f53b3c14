"""A part of the ledger that keeps itself up to date."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

from cbci_engine.ledger.ledger import Ledger
from cbci_engine.ledger.records import ItemRecord

T = TypeVar("T")


class Selection(Mapping[str, T]):
    """The items that `belongs` accepts, in the order in which they came to, each with a value."""

    def __init__(
        self,
        ledger: Ledger,
        belongs: Callable[[ItemRecord], object],
        value_of: Callable[[ItemRecord], T],
    ) -> None:
        self._ledger = ledger
        self._belongs = belongs
        self._value_of = value_of
        self._names = dict.fromkeys(item.name for item in ledger.records() if belongs(item))
        ledger.watchers.append(self._follow)

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> T:
        if name not in self._names:
            raise KeyError(name)
        return self._value_of(self._ledger[name])

    def restore(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)

    def _follow(self, old: ItemRecord | None, new: ItemRecord) -> None:
        if self._belongs(new):
            self._names[new.name] = None
        else:
            self._names.pop(new.name, None)
