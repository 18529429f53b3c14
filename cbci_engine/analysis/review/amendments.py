"""What a supervisor may add to, or take from, a session that has ended."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from cbci_engine import events
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError, explain
from cbci_engine.folders import operator_name, replace_file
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
)
from cbci_engine.storage.tables.labels import read_labels
from cbci_engine.storage.tables.votes import read_truths
from cbci_engine.tasks.catalogue import task_of
from cbci_engine.tasks.images import ImageFolder, with_truths
from cbci_engine.tasks.items import Item, text_card


def import_truth(folder: Path, table: Path, say: Callable[[str], None] = lambda text: None) -> int:
    """Returns how many of the session's items the table names."""
    saved = SavedSession.of(folder, to_amend=True)
    items, profile = [record.started.item for record in saved.records], saved.profile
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
    with claimed(folder):
        _erase(folder, member)


def _erase(folder: Path, member: str) -> None:
    saved = SavedSession.of(folder, to_amend=True)
    logged = [entry.event for entry in saved.entries]
    own = next((m for m in saved.profile.members if m.name == member), None)
    if own is None:
        raise InputError(f"{member} is not a member of {folder}.")
    gone = {member, *(event.member for event in logged if isinstance(event, events.Erased))}
    streams = [event for event in logged if isinstance(event, events.StreamRecorded)]
    drafts = {}
    try:
        for name in {each.file for each in streams if each.member == member}:
            path, here = file_within(folder, name), [each for each in streams if each.file == name]
            headers = xdf.stream_headers(path)
            theirs = {each.stream_id for each in here if each.member == member} & headers.keys()
            shared = theirs & {each.stream_id for each in here if each.member not in gone}
            box = own.eeg.box if own.eeg else None
            blanked = {
                number: _columns_of(StreamSpec.from_xml(headers[number]), box) for number in shared
            }
            (draft := path.with_suffix(".erasing")).unlink(missing_ok=True)
            drafts[path] = draft
            xdf.rewrite_without(path, draft, theirs - shared, blanked)
        adopted = (e for e in logged if isinstance(e, events.ModelAdopted | events.ViewerAdopted))
        models = tuple(event.file for event in adopted if event.member in (member, TEAM))
        hashes = {path.name: file_hash(draft) for path, draft in drafts.items()}
        for path, draft in drafts.items():
            replace_file(draft, path)
        for name in models:
            if (folder / name).exists():
                file_within(folder, name).unlink()
    except OSError as error:
        raise InputError(
            f"{member} is not erased from {folder}. {explain(error)} Erase again."
        ) from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    amend(folder, events.Erased(member, operator_name(), models, hashes))


def _columns_of(spec: StreamSpec, box: int | None) -> list[int]:
    columns = [
        at for at, channel in enumerate(spec.channels) if box and split_box(channel.label)[1] == box
    ]
    if not columns:
        raise InputError(f"{spec.source} also holds a team-mate's signals, and cannot be split.")
    return columns
