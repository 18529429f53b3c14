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


def is_changed(record: TrialRecord) -> bool:
    """Whether the operator's verdict differs from the team's decision."""
    return bool(record.final and record.final_answer != record.final.decision)


def is_confirmed(record: TrialRecord) -> bool:
    return record.override is not None and not is_changed(record)


def is_disputed(record: TrialRecord) -> bool:
    """Whether the team stayed in doubt, or decided against its majority or the operator."""
    if (final := record.final) is None:
        return False
    is_unsure = final.uncertain or not record.is_settled
    return is_unsure or is_changed(record) or overturns_majority(record)


FILTERS: dict[str, Callable[[TrialRecord], bool]] = {
    "All trials": lambda record: True,
    "Errors": is_wrong,
    "Disagreements": lambda r: bool(r.final and len({vote.answer for vote in r.final.votes}) > 1),
    "Overturned the majority": overturns_majority,
    "Low certainty": lambda r: bool(r.final and 0.25 < r.final.lean < 0.75),
    "Could not be judged": lambda record: bool(record.abstained),
    "Overrides": lambda record: record.override is not None,
    "Changed by an operator": is_changed,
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
    said, counts, known = Counter[str](), Counter[str](), []
    for record in records:
        if (final := record.final) is None:
            continue
        said[final.decision] += 1
        counts["overturned"] += overturns_majority(record)
        counts["changed"] += is_changed(record)
        counts["confirmed"] += is_confirmed(record)
        counts["flagged"] += record.flagged
        counts["abstained"] += bool(record.abstained)
        if truth := record.started.truth:
            known.append((final, truth))
    if not said:
        return ["The team decided no items in this session."]
    sentences = [
        f"Of {counted(said.total(), 'item')} shown, the team said yes to {said['yes']} and no to "
        f"{said['no']}, and left {said['undecided']} undecided. "
        f"Weighting overturned the majority on {counts['overturned']}. "
        f"An operator changed {counts['changed']}, confirmed {counts['confirmed']} "
        f"and flagged {counts['flagged']}."
    ]
    if counts["abstained"]:
        sentences.append(f"Someone could not judge {counts['abstained']} of them.")
    if not known:
        return [*sentences, "No truth is known, so nothing can be said about errors."]
    return [*sentences, *error_summary(known)]


def pair_summary(state: SessionState) -> list[str]:
    """First answers against those given after seeing the partner's."""
    if not state.trials.numbers_for("second answer"):
        return []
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
