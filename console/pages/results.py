"""What the team has found so far, for the operator to confirm or reject."""

from cbci_engine.protocol import messages
from console.client.live import Live
from console.pages.page import SessionPage
from console.widgets.basics import column
from console.widgets.results import ResultsView


class ResultsPage(SessionPage):
    title = "Results"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.view = ResultsView(
            review=lambda item, verdict: live.send(messages.ReviewItem(item, verdict)),
            send_again=live.send_again,
        )
        self.set_content(column(self.view))

    @property
    def applies(self) -> bool:
        """Rapid presentation has its gallery, and a film no decisions."""
        return not (self.live.profile and self.live.profile.task.kind in ("rsvp", "film"))

    def session_progress(self) -> tuple[bool, str]:
        counts = self.live.state.ledger.counts
        if not self.live.results.ranking:
            return False, "Nothing is decided yet"
        if counts.not_searched:
            return False, f"{counts.found:,} found, {counts.not_searched:,} not searched"
        is_done = counts.is_complete and not counts.in_doubt
        return is_done, f"{counts.found:,} found, {counts.in_doubt:,} in doubt"

    def show_team(self) -> None:
        self.view.show_session(self.live.results, self.live.pictures, self.live.profile)
