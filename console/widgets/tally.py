"""The work so far in a row of figures."""

from collections import deque
from datetime import datetime

from PyQt6.QtWidgets import QFrame, QLabel

from cbci_engine.events import Answer
from console.client.live import Live
from console.widgets.basics import column, label, row

_TITLES = (
    "searched",
    "not searched",
    "found",
    "in doubt",
    "images a minute",
    "time left",
    "misses",
    "false alarms",
)
_RECENT_ITEMS, _FEWEST_FOR_A_RATE = 60, 5


def duration_in_words(minutes: float) -> str:
    if minutes < 1:
        return "< 1 min"
    hours, rest = divmod(round(minutes), 60)
    return f"{hours} h {rest:02d}" if hours else f"{rest} min"


class Tally(QFrame):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live
        self.figures: dict[str, QLabel] = {title: label(role="figure") for title in _TITLES}
        self._captions = {title: label(title, "muted") for title in _TITLES}
        self._begun_s: deque[float] = deque(maxlen=_RECENT_ITEMS)
        self.setProperty("role", "card")
        cells = ((column(self.figures[t], self._captions[t], spacing=0), 1) for t in _TITLES)
        layout = row(*cells, spacing=12)
        layout.setContentsMargins(12, 3, 12, 4)
        self.setLayout(layout)

    def restart_rate(self) -> None:
        self._begun_s.clear()

    def note_item(self, utc: str) -> None:
        """An item has its first decision. `utc` is when that trial began."""
        self._begun_s.append(datetime.fromisoformat(utc).timestamp())

    def refresh(self) -> None:
        live, ledger = self._live, self._live.state.ledger
        counts, run = ledger.counts, live.status.run if live.status else None
        is_running = run and run.kind == "triage" and run.stage == "running"
        rate = self._rate() if is_running else None
        left = max(run.total - run.done - counts.unsettled, 0) if run and run.total else None
        texts = {
            "searched": f"{counts.searched:,}",
            "not searched": f"{counts.not_searched:,}",
            "found": f"{counts.found:,}",
            "in doubt": f"{counts.in_doubt:,}",
            "images a minute": f"{rate:.0f}" if rate else "–",
            "time left": duration_in_words(left / rate) if rate and left is not None else "–",
        }
        self.figures["not searched"].setToolTip(counts.causes())
        errors, kinds = ledger.errors, dict[str, Answer]({"misses": "yes", "false alarms": "no"})
        for title, truth in kinds.items():
            ours, theirs = errors.on(truth, by="team"), errors.on(truth, by="majority")
            texts[title] = f"{ours:g} of {errors.truths[truth]}" if errors.known else ""
            self._captions[title].setText(f"{title} (majority: {theirs:g})" if errors.known else "")
        for title, text in texts.items():
            self.figures[title].setText(text)

    def _rate(self) -> float | None:
        if len(times_s := self._begun_s) < _FEWEST_FOR_A_RATE or max(times_s) == min(times_s):
            return None
        return 60 * (len(times_s) - 1) / (max(times_s) - min(times_s))
