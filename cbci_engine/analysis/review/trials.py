"""A session's trials as a supervisor picks and reads them."""

import statistics
from collections import Counter
from collections.abc import Callable, Sequence

from cbci_engine import events
from cbci_engine.analysis.review.summary import error_summary
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.state import SessionState
from cbci_engine.words import counted

COUNTED = ("calibration", *events.JUDGED)  # the trials that count towards a member's record


def is_wrong(record: TrialRecord) -> bool:
    final, truth = record.final, record.started.truth
    return bool(final and truth and final.decision not in (truth, "undecided"))


def overturns_majority(record: TrialRecord) -> bool:
    final = record.final
    return bool(final and {final.decision, final.majority} == {"yes", "no"})


def is_disputed(record: TrialRecord) -> bool:
    """Whether the team stayed in doubt, or decided against its majority or the operator."""
    if (final := record.final) is None:
        return False
    is_overruled = record.final_answer != final.decision
    return final.uncertain or is_overruled or overturns_majority(record) or not record.is_settled


FILTERS: dict[str, Callable[[TrialRecord], bool]] = {
    "All trials": lambda record: True,
    "Errors": is_wrong,
    "Disagreements": lambda r: bool(r.final and len({vote.answer for vote in r.final.votes}) > 1),
    "Overturned the majority": overturns_majority,
    "Low certainty": lambda r: bool(r.final and 0.25 < r.final.lean < 0.75),
    "Could not be judged": lambda record: bool(record.abstained),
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
    lacking = [f"no {names.get(kind, kind)} ({why})" for kind, why in vote.missing.items()]
    how = ["after zooming"] * vote.inspected + ["corrected from a slip"] * vote.corrected
    return ", ".join([*parts, *pace, *(how or lacking)])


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
        f"Of {counted(len(finals), 'item')}, the team said yes to {said['yes']} and no to "
        f"{said['no']}, and left {said['undecided']} undecided. "
        f"Weighting overturned the majority on {overturned}, "
        f"and an operator overrode {overridden} and flagged {flagged}."
    ]
    if abstained := sum(bool(record.abstained) for record in records):
        sentences.append(f"Someone could not judge {abstained} of them.")
    if not (known := [(final, truth) for final, truth in finals if truth]):
        return [*sentences, "No truth is known, so nothing can be said about errors."]
    return [*sentences, *error_summary(known)]


def pair_summary(state: SessionState) -> list[str]:
    """First answers against those given after seeing the partner's."""
    first: dict[tuple[str, str], events.Answer] = {}
    pairs = []
    for record in state.trials.values():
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
        before, after = (mean_text(errors) for errors in zip(*known, strict=True))
        text += f" Their errors went from {before} to {after}."
    return [text]


def mean_text(values: Sequence[float], style: str = ".0%") -> str:
    return format(statistics.fmean(values), style) if values else "–"
