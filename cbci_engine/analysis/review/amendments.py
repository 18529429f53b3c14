"""What a supervisor may add to, or take from, a session that has ended."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from cbci_engine import events
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError, explain
from cbci_engine.folders import DRAFT_PREFIX, file_stem, operator_name, replace_file
from cbci_engine.rsvp.calibration import TEAM
from cbci_engine.signals.montage import split_box
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.storage import xdf
from cbci_engine.storage.items import read_with_truth
from cbci_engine.storage.session.folder import (
    amend,
    claimed,
    file_hash,
    file_within,
    require_session,
)
from cbci_engine.storage.tables.labels import read_labels
from cbci_engine.storage.tables.votes import read_truths
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.images import ImageFolder, with_truths
from cbci_engine.tasks.items import Item, text_card


def import_truth(folder: Path, table: Path, say: Callable[[str], None] = lambda text: None) -> int:
    """Returns how many of the session's items the table names."""
    saved = SavedSession.of(folder, to_amend=True)
    items, profile = [item.name for item in saved.state.results()], saved.profile
    if read_labels(table):  # boxes need the scenes' sizes and maps
        found = read_with_truth(task_of(profile, 0), profile.images.folder, str(table))
    else:
        named = [Item(name, None, partial(text_card, name)) for name in items]
        found = with_truths(ImageFolder(named, {}), read_truths(table))
    decided = set(items)
    if not (truths := {i.name: i.truth for i in found.items if i.truth and i.name in decided}):
        raise InputError(
            " ".join([f"{table} gives no truth for any item of this session.", *found.warnings])
        )
    for warning in found.warnings:
        say(warning)
    amend(folder, events.TruthImported(truths, table.name, operator_name()))
    return len(truths)


def erase_from_session(folder: Path, member: str) -> None:
    """Removes a member's signals and models. Their answers stay, as the log is never rewritten.

    It is logged only once it has happened. One that fails half-way can be run again.
    """
    with claimed(require_session(folder)):
        _erase(folder, member)


def same_name(one: str, other: str) -> bool:
    """As for kept models, letter case and the way that an accent is stored make no difference."""
    return file_stem(one) == file_stem(other)


def _erase(folder: Path, asked: str) -> None:
    saved = SavedSession.of(folder, to_amend=True)
    logged = [entry.event for entry in saved.happenings]
    member = next((each for each in saved.state.members if same_name(each, asked)), None)
    if member is None:
        raise InputError(f"{asked} is not a member of {folder}.")
    boxes = {
        (event.file, event.stream_id): eeg.box
        for entry in saved.happenings
        if isinstance(event := entry.event, events.StreamRecorded) and event.member == member
        if (eeg := saved.member_at(member, entry.seq).eeg)
    }
    gone = {member, *(event.member for event in logged if isinstance(event, events.Erased))}
    streams = [event for event in logged if isinstance(event, events.StreamRecorded)]
    drafts = {}
    try:
        for name in {each.file for each in streams if each.member == member}:
            path, here = file_within(folder, name), [each for each in streams if each.file == name]
            headers = xdf.stream_headers(path)
            theirs = {each.stream_id for each in here if each.member == member} & headers.keys()
            shared = theirs & {each.stream_id for each in here if each.member not in gone}
            blanked = {
                number: _columns_of(StreamSpec.from_xml(headers[number]), boxes.get((name, number)))
                for number in shared
            }
            (draft := path.with_suffix(".erasing")).unlink(missing_ok=True)
            drafts[path] = draft
            xdf.rewrite_without(path, draft, theirs - shared, blanked)
        models = _models_of(folder, member, logged)
        hashes = {path.name: file_hash(draft) for path, draft in drafts.items()}
        for path, draft in drafts.items():
            replace_file(draft, path)
        for name in models:
            if (folder / name).exists():
                file_within(folder, name).unlink()
        for pattern in (f"**/{DRAFT_PREFIX}*", "*.erasing"):  # what a crash left half-written
            for path in folder.glob(pattern):
                path.unlink()
    except OSError as error:
        raise InputError(
            f"{member} is not erased from {folder}. {explain(error)} Erase again."
        ) from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    amend(folder, events.Erased(member, operator_name(), models, hashes))


def _models_of(folder: Path, member: str, logged: Sequence[events.Event]) -> tuple[str, ...]:
    """With the team's, and any that was saved just before a crash, and so is nobody's."""
    owners = {
        event.file: event.member
        for event in logged
        if isinstance(event, events.ModelAdopted | events.ViewerAdopted)
    }
    stored = (f"models/{path.name}" for path in sorted(folder.glob("models/*.npz")))
    unowned = [name for name in stored if name not in owners]
    return (*(name for name, owner in owners.items() if owner in (member, TEAM)), *unowned)


def _columns_of(spec: StreamSpec, box: int | None) -> list[int]:
    columns = [
        at for at, channel in enumerate(spec.channels) if box and split_box(channel.label)[1] == box
    ]
    if not columns:
        raise InputError(f"{spec.source} also holds a team-mate's signals, and cannot be split.")
    return columns
