"""The items that this session can show, checked before any run starts."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cbci_engine import events
from cbci_engine.events import RunKind
from cbci_engine.service.background import Background
from cbci_engine.service.classifier import Classifier, load_classifier
from cbci_engine.storage.session import Session
from cbci_engine.storage.supply import Supply, find_items
from cbci_engine.tasks.agenda import Deck
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.items import Item, LabelledDeck
from cbci_engine.tasks.task import Generator


@dataclass
class Stock:
    items: list[Item] = field(default_factory=list)
    blocker: str = "Checking the images…"
    failed: bool = False
    generate: Generator | None = None


class Library:
    def __init__(self, session: Session, background: Background) -> None:
        self._session, self._background = session, background
        self._profile = session.profile
        self._by_name: dict[str, Item] = {}
        self.rng = np.random.default_rng([session.seed, len(session.ledger.trials)])
        self.task = task_of(session.profile, session.seed)
        self.classifier: Classifier | None = None
        self.stock: dict[RunKind, Stock] = {}
        self.check("calibration")
        self.check("triage")

    def check(self, run: RunKind) -> None:
        stock = self.stock[run] = Stock()

        def failed(reason: str) -> None:
            stock.blocker, stock.failed = reason, True

        def work() -> Supply:
            found = find_items(self._profile, run, self._session.seed)
            if run == "triage" and self._profile.images.classifier:
                self.classifier = load_classifier(self._profile, [i.name for i in found.items])
            return found

        self._background.run(work, partial(self._checked, stock), failed)

    def deck(self) -> Deck:
        stock = self.stock["calibration"]
        return (
            partial(stock.generate, rng=self.rng)
            if stock.generate
            else LabelledDeck(stock.items, self.rng)
        )

    def items_left(self) -> list[Item]:
        ledger = self._session.ledger
        if self._profile.is_rsvp:  # the top of the ranking goes to the vote
            ranked = (
                look.item for look in ledger.screening.ranking() if not ledger.is_done(look.item)
            )
            unrejected = (name for name in ranked if ledger.screening.verdict(name) != "no")
            return list(filter(None, map(self.named, unrejected)))
        return [item for item in self.stock["triage"].items if not ledger.is_done(item.name)]

    def remember(self, item: Item) -> None:
        self._by_name[item.name] = item

    def named(self, name: str) -> Item | None:
        return self._by_name.get(name)

    def _checked(self, stock: Stock, found: Supply) -> None:
        stock.items, stock.generate, stock.blocker = found.items, found.generate, ""
        self._by_name |= {item.name: item for item in found.items}
        for name, reason in found.unreadable.items():
            if name not in self._session.ledger.skipped:
                self._session.log(events.ItemSkipped(name, reason))
