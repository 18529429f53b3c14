"""Small constructors that keep pages short, and users' text plain."""

from collections.abc import Callable, Iterable

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeySequence
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

STRETCH = None
Part = QWidget | QLayout | tuple[QWidget | QLayout, int] | None


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    """Never read as HTML: Qt would otherwise guess from a name or a file name."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    return widget


def clipped_label(role: str = "") -> QLabel:
    """One line that never widens the window, however long its text."""
    widget = label(role=role)
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


def set_role(widget: QWidget, role: str) -> None:
    if widget.property("role") != role and (style := widget.style()):
        widget.setProperty("role", role)
        style.unpolish(widget)
        style.polish(widget)


def button(text: str, key: str, action: Callable[[], object], role: str = "") -> QPushButton:
    widget = QPushButton()
    widget.setProperty("role", role)
    widget.setProperty("key", key)
    widget.clicked.connect(lambda: action())
    retitle(widget, text)
    return widget


def retitle(widget: QPushButton, text: str) -> None:
    key = widget.property("key")
    title = text.replace("&", "&&") + (f"  ({key})" if key and len(key) <= 3 else "")
    if title != widget.text():
        widget.setText(title)
        widget.setShortcut(QKeySequence(key))  # setting the text clears it
        widget.setToolTip(key)


def choice(options: Iterable[tuple[str, object]], changed: Callable[[], object]) -> QComboBox:
    widget = QComboBox()
    offer(widget, options)
    widget.currentIndexChanged.connect(lambda: changed())
    return widget


def offer(box: QComboBox, options: Iterable[tuple[str, object]], chosen: object = None) -> None:
    """Replaces the options, and selects the one whose value equals `chosen`, or else the first."""
    box.blockSignals(True)
    box.clear()
    for text, value in options:
        box.addItem(text, value)
    box.setCurrentIndex(next((n for n in range(box.count()) if box.itemData(n) == chosen), 0))
    box.blockSignals(False)


def row(*parts: Part, margin: int = 0, spacing: int = 8) -> QBoxLayout:
    return _fill(QHBoxLayout(), parts, margin, spacing)


def column(*parts: Part, margin: int = 0, spacing: int = 8) -> QBoxLayout:
    return _fill(QVBoxLayout(), parts, margin, spacing)


def card(*parts: Part, margin: int = 14) -> QFrame:
    frame = QFrame()
    frame.setProperty("role", "card")
    frame.setLayout(column(*parts, margin=margin))
    return frame


def holder(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def _fill(layout: QBoxLayout, parts: Iterable[Part], margin: int, spacing: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for part in parts:
        item, stretch = part if isinstance(part, tuple) else (part, 0)
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, stretch)
        else:
            layout.addWidget(item, stretch)
    return layout
