"""Whether a window can open. Qt would abort the process where it cannot."""

import os
import sys


def display_problem() -> str:
    hints = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(os.environ.get(name) for name in hints):
        return "There is no display to open a window on. `cbci demo --headless` needs none."
    return ""
