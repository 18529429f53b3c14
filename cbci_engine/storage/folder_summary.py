"""What a profile's folders hold, in brief: for showing before a session is started."""

from collections import Counter
from dataclasses import dataclass, field

from cbci_engine.errors import InputError
from cbci_engine.events import RunKind
from cbci_engine.profile import Profile


@dataclass
class FolderSummary:
    items: int = 0
    truths: dict[str, int] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)  # with the cause
    remarks: list[str] = field(default_factory=list)
    pictures: list[bytes] = field(default_factory=list)  # PNG, from all through the folder
    problem: str = ""  # why it cannot be used at all


def summarise(profile: Profile, run: RunKind, pictures: int, side: int) -> FolderSummary:
    from cbci_engine.storage.items import find_items  # the console needs only the summary's type

    try:
        found = find_items(profile, run, 0)
    except InputError as error:
        return FolderSummary(problem=str(error))
    truths = Counter(item.truth for item in found.items if item.truth)
    summary = FolderSummary(
        len(found.items), {str(k): n for k, n in truths.items()}, dict(found.unreadable)
    )
    summary.remarks = [*found.folder.warnings, *found.folder.notes] if found.folder else []
    for item in found.items[:: max(1, len(found.items) // max(pictures, 1))][:pictures]:
        try:
            summary.pictures.append(item.png(side))
        except InputError as error:
            summary.skipped[item.name] = str(error)
    return summary
