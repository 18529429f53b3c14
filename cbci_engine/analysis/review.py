"""A session as a supervisor sees it, from its log alone."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from cbci_engine import events, link
from cbci_engine.analysis.summary import error_of as error_of
from cbci_engine.analysis.summary import error_summary
from cbci_engine.analysis.summary import wilson_interval as wilson_interval
from cbci_engine.errors import InputError, explain
from cbci_engine.events import Entry
from cbci_engine.profile import Profile
from cbci_engine.storage.ledger import Ledger, TrialRecord
from cbci_engine.storage.profiles import load_profile
from cbci_engine.storage.results import result_records
from cbci_engine.storage.session import LOG, PROFILE, is_simulated, read_session_log, was_closed


@dataclass(frozen=True)
class Listing:
    folder: Path
    started: str  # UTC
    members: tuple[str, ...]
    task: str
    state: str
    simulated: bool = False

    def matches(self, search: str) -> bool:
        kind = "simulated" if self.simulated else "real"
        text = " ".join(
            [self.folder.name, self.started, *self.members, self.task, self.state, kind]
        )
        return all(word in text.casefold() for word in search.casefold().split())


def list_sessions(folders: Iterable[Path]) -> list[Listing]:
    """Reads only the ends of each log. One that cannot be read is listed with the reason."""
    running, listings = {Path(ticket.session) for ticket in link.running_engines()}, []
    for folder in folders:
        try:
            profile = load_profile(folder / PROFILE)
            with (folder / LOG).open("rb") as log:
                started = msgspec.json.decode(log.readline(), type=Entry).utc
            state = (
                "finished"
                if was_closed(folder)
                else "running"
                if folder in running
                else "interrupted"
            )
            known = (profile.member_names, profile.task.kind, state, is_simulated(folder))
            listings.append(Listing(folder, readable_time(started)[:16], *known))
        except (InputError, OSError, msgspec.DecodeError) as error:
            listings.append(Listing(folder, "", (), "", f"unreadable: {explain(error)}"))
    return listings


COUNTED = ("calibration", *events.JUDGED)  # the trials that count towards a member's record


def readable_time(utc: str) -> str:
    return utc[:19].replace("T", " ")


@dataclass(frozen=True)
class Review:
    folder: Path
    profile: Profile
    entries: list[Entry]
    ledger: Ledger
    records: list[TrialRecord]
    altered_line: int | None

    @property
    def summary(self) -> list[str]:
        if self.ledger.viewed:
            return [
                f"Clips viewed: {len(self.ledger.viewed)}. `cbci film analyse` reports on them."
            ]
        return team_summary(self.records) + pair_summary(self.ledger)

    @staticmethod
    def of(folder: Path) -> "Review":
        log = read_session_log(folder)
        ledger, profile = Ledger(log.entries), load_profile(folder / PROFILE)
        return Review(
            folder, profile, log.entries, ledger, result_records(ledger), log.first_altered_line
        )


def is_wrong(record: TrialRecord) -> bool:
    final, truth = record.final, record.started.truth
    return bool(final and truth and final.decision not in (truth, "undecided"))


def overturns_majority(record: TrialRecord) -> bool:
    final = record.final
    return bool(final and {final.decision, final.majority} == {"yes", "no"})


FILTERS: dict[str, Callable[[TrialRecord], bool]] = {
    "All trials": lambda record: True,
    "Errors": is_wrong,
    "Disagreements": lambda r: bool(r.final and len({vote.answer for vote in r.final.votes}) > 1),
    "Overturned the majority": overturns_majority,
    "Low certainty": lambda r: bool(r.final and 0.25 < r.final.lean < 0.75),
    "Overrides": lambda record: record.override is not None,
    "Flagged": lambda record: record.flagged,
}


def reasons_in_words(vote: events.WeightedVote) -> str:
    """The largest first."""
    names = {"rt": "response time", "eeg": "EEG"}
    ordered = sorted(vote.reasons.items(), key=lambda pair: -abs(pair[1]))
    parts = [
        f"{names.get(name, name)} {share:+.1f}" for name, share in ordered if abs(share) >= 0.05
    ]
    pace = [f"measured against {vote.pace:.1f} times the calibrated RT"] * (vote.pace != 1)
    return ", ".join(
        [*parts, *pace, *(f"no {names.get(k, k)} ({why})" for k, why in vote.missing.items())]
    )


def team_summary(records: Sequence[TrialRecord]) -> list[str]:
    """A few plain sentences. An undecided item counts as half an error."""
    finals = [(record.final, record.started.truth) for record in records if record.final]
    if not finals:
        return ["The team decided no items in this session."]
    said = Counter(final.decision for final, _ in finals)
    overturned, overridden, flagged = (
        sum(map(FILTERS[k], records)) for k in ("Overturned the majority", "Overrides", "Flagged")
    )
    sentences = [
        f"Of {len(finals)} items, the team said yes to {said['yes']} and no to {said['no']}, and "
        f"left {said['undecided']} undecided. Weighting overturned the majority on {overturned}, "
        f"and an operator overrode {overridden} and flagged {flagged}."
    ]
    if not (known := [(final, truth) for final, truth in finals if truth]):
        return [*sentences, "No truth is known, so nothing can be said about errors."]
    return [*sentences, *error_summary(known)]


def pair_summary(ledger: Ledger) -> list[str]:
    """First answers against those given after seeing the partner's."""
    first: dict[tuple[str, str], events.Answer] = {}
    pairs = []
    for record in ledger.trials.values():
        for member, vote in record.votes.items():
            key = (member, record.started.item)
            if record.started.purpose in COUNTED:
                first[key] = vote.answer
            elif record.started.purpose == "second answer" and key in first:
                pairs.append((first.pop(key), vote.answer, record.started.truth))
    if not pairs:
        return []
    changed = sum(old != new for old, new, _ in pairs)
    text = f"After seeing their partner's, members changed {changed} of {len(pairs)} answers."
    if known := [(old != truth, new != truth) for old, new, truth in pairs if truth]:
        before, after = (_mean(errors) for errors in zip(*known, strict=True))
        text += f" Their errors went from {before} to {after}."
    return [text]


ALERTNESS_TITLES = (
    "Member",
    "Variant",
    "WAIC",
    "Log-likelihood",
    "p against correctness",
    "P(end below start)",
)
MEMBER_TITLES = (
    "Member",
    "Votes",
    "Right",
    "Misses",
    "False alarms",
    "Median RT",
    "Confidence",
    "Brier",
    "EEG lost",
    "Bad contacts",
)


def member_rows(reviews: Sequence[Review]) -> list[list[str]]:
    """Over all the sessions given. Accuracy counts calibration and check items too."""
    outcomes: defaultdict[str, list[tuple[events.Answer, events.Answer]]] = defaultdict(list)
    rts_s: defaultdict[str, list[float]] = defaultdict(list)
    weighed: defaultdict[str, list[tuple[events.WeightedVote, events.Answer | None]]] = defaultdict(
        list
    )
    poor: dict[str, int] = {}
    for review in reviews:
        trials = [r for r in review.ledger.trials.values() if r.started.purpose in COUNTED]
        for record in trials:
            truth = record.started.truth
            for member, cast in record.votes.items():
                rts_s[member].append(cast.rt_s)
                outcomes[member] += [(cast.answer, truth)] if truth else []
            for vote in record.final.votes if record.final else ():
                weighed[vote.member].append((vote, truth))
        for entry in review.entries:
            for contact in (
                entry.event.members if isinstance(entry.event, events.ContactChecked) else ()
            ):
                count = sum(channel.needs_work for channel in contact.channels)
                poor[contact.member] = max(poor.get(contact.member, 0), count)
    rows = []
    for member in dict.fromkeys(name for review in reviews for name in review.ledger.members):
        known, votes = outcomes[member], weighed[member]
        judged = [(vote.confidence, vote.answer == truth) for vote, truth in votes if truth]
        rows.append(
            [
                member,
                str(len(rts_s[member])),
                _mean([answer == truth for answer, truth in known]),
                _mean([answer == "no" for answer, truth in known if truth == "yes"]),
                _mean([answer == "yes" for answer, truth in known if truth == "no"]),
                f"{statistics.median(rts_s[member]):.2f} s" if rts_s[member] else "–",
                _mean([vote.confidence for vote, _ in votes]),
                _mean([(confidence - right) ** 2 for confidence, right in judged], ".2f"),
                _mean(["eeg" in vote.missing for vote, _ in votes] if member in poor else []),
                str(poor.get(member, "–")),
            ]
        )
    return rows


def _mean(values: Sequence[float], style: str = ".0%") -> str:
    return format(statistics.fmean(values), style) if values else "–"
