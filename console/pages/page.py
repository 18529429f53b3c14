"""What the window needs from every page."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGraphicsOpacityEffect, QLayout, QStackedLayout, QWidget

from console.client.live import Live
from console.widgets.basics import holder, label


class Page(QWidget):
    title = ""

    def __init__(self, live: Live) -> None:
        super().__init__()
        self.live = live

    @property
    def applies(self) -> bool:
        """Whether this step belongs to the session's mode."""
        return True

    def progress(self) -> tuple[bool, str]:
        """Whether this step is done, and a few words on it or on what blocks it."""
        return False, ""

    def restyle(self) -> None:
        """The theme has changed."""

    def finish(self) -> None:
        """The window is closing."""


class SessionPage(Page):
    """A page that has nothing to show without a running session, and then says what to do."""

    def set_content(self, content: QLayout) -> None:
        self._empty = label(role="empty", wrap=True)
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._stack = QStackedLayout(self)
        self._stack.addWidget(self._empty)
        self._content = holder(content)
        self._stack.addWidget(self._content)
        self.live.changed.connect(self._fade_if_stale)
        self.live.team_changed.connect(self._team_changed)
        self._team_changed()

    def progress(self) -> tuple[bool, str]:
        return self.session_progress() if self.live.status else (False, "Needs a session")

    def session_progress(self) -> tuple[bool, str]:
        raise NotImplementedError

    def show_team(self) -> None:
        """A session has begun or ended."""

    def _fade_if_stale(self) -> None:
        """With no word from the engine, nothing here is known to hold any more."""
        if (is_stale := self.live.is_unresponsive) == self._content.isEnabled():
            fading = QGraphicsOpacityEffect() if is_stale else None
            if fading:
                fading.setOpacity(0.35)
            self._content.setGraphicsEffect(fading)
            self._content.setEnabled(not is_stale)

    def _team_changed(self) -> None:
        starting = self.live.phase == "starting"
        idle = "No session is running.\nOn the Start page, try the demo or start a saved team."
        self._empty.setText("Starting the engine…" if starting else idle)
        self._stack.setCurrentIndex(int(self.live.profile is not None))
        self.show_team()
