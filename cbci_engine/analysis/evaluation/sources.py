"""Votes of known truth from tables and sessions, alone or combined."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cbci_engine.analysis.playback import labelled_observations
from cbci_engine.analysis.recordings.votes import Say, read_recorded_votes
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError
from cbci_engine.events import Answer, answer_of, sign
from cbci_engine.profile import Profile
from cbci_engine.signals.markers import is_unnamed
from cbci_engine.storage.recordings.reading import is_recording
from cbci_engine.storage.tables.layout import ORDER, TableOptions
from cbci_engine.storage.tables.votes import InputTable, read_unscreened, screened
from cbci_engine.voting.votes import VoteTable


def read_sources(paths: Sequence[Path], options: TableOptions) -> InputTable:
    """People recorded separately on the same items become one pool, as in the papers.

    A name that answers the same items in two sources is taken for two people.
    """
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("The same table or session is named twice.")
    parts = [_read_session(p) if p.is_dir() else read_unscreened(p, options) for p in paths]
    if len(parts) > 1:
        parts = [_with_own_unnamed_items(part, n) for n, part in enumerate(parts, start=1)]
        if options.columns.get("item") == ORDER and len({len(part.truths) for part in parts}) > 1:
            raise InputError(
                f"Items cannot go by {ORDER}: the files have different numbers of trials."
            )
    if len({part.simulated for part in parts}) > 1:
        raise InputError("Simulated and real votes cannot be combined.")
    truths: dict[str, Answer | None] = {}
    tables: list[VoteTable] = []
    seen: set[tuple[str, str]] = set()
    for number, (path, part) in enumerate(zip(paths, parts, strict=True), start=1):
        for item, said in part.truths.items():
            if said and truths.get(item) not in (None, said):
                raise InputError(
                    f"{path}: the truth of {item} is {said}, unlike in another source."
                )
            truths[item] = truths.get(item) or said
        pairs = set(zip(part.votes.member.tolist(), part.votes.item.tolist(), strict=True))
        namesakes = {member for member, _ in pairs & seen}
        members = [
            f"{name} ({number})" if name in namesakes else name for name in part.votes.member
        ]
        tables.append(replace(part.votes, member=np.array(members, dtype=str)))
        seen |= pairs
    joined = VoteTable.joined(tables)
    truth = np.array([sign(truths[item]) for item in joined.item], dtype=int)
    notes = tuple(note for part in parts for note in part.notes)
    unused = {name: why for part in parts for name, why in part.unused.items()}
    titles = {name: title for part in parts for name, title in part.titles.items()}
    votes, simulated = replace(joined, truth=truth), parts[0].simulated
    table = InputTable(votes, truths, simulated, notes, unused, titles)
    sessions = (part for path, part in zip(paths, parts, strict=True) if path.is_dir())
    measured = [name for part in sessions for name in part.votes.features]
    table = screened(table, replace(options, use=(*options.use, *measured)))
    return replace(table, asked_for=options.use)


def read_recordings(paths: Sequence[Path], profile: Profile, say: Say) -> InputTable:
    if others := [path for path in paths if not is_recording(path)]:
        raise InputError(f"{others[0]} is no recording, and cannot be evaluated together with any.")
    if profile.is_rsvp:
        raise InputError("Recordings of rapid presentation hold no votes. Use `cbci detect`.")
    recorded = read_recorded_votes(paths, profile, say)
    votes = recorded.votes
    truths: dict[str, Answer | None] = {i: answer_of(votes.truth[r[0]]) for i, r in votes.by_item()}
    return InputTable(votes, truths, recorded.simulated)


def _with_own_unnamed_items(part: InputTable, number: int) -> InputTable:
    """The first trial of one day has nothing in common with the first of another."""
    names = {item: f"{number}/{item}" if is_unnamed(item) else item for item in part.truths}
    items = np.array([names[item] for item in part.votes.item], dtype=str)
    truths = {names[item]: truth for item, truth in part.truths.items()}
    return replace(part, votes=replace(part.votes, item=items), truths=truths)


def _read_session(folder: Path) -> InputTable:
    saved = SavedSession.sound(folder)
    votes = VoteTable.of(labelled_observations(folder, saved.entries))
    truths: dict[str, Answer | None] = {}
    for item, rows in votes.by_item():
        if np.ptp(votes.truth[rows]):
            raise InputError(f"{folder}: {item} was shown both as a target and as none.")
        truths[item] = answer_of(votes.truth[rows[0]])
    queued = saved.state.ledger.records() if saved.profile.is_queue else []
    later = sum(len(item.voters[1:]) for item in queued)
    note = f"{folder}: {later} later looks are left out, as they fell on the hard items alone."
    return InputTable(votes, truths, saved.state.simulated, (note,) * bool(later))
