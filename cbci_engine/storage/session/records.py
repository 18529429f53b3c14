"""A session's trials. The engine keeps the older ones on disk, as a long day's would fill it."""

import sqlite3
import weakref
from array import array
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import msgspec

from cbci_engine import events

_IN_MEMORY = 500


@dataclass
class TrialRecord:
    started: events.TrialStarted
    utc: str
    shown: dict[str, events.StimulusShown] = field(default_factory=dict)
    votes: dict[str, events.VoteCast] = field(default_factory=dict)
    decided: events.Decided | None = None
    classifier: float | None = None
    cuts_seen: list[events.CutSeen] = field(default_factory=list)
    beta: dict[str, float] = field(default_factory=dict)
    flagged: bool = False
    override: events.Overridden | None = None
    abandoned: bool = False  # it ended with no final decision
    previous: int | None = None  # the trial that last showed the same item
    earlier: tuple[events.WeightedVote, ...] = ()  # in a queue, the votes of the looks before
    abstained: tuple[str, ...] = ()  # in a queue, at those looks too
    is_settled: bool = True  # or else the queue may still ask someone about its item

    @property
    def final(self) -> events.Decided | None:
        return self.decided if self.decided and self.decided.final else None

    @property
    def final_answer(self) -> events.Verdict | None:
        """The team's decision, or the override or the review that stands in its place."""
        last = self.override or self.final
        return last.decision if last else None

    @property
    def is_judged(self) -> bool:
        """Whether the team decides this trial, as it does in triage and not in calibration."""
        return self.started.purpose in events.JUDGED

    @property
    def is_triaged(self) -> bool:
        """Whether its item is part of the work, as a check item is not."""
        return self.started.purpose in ("triage", "second look")

    @property
    def is_later_look(self) -> bool:
        """Such an item was chosen for being hard, so it is no fair measure of a member."""
        return bool(self.earlier)

    @property
    def new_votes(self) -> tuple[events.WeightedVote, ...]:
        """Those of the final decision that this trial added."""
        return self.final.votes[len(self.earlier) :] if self.final else ()


class TrialRecords(Mapping[int, TrialRecord]):
    """By trial, in order of starting. One that is archived is read as a copy, unless by `edit`."""

    def __init__(self, archives: bool = False) -> None:
        self._numbers = array("q")
        self._held: dict[int, TrialRecord] = {}
        self._archive = _temporary_database(self) if archives else None
        self._decoder = msgspec.msgpack.Decoder(TrialRecord)

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[int]:
        return iter(self._numbers)

    def __getitem__(self, trial: int) -> TrialRecord:
        if record := self._held.get(trial):
            return record
        query = "SELECT packed FROM records WHERE trial = ?"
        if self._archive and 0 < trial < 2**63:
            for (packed,) in self._archive.execute(query, (trial,)).fetchall():
                return self._decoder.decode(packed)
        raise KeyError(trial)

    def add(self, record: TrialRecord) -> None:
        if record.started.trial not in self._held:
            self._numbers.append(record.started.trial)
        self._held[record.started.trial] = record

    def edit(self, trial: int) -> TrialRecord:
        return self._held.setdefault(trial, self[trial])

    def archive(self, but_for: Container[int]) -> None:
        """With a full disk they stay in memory."""
        if self._archive is None or len(self._held) <= _IN_MEMORY:
            return
        oldest = list(islice(self._held, len(self._held) - _IN_MEMORY))
        with suppress(sqlite3.Error):
            for trial in (each for each in oldest if each not in but_for):
                row = (trial, msgspec.msgpack.encode(self._held[trial]))
                self._archive.execute("REPLACE INTO records VALUES (?, ?)", row)
                del self._held[trial]


class ItemRecords(Mapping[str, TrialRecord]):
    """Some items, each with one of its trials."""

    def __init__(self, trials: TrialRecords) -> None:
        self._trials = trials
        self.numbers: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers)

    def __contains__(self, item: object) -> bool:
        return item in self.numbers

    def __getitem__(self, item: str) -> TrialRecord:
        return self._trials[self.numbers[item]]


def _temporary_database(owner: object) -> sqlite3.Connection:
    """With no name, SQLite makes a private file and deletes it, however the process ends."""
    database = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    database.execute("CREATE TABLE records (trial INTEGER PRIMARY KEY, packed BLOB)")
    weakref.finalize(owner, database.close)
    return database
