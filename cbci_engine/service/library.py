"""The items that this session can show, checked before any run starts."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from cbci_engine import events
from cbci_engine.errors import InputError
from cbci_engine.events import Answer, RunKind
from cbci_engine.profile import Profile
from cbci_engine.service.background import Background
from cbci_engine.service.classifier import Classifier, load_classifier
from cbci_engine.storage.session import Session
from cbci_engine.storage.tables import read_truths
from cbci_engine.tasks.agenda import Deck
from cbci_engine.tasks.bars import bars_item
from cbci_engine.tasks.images import ImageFolder, scan_folder
from cbci_engine.tasks.items import Item, LabelledDeck, block_truths


@dataclass
class Stock:
    items: list[Item] = field(default_factory=list)
    blocker: str = "Checking the images…"
    failed: bool = False


class Library:
    def __init__(self, session: Session, background: Background) -> None:
        self._session, self._background = session, background
        self._profile = session.profile
        self._by_name: dict[str, Item] = {}
        self.rng = np.random.default_rng([session.seed, len(session.ledger.trials)])
        self.classifier: Classifier | None = None
        self.stock: dict[RunKind, Stock] = {}
        self.check("calibration")
        self.check("triage")

    def check(self, run: RunKind) -> None:
        stock = self.stock[run] = Stock()

        def failed(reason: str) -> None:
            stock.blocker, stock.failed = reason, True

        def work() -> ImageFolder:
            found = find_items(self._profile, run, self._session.seed)
            if run == "triage" and self._profile.images.classifier:
                self.classifier = load_classifier(self._profile, [i.name for i in found.items])
            return found

        self._background.run(work, partial(self._checked, stock), failed)

    def deck(self) -> Deck:
        labelled = self.stock["calibration"].items
        return LabelledDeck(labelled, self.rng) if labelled else partial(bars_item, rng=self.rng)

    def items_left(self) -> list[Item]:
        ledger = self._session.ledger
        return [item for item in self.stock["triage"].items if not ledger.is_done(item.name)]

    def remember(self, item: Item) -> None:
        self._by_name[item.name] = item

    def named(self, name: str) -> Item | None:
        return self._by_name.get(name)

    def _checked(self, stock: Stock, found: ImageFolder) -> None:
        stock.items, stock.blocker = found.items, ""
        self._by_name |= {item.name: item for item in found.items}
        for name, reason in found.unreadable.items():
            if name not in self._session.ledger.skipped:
                self._session.log(events.ItemSkipped(name, reason))


def find_items(profile: Profile, run: RunKind, seed: int) -> ImageFolder:
    """No items for a calibration means that its task generates them as it goes."""
    images, generates = profile.images, profile.task.kind != "images"
    if profile.markers:
        return ImageFolder([], {})
    if run == "calibration" and images.calibration_folder:
        return _labelled_folder(Path(images.calibration_folder), images.calibration_truth)
    if run == "triage" and images.folder:
        truths = read_truths(Path(images.truth)) if images.truth else None
        return scan_folder(Path(images.folder), truths)
    if not generates:
        which = "labelled images" if run == "calibration" else "images to triage"
        raise InputError(f"The profile names no folder of {which}. Choose one in Setup.")
    if run == "calibration":
        return ImageFolder([], {})
    rng = np.random.default_rng([seed, 0, 1])
    wanted = block_truths(profile.task.generated_items, profile.calibration.target_share, rng)
    return ImageFolder([bars_item(truth, rng) for truth in wanted], {})


def _labelled_folder(folder: Path, truth_table: str) -> ImageFolder:
    found = scan_folder(folder, read_truths(Path(truth_table)) if truth_table else None)
    items = found.items
    if not truth_table:
        labels: dict[str, Answer] = {"yes": "yes", "no": "no"}
        items = [replace(i, truth=labels.get(i.name.split("/")[0].casefold())) for i in items]
    LabelledDeck(items, np.random.default_rng(0))  # refuses a folder that lacks either kind
    return ImageFolder(items, found.unreadable)
