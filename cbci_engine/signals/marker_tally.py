"""The markers and trigger codes that have arrived, and whether the profile understands them."""

from collections import Counter, deque

from cbci_engine.profile import Markers
from cbci_engine.protocol.messages import SeenMarker
from cbci_engine.signals.markers import ONSET_TRUTHS, MarkerMeanings, kind_of

_MOST_KINDS = 40
_RECENT = 40
_FEWEST_STRANGERS, _FEWEST_UNANSWERED = 3, 5


class MarkerTally:
    """Of one member. `takes_answers` is false for rapid presentation."""

    def __init__(self, markers: Markers | None, takes_answers: bool = True) -> None:
        self._meanings, self._takes_answers = markers and MarkerMeanings(markers), takes_answers
        self._counts = Counter[tuple[str, str]]()  # by label and meaning
        self._last_t: dict[tuple[str, str], float] = {}
        self._recent: deque[tuple[str, str]] = deque(maxlen=_RECENT)

    def add(self, label: str, at_t: float) -> None:
        key = (kind_of(label), self._meanings.read(label)[0] if self._meanings else "")
        self._counts[key] += 1
        self._last_t[key] = at_t
        self._recent.append(key)
        if len(self._counts) > _MOST_KINDS:
            oldest = min(self._last_t, key=self._last_t.__getitem__)
            del self._counts[oldest], self._last_t[oldest]

    def seen(self) -> tuple[SeenMarker, ...]:
        return tuple(SeenMarker(*key, n, self._last_t[key]) for key, n in self._counts.items())

    def problem(self) -> str:
        strangers = [label for label, meaning in self._recent if not meaning]
        onsets = sum(meaning in ONSET_TRUTHS for _, meaning in self._recent)
        answers = len(self._recent) - onsets - len(strangers)
        if self._meanings is None or len(strangers) < _FEWEST_STRANGERS:
            return ""
        if not onsets:
            lack = "an onset, so no trial starts"
        elif self._takes_answers and not answers and onsets >= _FEWEST_UNANSWERED:
            lack = "an answer, so nobody's vote counts"
        else:
            return ""
        listed = ", ".join(
            sorted(dict.fromkeys(strangers), key=lambda each: (len(each), each))[:10]
        )
        return f"Markers arrive, but none matches {lack}. Seen: {listed}. Map them in Setup."
