"""The items that this session can show, checked before any run starts."""

import gc
from collections.abc import Set
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cbci_engine import events
from cbci_engine.errors import InputError
from cbci_engine.events import Purpose, RunKind
from cbci_engine.imagery.picture import EmptyTile
from cbci_engine.service.background import Background
from cbci_engine.service.classifier import Classifier, load_classifier
from cbci_engine.storage.items import FoundItems, find_examples, find_items
from cbci_engine.storage.session.folder import Session
from cbci_engine.tasks import checks, schedule
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.examples import example_sheet
from cbci_engine.tasks.items import Item, LabelledDeck
from cbci_engine.tasks.names import CALIBRATION_PREFIX
from cbci_engine.tasks.schedule import Deck
from cbci_engine.tasks.task import Generator


@dataclass
class ItemSource:
    items: list[Item] = field(default_factory=list)
    blocker: str = "Checking the images…"
    failed: bool = False
    generate: Generator | None = None

    @property
    def is_pending(self) -> bool:
        return bool(self.blocker) and not self.failed


class SessionItems:
    def __init__(self, session: Session, background: Background) -> None:
        self._session, self._background = session, background
        self._profile = session.profile
        self._by_name: dict[str, Item] = {}
        self.rng = np.random.default_rng([session.seed, len(session.state.trials)])
        self.task = task_of(session.profile, session.seed)
        self.classifier: Classifier | None = None
        self.scenes: dict[str, Item] = {}  # those that are tiled, each as a whole
        self.examples_problem = ""
        self._sources: dict[RunKind, ItemSource] = {}
        self._check("calibration")
        self._check("triage")

    def source_of(self, kind: RunKind) -> ItemSource:
        return self._sources["calibration" if kind == "calibration" else "triage"]

    def retry(self, kind: RunKind) -> None:
        if self.source_of(kind).failed:
            self._check("calibration" if kind == "calibration" else "triage")

    @property
    def nothing_left(self) -> str:
        is_rsvp = self._profile.is_rsvp
        return "No ranked image is waiting for a vote." if is_rsvp else "Every item is decided."

    def _check(self, run: RunKind) -> None:
        source = self._sources[run] = ItemSource()

        def failed(reason: str) -> None:
            source.blocker, source.failed = reason, True

        def work() -> FoundItems:
            if run == "triage" and self._profile.images.examples:
                self._draw_examples(FoundItems())
            found = find_items(self._profile, run, self._session.seed)
            if run == "calibration" and not self._profile.images.examples:
                shown = {item.name for item in self._draw_examples(found)}
                found = replace(found, items=[i for i in found.items if i.name not in shown])
            if run == "triage" and self._profile.images.classifier:
                self.classifier = load_classifier(self._profile, found)
            return found

        self._background.run(work, partial(self._checked, run), failed)

    def _draw_examples(self, labelled: FoundItems) -> list[Item]:
        """Generated ones would mislead about the user's own images."""
        images = self._profile.images
        try:
            sheet = example_sheet(examples := find_examples(self._profile, labelled))
        except InputError as error:
            self.examples_problem = f"The instructions have no examples. {error}"
            return []
        self.task.examples["calibration"] = sheet
        self.task.examples["triage"] = b"" if labelled.generate and images.folder else sheet
        return examples

    def deck(self) -> Deck:
        source = self._sources["calibration"]
        return (
            partial(source.generate, rng=self.rng)
            if source.generate
            else LabelledDeck(self._for_calibration(), self.rng)
        )

    def with_checks(
        self, planned: list[tuple[Item, Purpose]], seen_earlier: Set[str]
    ) -> tuple[list[tuple[Item, Purpose]], str]:
        """Mixes in check items that look like the rest. Also says why they are too few, or ""."""
        if not self._profile.images.folder and (generate := self.task.generator()):
            deck = partial(generate, rng=self.rng)
            return schedule.with_checks(planned, self._profile, deck, self.rng), ""
        if self._sources["calibration"].generate:
            return planned, (
                "There are no check items, as generated ones would stand out among your images. "
                "Choose labelled images like them in Setup."
            )
        state = self._session.state
        labelled: tuple[Purpose, ...] = ("practice", "calibration", "check")
        shown = {r.started.item for purpose in labelled for r in state.trials_for(purpose)}
        shown.update(*(b.started.items for b in state.screening.bursts.values()))
        shown.update(item.name for item in self._sources["triage"].items)
        earlier = {name.removeprefix(CALIBRATION_PREFIX) for name in seen_earlier}
        unseen = [
            item
            for item in self._named_apart(self._sources["calibration"].items)
            if item.truth
            and item.name not in shown
            and item.name.removeprefix(CALIBRATION_PREFIX) not in earlier
        ]
        shortage = ""
        if len(unseen) < (wanted := checks.checks_wanted(len(planned), self._profile)):
            shortage = (
                f"This run has {len(unseen)} check items in place of {wanted}, as the team has "
                "seen every other labelled image. Add labelled images."
            )
        return checks.with_unseen_checks(planned, unseen, self._profile, self.rng), shortage

    def items_left(self) -> list[Item]:
        state = self._session.state
        if self._profile.is_rsvp:  # the top of the ranking goes to the vote
            ranked = (
                look.item for look in state.screening.ranking() if not state.is_done(look.item)
            )
            unrejected = (name for name in ranked if state.screening.verdict(name) != "no")
            return list(filter(None, map(self.named, unrejected)))
        return [item for item in self.to_show() if not state.is_done(item.name)]

    def to_show(self) -> list[Item]:
        """A large scene's empty tiles are known only once they have been read."""
        skipped = self._session.state.skipped
        return [i for i in self._sources["triage"].items if skipped.get(i.name) != EmptyTile.REASON]

    def remember(self, item: Item) -> None:
        self._by_name.setdefault(item.name, item)

    def named(self, name: str) -> Item | None:
        return self._by_name.get(name)

    def _for_calibration(self) -> list[Item]:
        items = self._sources["calibration"].items
        is_checked = self._profile.decision.check_share and self._profile.images.folder
        return self._named_apart(checks.without_reserve(items) if is_checked else items)

    def _named_apart(self, labelled: list[Item]) -> list[Item]:
        """Everything that follows knows an item by its name alone."""
        if not self._profile.images.has_two_folders:
            return labelled
        taken = {item.name for item in self._sources["triage"].items}
        return [
            replace(item, name=CALIBRATION_PREFIX + item.name) if item.name in taken else item
            for item in labelled
        ]

    def _checked(self, run: RunKind, found: FoundItems) -> None:
        source = self._sources[run]
        source.items, source.generate, source.blocker = found.items, found.generate, ""
        gc.freeze()  # a full collection would walk every item, in mid-trial
        notes, warnings = (found.folder.notes, found.folder.warnings) if found.folder else ((), ())
        if run == "triage":
            self._by_name |= {item.name: item for item in found.items}
            self.scenes = found.folder.scenes if found.folder else {}
            warnings += (self.examples_problem,) * bool(self.examples_problem)
            warnings += tuple(self.classifier.warnings if self.classifier else ())
        if notes or warnings:
            self._session.log(events.FolderRead(run, notes, warnings))
        for name, reason in found.unreadable.items():
            if name not in self._session.state.skipped:
                self._session.log(events.ItemSkipped(name, reason))
