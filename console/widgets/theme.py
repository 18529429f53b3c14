"""Colours. Each is safe for colour-blind eyes, and none carries meaning without a word or shape."""

from dataclasses import asdict, dataclass
from string import Template

from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication

from cbci_engine.folders import bundled_folder


@dataclass(frozen=True)
class Theme:
    window: str
    panel: str
    raised: str
    line: str
    text: str
    muted: str
    accent: str
    on_accent: str
    yes: str
    no: str
    good: str
    warning: str
    bad: str
    members: tuple[str, ...]
    evidence: tuple[str, ...]  # the parts of a vote

    def member(self, place: int) -> str:
        return self.members[place % len(self.members)]

    def verdict(self, verdict: str) -> str:
        return {"yes": self.yes, "no": self.no}.get(verdict, self.muted)


# fmt: off
DARK = Theme(
    "#14171c", "#1c2027", "#282e38", "#353c48", "#e4e7ec", "#98a2b1", "#5aa9f0", "#0b1420",
    yes="#f2a93b", no="#6cb8f0", good="#3fbf9a", warning="#e8c547", bad="#ff7a66",
    members=("#77aadd", "#ee8866", "#44bb99", "#eedd88", "#ffaabb",
             "#99ddff", "#bbcc33", "#c9a0f0", "#aaaa00", "#dddddd"),
    evidence=("#7d8899", "#5fd0b0", "#c79bf2", "#f0e08a", "#f29bb0"),
)
LIGHT = Theme(
    "#eef0f3", "#ffffff", "#e3e7ec", "#c8ced7", "#1a1f27", "#586272", "#1565b8", "#ffffff",
    yes="#a85f00", no="#1565b8", good="#0b7a5c", warning="#8a6d00", bad="#c2331b",
    members=("#0077bb", "#cc3311", "#117733", "#997700", "#ee3377",
             "#009988", "#332288", "#aa4499", "#882255", "#555555"),
    evidence=("#8a94a3", "#0b7a5c", "#6a3fb5", "#8a6d00", "#b53f6a"),
)
# fmt: on
_current = DARK


def theme() -> Theme:
    return _current


def apply_theme(chosen: Theme) -> None:
    global _current
    _current = chosen
    palette = QPalette(QColor(chosen.raised), QColor(chosen.window))
    for colour, roles in (
        (chosen.text, ("WindowText", "Text", "ButtonText", "HighlightedText", "ToolTipText")),
        (chosen.panel, ("Base", "ToolTipBase")),
        (chosen.line, ("Highlight",)),
        (chosen.muted, ("PlaceholderText",)),
    ):
        for role in roles:
            palette.setColor(QPalette.ColorRole[role], QColor(colour))
    app: QApplication = QApplication.instance()
    app.setPalette(palette)
    folder = bundled_folder("resources")
    sheet = Template((folder / "style.qss").read_text("utf-8"))
    app.setStyleSheet(sheet.substitute(asdict(chosen), resources=folder.as_posix()))
