"""A path that can be typed, dropped or browsed for."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtGui import QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QFileDialog, QLineEdit, QWidget

from cbci_engine.errors import InputError
from console.widgets.basics import button, row


def dropped_path(event: QDropEvent) -> Path | None:
    urls = data.urls() if (data := event.mimeData()) else []
    return Path(urls[0].toLocalFile()) if urls and urls[0].isLocalFile() else None


class PathField(QWidget):
    def __init__(self, hint: str, is_folder: bool) -> None:
        super().__init__()
        self._is_folder = is_folder
        self.text = QLineEdit()
        self.text.setPlaceholderText(hint)
        self.text.setAcceptDrops(False)  # it would insert the address as text
        self.setAcceptDrops(True)
        self.setLayout(row((self.text, 1), button("Browse…", "", self._browse), spacing=4))

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and (path := dropped_path(event)) and (path.is_dir() or not self._is_folder):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (path := dropped_path(event)):
            self.text.setText(str(path))

    def existing_path(self) -> str:
        """The absolute path, or "" if none is given."""
        typed = self.text.text().strip().strip('"')  # Windows copies paths in quotes
        if not typed:
            return ""
        path = Path(typed).expanduser()
        if not (path.is_dir() if self._is_folder else path.exists()):
            raise InputError(f"There is no {'folder' if self._is_folder else 'file'} {typed}.")
        return str(path.resolve())

    def _browse(self) -> None:
        browse(self, self._is_folder, self.text.text(), self.text.setText)


def browse(parent: QWidget, for_folder: bool, start: str, chosen: Callable[[str], object]) -> None:
    """Opens beside the window and blocks nothing."""
    dialog, modes = _dialog(parent, start, chosen), QFileDialog.FileMode
    dialog.setFileMode(modes.Directory if for_folder else modes.ExistingFile)
    dialog.show()


def ask_where_to_save(parent: QWidget, name: str, chosen: Callable[[str], object]) -> None:
    dialog = _dialog(parent, str(Path.home()), chosen)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.selectFile(name)
    dialog.show()


def _dialog(parent: QWidget, start: str, chosen: Callable[[str], object]) -> QFileDialog:
    dialog = QFileDialog(parent, directory=start)
    dialog.fileSelected.connect(chosen)
    dialog.finished.connect(dialog.deleteLater)
    return dialog
