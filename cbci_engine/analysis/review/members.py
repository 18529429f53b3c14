"""Each member's record over one session or several."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

from cbci_engine import events
from cbci_engine.analysis.charts import Chart, Series
from cbci_engine.analysis.review.trials import COUNTED, mean_text
from cbci_engine.analysis.session import SavedSession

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
    "Triage votes",
    "Right",
    "Misses",
    "False alarms",
    "Median RT",
    "Confidence",
    "Brier",
    "EEG lost",
    "Bad contacts",
    "Later looks",
    "Cannot judge",
)
MEMBER_NOTE = (
    "Triage votes are all those on the work, and later looks are a part of them. Right, misses and "
    "false alarms say how many answers they rest on: those of known truth, in calibration, checks "
    "and first looks. The median RT covers the same trials, whether or not their truth is known. "
    "Confidence, the Brier score and lost EEG cover checks and first looks."
)


def member_rows(reviews: Sequence[SavedSession]) -> list[list[str]]:
    """Over all the sessions given. `MEMBER_NOTE` says what each figure counts.

    A queue's later looks fall on hard items, so they are no fair measure of a member.
    """
    outcomes: defaultdict[str, list[tuple[events.Answer, events.Answer]]] = defaultdict(list)
    rts_s: defaultdict[str, list[float]] = defaultdict(list)
    weighed: defaultdict[str, list[tuple[events.WeightedVote, events.Answer | None]]] = defaultdict(
        list
    )
    poor: dict[str, int] = {}
    counts, later, abstained = Counter[str](), Counter[str](), Counter[str]()
    for saved in reviews:
        for record in saved.state.trials.values():
            if record.started.purpose not in COUNTED:
                continue
            abstained.update(member for member in record.abstained if member in record.shown)
            if record.is_triaged and record.final:
                counts.update(record.votes.keys())
                later.update(record.votes.keys() if record.is_later_look else ())
            if record.is_later_look:
                continue
            truth = record.started.truth
            for member, cast in record.votes.items():
                rts_s[member] += [cast.rt_s] * cast.is_timed
                outcomes[member] += [(cast.answer, truth)] if truth else []
            for vote in record.final.votes if record.final else ():
                weighed[vote.member].append((vote, truth))
        for entry in saved.happenings:
            for contact in (
                entry.event.members if isinstance(entry.event, events.ContactChecked) else ()
            ):
                count = sum(channel.needs_work for channel in contact.channels)
                poor[contact.member] = max(poor.get(contact.member, 0), count)
    rows = []
    for member in dict.fromkeys(name for saved in reviews for name in saved.state.members):
        known, votes = outcomes[member], weighed[member]
        judged = [(vote.confidence, vote.answer == truth) for vote, truth in votes if truth]
        rows.append(
            [
                member,
                str(counts[member]),
                _share_of([answer == truth for answer, truth in known]),
                _share_of([answer == "no" for answer, truth in known if truth == "yes"]),
                _share_of([answer == "yes" for answer, truth in known if truth == "no"]),
                f"{statistics.median(rts_s[member]):.2f} s" if rts_s[member] else "–",
                mean_text([vote.confidence for vote, _ in votes]),
                mean_text([(confidence - right) ** 2 for confidence, right in judged], ".2f"),
                mean_text(["eeg" in vote.missing for vote, _ in votes] if member in poor else []),
                str(poor.get(member, "–")),
                str(later[member] or "–"),
                str(abstained[member] or "–"),
            ]
        )
    return rows


def member_charts(saved: SavedSession, others: Iterable[SavedSession]) -> list[Chart]:
    """The figures of `saved`'s members, session by session, the oldest first."""
    members = saved.state.members
    rows = {
        (each.entries[0].utc if each.entries else "", each.folder): {
            row[0]: row for row in member_rows([each])
        }
        for each in chain([saved], others)
        if each is saved or (each.state.trials and set(each.state.members) & set(members))
    }
    in_order, charts = [rows[key] for key in sorted(rows)], []
    numbers = [float(n) for n in range(1, len(in_order) + 1)]
    for title, unit in {"Right": "%", "Median RT": "Seconds", "Confidence": "%"}.items():
        at = MEMBER_TITLES.index(title)
        series = [
            Series(
                name,
                numbers,
                [_number_in(own[name][at]) if name in own else math.nan for own in in_order],
            )
            for name in members
        ]
        charts.append(Chart(title, "Session, the oldest first", unit, series))
    return charts


def _number_in(cell: str) -> float:
    return math.nan if cell == "–" else float(cell.split()[0].rstrip("%"))


def _share_of(outcomes: Sequence[bool]) -> str:
    return f"{mean_text(outcomes)} of {len(outcomes)}" if outcomes else "–"
