"""Votes with their EEG from a lab's own recordings, one member a file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cbci_engine.analysis.recordings.signals import RecordedSignals, Say
from cbci_engine.errors import InputError
from cbci_engine.events import Answer, VoteCast
from cbci_engine.profile import Markers, Member, Profile
from cbci_engine.signals.evidence import EpochCollector
from cbci_engine.signals.markers import (
    ONSET_TRUTHS,
    SAME_TRIAL_S,
    MarkerMeanings,
    kind_of,
    unnamed_item,
)
from cbci_engine.storage.recordings.reading import read_recording
from cbci_engine.voting.votes import LabelledObservation, Observation, VoteTable

_TRIALS_TO_MATCH = 20  # as many equal truths in a row are no coincidence


@dataclass
class _Trial:
    onset_s: float
    item: str
    truth: Answer | None
    answer: Answer | None = None
    answer_s: float = 0.0


@dataclass(frozen=True)
class RecordedVotes:
    votes: VoteTable  # those of known truth
    simulated: bool


def members_of(paths: Sequence[Path], profile: Profile) -> list[Member]:
    """Whose each file is: the member that its name holds, or else by the profile's order.

    With no members in the profile, each file's name is its member's.
    """
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("The same recording is named twice.")
    members = profile.members
    if not members:
        names = [_plain_name(path) for path in paths]
        if twice := [name for name, n in Counter(map(str.casefold, names)).items() if n > 1]:
            raise InputError(
                f"Two recordings are named {twice[0]}. List whose they are under [[members]] "
                "in the profile."
            )
        return [Member(name=name[:60]) for name in names]
    named = [[m for m in members if _holds(_plain_name(path), m.name)] for path in paths]
    if all(len(found) == 1 for found in named):
        return [found[0] for found in named]
    if len(members) == 1:
        return [members[0]] * len(paths)
    in_order = zip(members, named, strict=False)
    if len(members) == len(paths) and all(member in (own or [member]) for member, own in in_order):
        return list(members)
    raise InputError(
        f"It is unclear whose these recordings are. Give one for each of "
        f"{', '.join(profile.member_names)}, in that order, or put the member's name in each "
        "file's name."
    )


def read_recorded_votes(paths: Sequence[Path], profile: Profile, say: Say) -> RecordedVotes:
    """`say` is told whose each file is, and what was left out of it."""
    markers = require_markers(profile)
    if not (markers.yes and markers.no):
        raise InputError("The profile needs `yes` and `no` labels under [markers].")
    tables, kinds, schedules = [], set(), dict[tuple[Answer | None, ...], list[Member]]()
    for path, member in zip(paths, members_of(paths, profile), strict=True):
        signals = RecordedSignals(path, read_recording(path), member, profile, say)
        trials = _trials(path, signals.events, member, profile)
        if not any(trial.item for trial in trials):
            # Files with the very same run of truths are of a team that saw the same items.
            truths = tuple(trial.truth for trial in trials)
            sharers = schedules.setdefault(truths, [])
            is_shared = len(truths) >= _TRIALS_TO_MATCH and member not in sharers
            origin = f"schedule {list(schedules).index(truths) + 1}" if is_shared else str(path)
            if is_shared and sharers:
                say(f"{path.name} has {sharers[0].name}'s run of truths, and so the same items.")
            sharers.append(member)
        else:
            origin = str(path)
        rows = [
            _observe(trial, member.name, signals, trial.item or f"{origin}/{unnamed_item(number)}")
            for number, trial in enumerate(trials, start=1)
            if trial.answer and trial.truth
        ]
        say(f"{path.name}, as {member.name}: {_tally(trials, rows)}.")
        tables.append(VoteTable.of(rows))
        kinds.add(signals.simulated)
    if len(kinds) > 1:
        raise InputError("Simulated and real recordings cannot be combined.")
    return RecordedVotes(_with_one_truth_an_item(tables, say), kinds.pop())


def require_markers(profile: Profile) -> Markers:
    if not ((markers := profile.markers) and markers.target and markers.nontarget):
        raise InputError(
            "A recording's events are read through the profile, which needs `target` and "
            "`nontarget` labels under [markers]. `cbci inspect` lists a file's events."
        )
    return markers


def _trials(
    path: Path, events: list[tuple[float, str]], member: Member, profile: Profile
) -> list[_Trial]:
    """As live, a trial's answer is the first that comes in time and before the next onset."""
    meanings, trials = MarkerMeanings(require_markers(profile)), list[_Trial]()
    others = {name.casefold() for name in profile.member_names} - {member.name.casefold()}
    for time_s, label in events:
        meaning, text = meanings.read(label.strip())
        last = trials[-1] if trials else None
        if meaning in ONSET_TRUTHS:
            if not (last and time_s - last.onset_s < SAME_TRIAL_S and text in ("", last.item)):
                trials.append(_Trial(time_s, text, ONSET_TRUTHS[meaning]))
        elif meaning and last and not last.answer:
            in_time = time_s - last.onset_s <= profile.task.answer_within_s
            if in_time and text.casefold() not in others:
                last.answer, last.answer_s = "yes" if meaning == "yes" else "no", time_s
    if not any(trial.truth and trial.answer for trial in trials):
        lacking = "answer in time after a" if any(trial.truth for trial in trials) else ""
        found = Counter(kind_of(label) for _, label in events)
        listed = ", ".join(label for label, _ in found.most_common(8)) or "none"
        raise InputError(
            " ".join(f"{path} has no {lacking} target or nontarget event".split())
            + f", as [markers] names them. Its events: {listed}."
        )
    return trials


def _observe(
    trial: _Trial, member: str, signals: RecordedSignals, item: str
) -> LabelledObservation:
    assert trial.answer
    collector = EpochCollector(trial.onset_s, signals.kinds)
    collector.answer_t = trial.answer_s
    collector.gather_from(signals.rig.signals, signals.feed)
    vote = VoteCast(0, member, trial.answer, trial.onset_s, trial.answer_s)
    return LabelledObservation(Observation(vote, collector.evidence()), item, trial.truth)


def _tally(trials: list[_Trial], rows: list[LabelledObservation]) -> str:
    counts = Counter(
        "of unknown truth left out" if not trial.truth else "with no answer in time left out"
        for trial in trials
        if not (trial.truth and trial.answer)
    )
    for row in rows:
        counts.update(f"with no {k} ({why})" for k, why in row.observation.evidence.missing.items())
    return ", ".join([f"{len(rows)} trials", *(f"{n} {what}" for what, n in counts.items())])


def _with_one_truth_an_item(tables: list[VoteTable], say: Say) -> VoteTable:
    """Names that have different truths in two files are counters, and name no image."""
    joined = VoteTable.joined(tables)
    if len(set(zip(joined.item, joined.truth, strict=True))) == len(set(joined.item)):
        return joined
    say("Items of the same name have different truths, so no two files are taken to share any.")
    files = np.repeat([f"{n}/" for n in range(len(tables))], [len(each) for each in tables])
    return replace(joined, item=np.char.add(files, joined.item))


def _plain_name(path: Path) -> str:
    stem = Path(path.name.removesuffix(".gz")).stem
    return re.sub(r"[_-](raw|eeg)$", "", stem, flags=re.IGNORECASE) or stem


def _holds(file_name: str, member: str) -> bool:
    words, own = (re.findall(r"[^\W_]+", each.casefold()) for each in (file_name, member))
    return bool(own) and f" {' '.join(own)} " in f" {' '.join(words)} "
