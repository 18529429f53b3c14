"""What the markers of a lab's own presentation software mean, live or in a recording."""

import re

from cbci_engine.events import Answer
from cbci_engine.profile import Markers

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
        if label.casefold() not in self._meanings:
            label, text = [*re.split(r"\s*[/:]\s*", label, maxsplit=1), ""][:2]
        return self._meanings.get(label.casefold(), ""), text


def unnamed_item(trial: int) -> str:
    return f"trial-{trial:05d}"


def is_unnamed(item: str) -> bool:
    """Such a name means something only within its own session or recording."""
    return bool(re.fullmatch(r"trial-\d{5,}", item))
