"""What the markers of a lab's own presentation software mean, live or in a recording."""

import re

from cbci_engine.events import Answer
from cbci_engine.profile import Markers
from cbci_engine.signals.triggers import codes_on_narrower_cables

ONSET_TRUTHS: dict[str, Answer | None] = {"onset": None, "target": "yes", "nontarget": "no"}
SAME_TRIAL_S = 0.5  # onsets this close are one, sent as a trigger code and as a marker


class MarkerMeanings:
    """A marker is a label, or `label/text`. After an onset's label the text names the item; after
    an answer's it names the member, for teams that share one marker stream.
    """

    def __init__(self, markers: Markers) -> None:
        self._meanings = {
            str(label).casefold(): meaning
            for meaning in markers.__struct_fields__
            for label in getattr(markers, meaning)
        }

    def read(self, marker: str) -> tuple[str, str]:
        """Its meaning, which is a key of [markers] or else "", and its text."""
        label, text = marker, ""
        if not any(each in self._meanings for each in spellings(label)):
            label, text = [*re.split(r"\s*[/:]\s*", label, maxsplit=1), ""][:2]
        meanings = (self._meanings.get(each) for each in spellings(label))
        return next(filter(None, meanings), ""), text


def spellings(label: str) -> list[str]:
    """The labels under which a profile may list this marker, the most literal first."""
    found = [label.casefold()]
    # BrainVision writes code 11 as `Stimulus/S 11`, and some programs as 11.0.
    if match := re.fullmatch(r"(?:stimulus/)?(?:s *)?(\d{1,9})(?:\.0*)?", found[0], re.ASCII):
        found += map(str, [int(match[1]), *codes_on_narrower_cables(int(match[1]))])
    return list(dict.fromkeys(found))


def kind_of(label: str) -> str:
    """A marker less the item or member that it names, and a code as its sender knows it."""
    if re.fullmatch(r"(?i)(stimulus|response)/[sr] *\d+", label):
        return label
    head = re.split(r"\s*[/:]\s*", label, maxsplit=1)[0][:60]
    return spellings(head)[-1] if head.isdecimal() else head


def unnamed_item(trial: int) -> str:
    return f"trial-{trial:05d}"


def is_unnamed(item: str) -> bool:
    """Such a name means something only within its own session or recording."""
    return bool(re.fullmatch(r"trial-\d{5,}", item))
