"""Notices a member who is losing most of their epochs, and names the commonest cause."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator

import numpy as np

from cbci_engine.events import AlarmRaised
from cbci_engine.signals.eeg import EegEpochs

_REMEDIES = {  # by a word of the cause
    "clock": "Restart the connector.",
    "gap": "Samples are being lost: check the amplifier's link, and the load on its computer.",
    "rate": "Check the rate in the connector.",
    "late": "Check the network, and the load on the computers.",
    "reference": "Fix the reference electrodes, or mark them bad on the Contact page.",
    "markers": "Check that every marker of the presentation arrives.",
    "stream": "See the stream's state on the Signals page.",
    "trial": "Check that the markers and the EEG are stamped by the same clock.",
    "blink": "Ask the member to blink between bursts.",
    "": "Check the contact, and ask the member to keep still.",
}


def plain_fault(epochs: EegEpochs, reject_uv: float) -> str:
    """Why no model could use these epochs, for when there is none to say."""
    peaks_uv = np.abs(epochs.values).max(axis=(0, 2))
    if np.isnan(peaks_uv).mean() > 0.5:
        return "no signal on most electrodes"
    return "artefacts on most electrodes" if (~(peaks_uv <= reject_uv)).mean() > 0.5 else ""


class EpochLosses:
    """Judges each member's last `window` epochs, from half that many on."""

    def __init__(self, key: str, window: int) -> None:
        self._key, self._window = key, window
        self._causes: defaultdict[str, deque[str]] = defaultdict(lambda: deque(maxlen=window))
        self._named: dict[str, str] = {}

    def add(self, member: str, causes: Iterable[str]) -> None:
        """One for each epoch, and "" for one that was kept."""
        (recent := self._causes[member]).extend(causes)
        lost = Counter(filter(None, recent))
        if 2 * len(recent) >= self._window and 2 * lost.total() > len(recent):
            self._named[member] = lost.most_common(1)[0][0]
        else:
            self._named.pop(member, None)

    def alarms(self) -> Iterator[AlarmRaised]:
        for member, cause in self._named.items():
            remedy = next(text for word, text in _REMEDIES.items() if word in cause)
            text = f"Most EEG epochs are being lost: {cause}. {remedy}"
            yield AlarmRaised(f"{self._key}/{member}", member, text)
