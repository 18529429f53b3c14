"""Decides a table's unknown items with the code that decides live ones."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs
from scipy.special import logit

from cbci_engine.arrays import Bools, Ints
from cbci_engine.errors import InputError
from cbci_engine.events import (
    ANSWER_PROBLEMS,
    MAY_ERR_TOGETHER,
    OUTSIDE,
    LearntFromAgreement,
    MemberReport,
    TrialStarted,
    WeightedVote,
)
from cbci_engine.profile import MOST_LOOKS, Profile
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.tables.votes import InputTable, require_both_classes
from cbci_engine.tasks.names import some_of
from cbci_engine.voting.agreement import FEWEST_ITEMS, FEWEST_VOTERS, calibrate_by_agreement
from cbci_engine.voting.calibration import MIN_ITEMS, CalibratedMember, calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member.model import NO_COLUMNS
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.drift import describe_shift
from cbci_engine.voting.team.routing import looks_taken, require_looks, until_sure
from cbci_engine.voting.votes import MACHINE_LOG_ODDS, VoteTable

_MOST_NAMED = 10
_UNEARNED = "not shown to help on held-out items, or not among --features"


def decide_table(
    table: InputTable, profile: Profile, looks: float | None = None
) -> tuple[list[TrialRecord], list[MemberReport]]:
    wanted = [item for item, truth in table.truths.items() if truth is None]
    if not wanted:
        raise InputError(
            "Every item has a truth, so there is nothing to decide. Empty the truth of the items "
            "to decide, or measure the rules with `cbci evaluate`."
        )
    calibrated = calibrate_table(table, profile)
    records = decide_items(table, wanted, calibrated, profile, looks)
    # A verdict's advice is for a live calibration, and its first sentence says what was found.
    reports = [each.report for each in calibrated.values()]
    return records, [
        structs.replace(r, verdict=r.verdict.partition(". ")[0].rstrip(".") + ".") for r in reports
    ]


def calibrate_table(table: InputTable, profile: Profile) -> dict[str, CalibratedMember]:
    """From the team's agreement, where too few items have a truth."""
    known, config = table.votes[table.votes.truth != 0], TrainingConfig.of(profile)
    if profile.decision.rule == "rating" and "rating" not in known.features:
        raise InputError("The rating rule needs a rating column, and this table has none.")
    if (count := len(np.unique(known.item))) >= MIN_ITEMS:
        require_both_classes(known)
        return calibrate_team(known, config, table.simulated)
    if (np.bincount(table.votes.showing) >= FEWEST_VOTERS).sum() < FEWEST_ITEMS:
        raise InputError(
            f"Calibration needs {MIN_ITEMS} answered items with a truth, not {count}. Otherwise "
            f"it needs {FEWEST_ITEMS} items with {FEWEST_VOTERS} or more votes each."
        )
    return calibrate_by_agreement(table.votes, config, table.simulated)


def decide_items(
    table: InputTable,
    wanted: Sequence[str],
    calibrated: Mapping[str, CalibratedMember],
    profile: Profile,
    looks: float | None = None,
) -> list[TrialRecord]:
    """With `looks`, only that many votes an item are taken on average, in the order of the rows."""
    unknown = table.votes[np.isin(table.votes.item, wanted)]
    unknown = replace(unknown, truth=np.zeros_like(unknown.truth))
    team = Team(calibrated, profile.decision)
    votes, rows_of = team.weigh(unknown), dict(unknown.by_item())
    closes_early = profile.decision.fastest or profile.decision.close_at
    machine = {
        name: unknown.features[name] for name in unknown.features if name == MACHINE_LOG_ODDS
    }
    quick = team.weigh(replace(unknown, features=machine)) if closes_early else votes
    if looks is not None or profile.is_queue:
        effort = (profile.decision.looks, profile.decision.sure) if looks is None else (looks, None)
        _require_queue(looks, calibrated, bool(closes_early))
        rows_of = _queued(team, votes, rows_of, unknown.is_machine, *effort)
    records = []
    for number, item in enumerate(wanted, start=1):
        rows = list(rows_of.get(item, ()))
        if closes_early:
            rows = _in_time(team, rows, quick, unknown)
        decided = team.decide(number, [votes[row] for row in rows], final=True)
        records.append(TrialRecord(TrialStarted(number, item, "triage", None), "", decided=decided))
    return records


def notes_on_decisions(
    table: InputTable, records: Sequence[TrialRecord], reports: Sequence[MemberReport]
) -> tuple[str, ...]:
    notes = []
    if any(report.is_by_agreement for report in reports):
        truths = sum(map(bool, table.truths.values()))
        learnt = LearntFromAgreement.of(len(table.truths), truths, reports)
        notes.append(f"{learnt.in_words} {MAY_ERR_TOGETHER}")
    return (*notes, *decision_notes(records, reports), *column_notes(table, evidence_used(records)))


def evidence_used(records: Sequence[TrialRecord]) -> list[str]:
    cast = (vote for record in records if record.final for vote in record.final.votes)
    return list(dict.fromkeys(kind for vote in cast for kind in vote.used))


def decision_notes(
    records: Sequence[TrialRecord], reports: Sequence[MemberReport]
) -> Iterator[str]:
    """What a reader of the tables alone would overlook."""
    for report in reports:
        if report.problem:
            yield f"{report.member}: {ANSWER_PROBLEMS[report.problem]}"
    finals = [record.final for record in records if record.final]
    votes = defaultdict(list)
    for vote in (vote for final in finals for vote in final.votes):
        votes[vote.member].append(vote)
    shifted = defaultdict(list)
    for member, own in votes.items():
        shifted[describe_shift(own)].append(member)
    for text, members in shifted.items():
        if text:
            yield f"{some_of(members, _MOST_NAMED)}: {text}"
    if strangers := [name for name in votes if name not in {report.member for report in reports}]:
        who = some_of(strangers, _MOST_NAMED)
        yield f"{who}: Has no item of known truth, so got the team's shared model."
    if outside := sum(OUTSIDE in vote.missing.values() for own in votes.values() for vote in own):
        yield f"Votes with evidence {OUTSIDE}, which was left out: {outside}."
    if against := sum(final.is_against_everyone for final in finals):
        yield f"Decisions against every member, marked as due for a second look: {against}."


def column_notes(table: InputTable, used: Collection[str]) -> Iterator[str]:
    """Which further columns count, and why the others do not."""
    offered = [name for name in table.votes.features if name not in NO_COLUMNS]
    unearned = dict.fromkeys((name for name in offered if name not in used), _UNEARNED)
    reasons = defaultdict(list)
    for name, why in (table.unused | unearned).items():
        reasons[why].append(table.titles.get(name, name))
    if taken := [table.titles.get(name, name) for name in offered if name in used]:
        yield f"Columns used: {', '.join(taken)}."
    for why, names in reasons.items():
        yield f"Columns not used: {', '.join(names)} ({why})."


def _require_queue(
    looks: float | None, calibrated: Mapping[str, CalibratedMember], closes_early: bool
) -> None:
    if looks is not None:
        require_looks(looks)
    if closes_early:
        raise InputError("--looks decides when to stop, so leave out --fastest and --close-at.")
    if any(each.report.is_by_agreement for each in calibrated.values()):
        raise InputError(f"--looks needs {MIN_ITEMS} items with a truth, to know what is in doubt.")


def _queued(
    team: Team,
    votes: list[WeightedVote],
    rows_of: dict[str, Ints],
    is_machine: Bools,
    looks: float | None,
    sure: float | None,
) -> dict[str, Ints]:
    """Each item's rows that a queue would have taken. A classifier's vote is free."""
    free = {item: rows[is_machine[rows]] for item, rows in rows_of.items()}
    offers = {item: rows[~is_machine[rows]][:MOST_LOOKS] for item, rows in rows_of.items()}
    leans = np.full((len(offers), MOST_LOOKS), np.nan)
    for at, (item, rows) in enumerate(offers.items()):
        for count in range(1, len(rows) + 1):
            heard = [votes[row] for row in (*free[item], *rows[:count])]
            leans[at, count - 1] = team.decide(0, heard, False).lean
    budget = round((looks or MOST_LOOKS) * np.isfinite(leans[:, 0]).sum())
    taken = looks_taken(until_sure(logit(leans.clip(1e-12, 1 - 1e-12)), sure), budget)
    return {
        item: np.append(free[item], rows[:count])
        for (item, rows), count in zip(offers.items(), taken, strict=True)
    }


def _in_time(team: Team, rows: list[int], quick: list[WeightedVote], table: VoteTable) -> list[int]:
    """The votes that a live trial would have waited for. A vote with no RT comes last."""
    heard = [row for row in rows if quick[row].is_machine]
    people = sorted(
        set(rows) - set(heard), key=lambda row: (np.nan_to_num(table.rt_s[row], nan=np.inf), row)
    )
    for count, row in enumerate(people, start=1):
        heard.append(row)
        if team.has_heard_enough(team.decide(0, [quick[each] for each in heard], False), count):
            break
    return heard
