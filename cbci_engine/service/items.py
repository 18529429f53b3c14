"""What this session can show: the work, and the labelled images for calibration and checks."""

import gc
from collections.abc import Set
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cbci_engine import events
from cbci_engine.errors import InputError
from cbci_engine.events import Purpose, RunKind
from cbci_engine.ledger.records import ItemRecord
from cbci_engine.ledger.status import needs_vote
from cbci_engine.profile import Profile
from cbci_engine.service.background import Background
from cbci_engine.service.work import Work
from cbci_engine.storage.items import FoundItems, find_examples, find_items
from cbci_engine.storage.session.folder import Session
from cbci_engine.tasks import checks, schedule
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.examples import example_sheet
from cbci_engine.tasks.items import Item, LabelledDeck
from cbci_engine.tasks.names import CALIBRATION_PREFIX
from cbci_engine.tasks.schedule import Deck
from cbci_engine.tasks.task import Generator

_CHECKING = "Checking the images…"


@dataclass
class ItemSource:
    items: list[Item] = field(default_factory=list)
    blocker: str = _CHECKING
    failed: bool = False
    generate: Generator | None = None


@dataclass(frozen=True)
class Examples:
    sheet: bytes = b""
    names: frozenset[str] = frozenset()
    problem: str = ""


class SessionItems:
    def __init__(self, session: Session, background: Background) -> None:
        self._session, self._background = session, background
        self._remembered: dict[str, Item] = {}
        self.rng = np.random.default_rng([session.seed, len(session.state.trials)])
        self.task = task_of(session.profile, session.seed)
        self.work = Work(session, background)
        self.examples_problem = ""
        self._awaits_examples = bool(session.profile.images.examples)
        self._read_labelled()
        if self._awaits_examples:
            self._read_own_examples()

    @property
    def _profile(self) -> Profile:
        return self._session.profile

    def follow_team(self) -> None:
        examples = self.task.examples
        self.task = task_of(self._profile, self._session.seed)
        self.task.examples = examples

    def blocker(self, kind: RunKind) -> str:
        """Why that run has nothing to show, or ""."""
        if kind == "calibration" and self.labelled.blocker:
            return self.labelled.blocker
        if kind != "calibration" and self.work.problem:
            return self.work.problem
        # The work's names decide those of labelled images.
        if self.work.is_pending or self._awaits_examples:
            return _CHECKING
        return _CHECKING if kind != "calibration" and not self.work.is_usable else ""

    def has_failed(self, kind: RunKind) -> bool:
        return self.labelled.failed if kind == "calibration" else bool(self.work.problem)

    def retry(self, kind: RunKind) -> None:
        if kind == "calibration" and self.labelled.failed:
            self._read_labelled()
        elif self.has_failed(kind):
            self.work.retry()

    @property
    def nothing_left(self) -> str:
        if self._profile.is_rsvp:
            return "No ranked image is waiting for a vote."
        text, counts = "Every item is decided.", self._session.state.ledger.counts
        if counts.not_searched:
            text = f"Nothing is left to show, and {counts.not_searched:,} were not searched. "
            text += f"They are {counts.causes()}."
        if self._profile.is_queue:
            text += " For more looks, raise the effort, or send items round again from Results."
        return text

    def _read_labelled(self) -> None:
        source = self.labelled = ItemSource()

        def failed(reason: str) -> None:
            source.blocker, source.failed = reason, True

        read = partial(_labelled_and_examples, self._profile, self._session.seed)
        self._background.run(read, lambda result: self._take_labelled(*result), failed)

    def _read_own_examples(self) -> None:
        def take(examples: Examples) -> None:
            self._awaits_examples = False
            self._take_examples(examples, is_generated=False)

        read = partial(_examples, self._profile, FoundItems())
        self._background.run(read, take, lambda reason: take(Examples(problem=reason)))

    def _take_examples(self, examples: Examples, is_generated: bool) -> None:
        """Generated ones would mislead about the user's own images."""
        self.task.examples["calibration"] = examples.sheet
        misleads = is_generated and self._profile.images.folder
        self.task.examples["triage"] = b"" if misleads else examples.sheet
        if examples.problem:
            self.examples_problem = f"The instructions have no examples. {examples.problem}"

    def _take_labelled(self, found: FoundItems, examples: Examples | None) -> None:
        source = self.labelled
        source.items, source.generate, source.blocker = found.items, found.generate, ""
        if examples:
            self._take_examples(examples, is_generated=found.generate is not None)
            source.items = [item for item in found.items if item.name not in examples.names]
        gc.freeze()  # a full collection would walk every item, in mid-trial
        if found.folder and (found.folder.notes or found.folder.warnings):
            read = events.FolderRead("calibration", found.folder.notes, found.folder.warnings)
            self._session.log(read)
        for name, reason in found.unreadable.items():
            if name not in self._session.state.skipped:
                self._session.log(events.ItemSkipped(name, reason, run="calibration"))

    def deck(self) -> Deck:
        source = self.labelled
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
        if self.labelled.generate:
            return planned, (
                "There are no check items, as generated ones would stand out among your images. "
                "Choose labelled images like them in Setup."
            )
        state = self._session.state
        labelled: tuple[Purpose, ...] = ("practice", "calibration", "check")
        trials = (number for purpose in labelled for number in state.trials.numbers_for(purpose))
        shown = {state.trials[number].started.item for number in trials}
        shown.update(*(b.started.items for b in state.screening.bursts.values()))
        shown.update(self.work.items)
        earlier = {name.removeprefix(CALIBRATION_PREFIX) for name in seen_earlier}
        unseen = [
            item
            for item in self._named_apart(self.labelled.items)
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
        """Those that a vote is due on."""
        state = self._session.state
        if self._profile.is_rsvp:  # the top of the ranking goes to the vote
            ranked = (state.ledger[look.item] for look in state.screening.ranking())
            due = [item for item in ranked if _is_for_the_vote(item)]
        else:
            due = [item for item in state.ledger.records() if needs_vote(item)]
        return [self.work.items[item.name] for item in due if item.name in self.work.items]

    def count_left(self) -> int:
        if self._profile.is_rsvp:
            return len(self.items_left())
        return self._session.state.ledger.needing_vote

    def remember(self, item: Item) -> None:
        """So that the console can ask for its picture."""
        if item.name not in self.work.items:
            self._remembered.setdefault(item.name, item)

    def named(self, name: str) -> Item | None:
        return self.work.items.get(name) or self._remembered.get(name)

    def _for_calibration(self) -> list[Item]:
        items = self.labelled.items
        is_checked = self._profile.decision.check_share and self._profile.images.folder
        return self._named_apart(checks.without_reserve(items) if is_checked else items)

    def _named_apart(self, labelled: list[Item]) -> list[Item]:
        """Everything that follows knows an item by its name alone."""
        if not self._profile.images.has_two_folders:
            return labelled
        taken = self.work.items
        return [
            replace(item, name=CALIBRATION_PREFIX + item.name) if item.name in taken else item
            for item in labelled
        ]


def _is_for_the_vote(item: ItemRecord) -> bool:
    """A confirmed image may still go to the vote, and a rejected one may not."""
    is_rejected = item.verdict is not None and item.verdict.decision == "no"
    is_voted = bool(item.voters or item.abstained)
    return item.can_be_shown and not is_rejected and (item.is_sent_again or not is_voted)


def _labelled_and_examples(profile: Profile, seed: int) -> tuple[FoundItems, Examples | None]:
    """Without examples of the profile's own, some labelled images serve."""
    found = find_items(profile, "calibration", seed)
    return found, None if profile.images.examples else _examples(profile, found)


def _examples(profile: Profile, labelled: FoundItems) -> Examples:
    try:
        items = find_examples(profile, labelled)
        return Examples(example_sheet(items), frozenset(item.name for item in items))
    except InputError as error:
        return Examples(problem=str(error))
